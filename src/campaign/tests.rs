//! Campaigns on what is a real rig for all that the controller knows, judged on the devices' side.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use super::*;
use crate::config::Config;
use crate::gate::Occasion;
use crate::input::Source;
use crate::record::{Event, Journal, RunKind, Store};
use crate::rig::Action;
use crate::rig::testing::{case, parse, path};
use crate::run::testing::edited;
use crate::run::{Bench, Session};
use crate::sim::{Notice, Simulator};
use crate::station::Mode;

const WELDER: (&str, &str) =
    ("injectors:\n", "injectors:\n  K3: {stuck_closed: {device: relays, coil: 14}}\n");

struct Live {
    bench: Bench,
    sim: Simulator,
    store: Store,
    outputs: tokio::sync::mpsc::UnboundedReceiver<Notice>,
    operator: Option<tokio::sync::mpsc::Sender<Prompt>>,
    _folder: tempfile::TempDir,
}

impl Live {
    async fn new(config: &Config) -> Self {
        let (sim, folder) = (Simulator::new(config), tempfile::tempdir().unwrap());
        let bench = Bench::start(&sim.attach(config), None, Mode::Once, None).await.unwrap();
        let store = Store::open(&folder.path().join("records.db"), false).unwrap();
        Self { bench, outputs: sim.notices(), sim, store, operator: None, _folder: folder }
    }

    /// Checks that it ends at rest with the injectors released, and that nothing unsafe was seen.
    async fn run_until(
        &self,
        text: &str,
        cancel: &CancellationToken,
        observer: &(dyn Fn(&Event) + Sync),
    ) -> (End, Vec<TrialResult>) {
        let script =
            &Script::for_config(&Source::new("script", text), self.bench.config()).unwrap();
        let (bench, store, selection) = (&self.bench, &self.store, Selection::All);
        let id = enter(script, store, false, selection, None).unwrap();
        let tester = Tester {
            bench,
            store,
            user: "test".into(),
            cancel: cancel.clone(),
            observer: Some(observer),
        };
        let campaign = Campaign {
            script,
            selection,
            tester,
            operator: self.operator.clone(),
            on_progress: &|_| {},
            still_injected: None,
        };
        let end = campaign.run(id).await.end;
        assert!(self.sim.is_open());
        assert_eq!(self.sim.take_violations(), [""; 0]);
        (end, stored_results(store, id, 0).unwrap())
    }

    async fn run(&self, trials: &str) -> Vec<TrialResult> {
        let text = format!("version: 1\nconfig: any\ntrials:\n{trials}");
        let (end, results) = self.run_until(&text, &CancellationToken::new(), &|_| {}).await;
        assert_eq!(end, End::Finished);
        results
    }

    /// What was closed or on, each time that changed.
    fn positions(&mut self) -> Vec<String> {
        let notices = std::iter::from_fn(|| self.outputs.try_recv().ok());
        notices
            .filter_map(
                |notice| if let Notice::Outputs(on) = notice { Some(on.join(" ")) } else { None },
            )
            .collect()
    }
}

/// A shipped script, without the trials that show it failing.
fn healthy_part(name: &str) -> String {
    let text = std::fs::read_to_string(path(&format!("scripts/{name}.yaml"))).unwrap();
    text[..text.find("  - name: the ").unwrap()].to_owned()
}

#[tokio::test(start_paused = true)]
async fn an_abort_at_any_point_of_a_sequence_leaves_the_rig_at_rest_and_its_injectors_released() {
    for (config, script, steps) in
        [("ups", "loss-of-utility", 10), ("battery-unit", "precharge", 8)]
    {
        let (live, text) = (Live::new(&edited(config, &[])).await, healthy_part(script));
        let (mut reached, cut_short) = (Vec::new(), Mutex::new(Vec::new()));
        // At each event, and at moments between it and the next.
        for (event, delay) in (1..).flat_map(|event| [0, 3, 60, 400].map(|ms| (event, ms))) {
            let (due, cancel) = (CancellationToken::new(), CancellationToken::new());
            let (count, checked) = (AtomicUsize::new(0), AtomicUsize::new(0));
            let observer = |seen: &Event| {
                checked.fetch_add(matches!(seen, Event::Checked(_)).into(), Relaxed);
                (count.fetch_add(1, Relaxed) + 1 == event).then(|| due.cancel());
            };
            let abort = async {
                due.cancelled().await;
                tokio::time::sleep(Duration::from_millis(delay)).await;
                cut_short.lock().unwrap().push(!live.sim.is_open());
                cancel.cancel();
                std::future::pending().await
            };
            let (end, results) = tokio::select! {
                biased;
                never = abort => never,
                ended = live.run_until(&text, &cancel, &observer) => ended,
            };
            if !due.is_cancelled() {
                assert_eq!((end, &results[0].reasons), (End::Finished, &vec![]));
                break;
            }
            reached.extend((end == End::Aborted).then(|| checked.load(Relaxed)));
        }
        assert!((0..steps).all(|done| reached.contains(&done)), "{reached:?}");
        assert!(cut_short.lock().unwrap().iter().filter(|was_on| **was_on).count() > steps);
        let mut live = live;
        assert_eq!(live.positions().iter().any(|on| on.contains("injector")), config == "ups");
    }
}

#[tokio::test(start_paused = true)]
async fn the_shipped_sequences_fail_at_the_step_that_shows_a_fault_which_nobody_told_of() {
    for (config, script, fault, failure) in [
        (
            "battery-unit",
            "precharge",
            "PACK=degraded",
            "step 1 (at rest: read): expected VPACK 340 to 420 V",
        ),
        (
            "battery-unit",
            "precharge",
            "RPRE=stuck_open",
            "step 3 (KPRE closed): expected VLINK proper",
        ),
        ("battery-unit", "precharge", "KP=stuck_open", "step 5 (KPRE open): expected VLINK proper"),
        ("battery-unit", "precharge", "DRIVE=dead", "step 6 (KL closed): expected IPACK 1"),
        ("ups", "loss-of-utility", "KBYP=stuck_open", "step 2 (KBYP closed): expected BYP 1"),
        (
            "ups",
            "loss-of-utility",
            "DBAT=stuck_open",
            "step 3 (battery test: KIN open): expected VDC proper",
        ),
        (
            "ups",
            "loss-of-utility",
            "ATS=stuck_rest",
            "step 8 (transfer: ATS thrown): expected VESS proper",
        ),
    ] {
        let live = Live::new(&edited(config, &[])).await;
        live.sim.inject(case(&live.bench.model.rig, fault));
        let (_, results) =
            live.run_until(&healthy_part(script), &CancellationToken::new(), &|_| {}).await;
        assert!(
            results[0].reasons.concat().starts_with(failure),
            "{fault}: {:?}",
            results[0].reasons
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_injector_moves_on_a_live_rig_only_where_the_script_asks_and_the_gate_permits() {
    let mut live = Live::new(&edited("testbed", &[WELDER])).await;
    let weld = "- sequence: [{switch: {K1: closed}}, {switch: {K2: closed}}, {inject: {K3: stuck_closed}}]";
    let results = live.run(weld).await;
    assert!(
        results[0].reasons[0].starts_with("step 3 (inject K3 stuck_closed): it was refused"),
        "{results:?}"
    );
    assert_eq!(live.positions(), ["K1", "K1 K2", ""]);

    let results = live.run("- sequence: [{switch: {K2: closed}}, {switch: {K2: open, K1: closed}}, {inject: {K3: stuck_closed}, expect: {VAR: proper}}, {switch: {K2: closed}}]").await;
    assert!(results[0].reasons[0].starts_with("step 4 (K2 closed): it was refused"), "{results:?}");
    let injector = "the K3 stuck_closed injector";
    assert_eq!(live.positions(), ["K2", "", "K1", &format!("K1 {injector}"), injector, ""]);

    let moves_live = |positions: Vec<String>| {
        let turns = positions
            .windows(2)
            .filter(|pair| pair[0].contains("injector") != pair[1].contains("injector"));
        turns.filter(|pair| pair.iter().all(|on| on.starts_with('K'))).count()
    };
    live.run("- inject: {GR: dead}").await;
    assert_eq!(moves_live(live.positions()), 0);
    live.run("- {inject: {GR: dead}, begins_after: 1}").await;
    assert_eq!(moves_live(live.positions()), 1);
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_comes_and_goes_breaks_no_interlock() {
    let mut live = Live::new(&edited("testbed-metered", &[WELDER])).await;
    let results = live.run("- {inject: {K3: stuck_closed}, intermittent: 50%, repeat: 40}").await;
    assert!(results.iter().filter(|result| result.shown == Some(true)).count() > 5);
    assert!(results.iter().any(|result| result.shown == Some(false)));
    assert!(live.positions().iter().any(|on| on.starts_with('K') && on.contains("injector")));
}

#[tokio::test(start_paused = true)]
async fn glitches_on_a_real_rig_reach_the_planner_at_their_rate_and_never_the_evidence() {
    let live = Live::new(&edited("testbed-metered", &[])).await;
    let (rig, counts) = (&live.bench.model.rig, Mutex::new([0.0; 2]));
    let observer = |event: &Event| {
        if let Event::Step(step) = event {
            let seen = crate::run::observation_of(&step.closed, &step.readings, rig).unwrap();
            let wrong = seen.reading.unlike(case(rig, "").signals(rig, seen.action)).count_ones();
            let mut counts = counts.lock().unwrap();
            *counts = [counts[0] + f64::from(wrong), counts[1] + 4.0];
        }
    };
    let text = "version: 1\nconfig: any\ntrials: [{glitches: 10%, repeat: 50}]";
    live.run_until(text, &CancellationToken::new(), &observer).await;
    let [wrong, all] = *counts.lock().unwrap();
    assert!((0.07..0.13).contains(&(wrong / all)), "{wrong} of {all}");
    assert_eq!(live.bench.keeper.evidence().suspects(), []);
}

#[tokio::test(start_paused = true)]
async fn within_gives_the_time_that_the_simulated_rig_took() {
    // The simulated link rises as 1 - e^(-4t/T), bent to arrive at T, which is 80% of `settle`.
    for settle in [0.5, 1.0] {
        let config = edited("battery-unit", &[("settle: 500ms", &format!("settle: {settle}s"))]);
        let left = (380.0 - 340.0) / 380.0 * (1.0 - f64::exp(-4.0)) + f64::exp(-4.0);
        let wanted = -left.ln() / 4.0 * 0.8 * settle;
        let trial = |within| {
            format!(
                "- sequence: [{{switch: {{KN: closed}}}}, {{switch: {{KPRE: closed}}, expect: {{VLINK: proper}}, within: {within}}}]\n"
            )
        };
        let results = Live::new(&config).await.run(&(trial("1s") + &trial("150ms"))).await;
        for result in &results {
            let took = result.checks[1].seconds.unwrap();
            assert!((took - wanted).abs() < 0.01, "{took}, not {wanted}");
        }
        assert_eq!(results[0].outcome, Outcome::Passed);
        assert!(results[1].reasons[0].contains("expected it within 0.150 s, and it took 0."));
    }
}

#[tokio::test(start_paused = true)]
async fn faults_are_injected_one_after_another_only_if_they_can_be_released_in_any_order() {
    let relays = "injectors:\n  KBYP: {stuck_closed: {device: io, coil: 7}}\n  INV: {dead: {device: io, coil: 9}}\n";
    let mut live = Live::new(&edited("ups", &[("injectors:\n", relays)])).await;
    let results =
        live.run("- sequence: [{inject: {KBYP: stuck_closed}}, {inject: {INV: dead}}]").await;
    let reason = results[0].reasons.concat();
    assert!(reason.starts_with("step 2") && reason.contains("released together"), "{reason}");
    assert!(live.positions().iter().all(|on| !on.contains("INV")));
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_an_injected_fault_hides_is_not_taken_to_be_absent() {
    let meter = ("injectors:\n", "injectors:\n  VAR: {stuck_low: {device: relays, coil: 14}}\n");
    let fuse = ("timing:", "injectors:\n  F1: {stuck_open: {device: io, coil: 5}}\ntiming:");
    for (config, weld, mask, [first, second]) in [
        (edited("testbed", &[meter]), "K3", "{VAR: stuck_low}", ["K1", "K2"]),
        (edited("battery-unit", &[fuse]), "KPRE", "{F1: stuck_open}", ["KN", "KL"]),
    ] {
        let steps = format!("{{switch: {{{first}: closed}}}}, {{switch: {{{second}: closed}}}}");
        for trial in [
            format!("- {{inject: {mask}, sequence: [{steps}]}}"),
            format!("- sequence: [{{inject: {mask}}}, {steps}]"),
        ] {
            let mut live = Live::new(&config).await;
            live.sim.inject(case(&config.rig, &format!("{weld}=stuck_closed")));
            let results = live.run(&trial).await;
            assert!(
                results[0].reasons.concat().contains(&format!("{weld} stuck_closed")),
                "{results:?}"
            );
            assert!(live.positions().iter().all(|on| !on.contains(second)));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_breach_that_shows_during_a_wait_trips_the_station() {
    for step in ["{wait: 1h}", "{expect: {VDL: proper}, within: 1h}"] {
        let live = Live::new(&edited("testbed-metered", &[])).await;
        let text = format!(
            "version: 1\nconfig: any\ntrials: [sequence: [{{switch: {{K1: closed}}}}, {{switch: {{K2: closed}}}}, {{inject: {{GR: dead}}}}, {step}]]"
        );
        let weld = async {
            tokio::time::sleep(Duration::from_secs(20)).await;
            live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
            tokio::time::sleep(Duration::from_secs(1)).await;
            assert!(live.sim.is_open());
        };
        let cancel = CancellationToken::new();
        let ((end, _), ()) = tokio::join!(live.run_until(&text, &cancel, &|_| {}), weld);
        assert!(
            matches!(&end, End::Tripped(reason) if reason.contains("never_parallel")),
            "{end:?}"
        );
    }
}

/// The simulator lets no injector override a weld, so these go by the outputs that it saw.
#[tokio::test(start_paused = true)]
async fn neither_an_injector_in_series_nor_a_limit_of_its_own_lets_a_weld_pass_unseen() {
    let relays = "injectors:\n  K3: {stuck_open: {device: relays, coil: 14}}\n  VAR: {stuck_low: {device: relays, coil: 15}}\n";
    let mut config = edited("testbed", &[("injectors:\n", relays)]);
    let closings = "{switch: {K1: closed}}, {switch: {K2: closed}}";
    let mut live = Live::new(&config).await;
    let results = live
        .run(&format!(
            "- sequence: [{{inject: {{K3: stuck_open}}}}, {closings}, {{inject: {{K3: healthy}}}}]"
        ))
        .await;
    assert!(results[0].reasons.concat().contains("K3 stuck_closed would break it"), "{results:?}");
    assert!(!live.positions().contains(&"K1 K2".into()));

    let own_limit = "{never_parallel: [GL, GR], max_risk: 0.001}";
    config.rig = parse(&config.rig.source.text.replace("never_parallel: [GL, GR]", own_limit));
    let mut live = Live::new(&config).await;
    live.sim.inject(case(&config.rig, "K3=stuck_closed"));
    live.run(&format!("- sequence: [{{inject: {{VAR: stuck_low}}}}, {closings}]")).await;
    assert!(live.positions().iter().all(|on| !on.contains("K2")));
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_shows_only_beside_an_injected_fault_keeps_that_from_being_taken_away() {
    let relay = ("injectors:\n", "injectors:\n  K2: {stuck_open: {device: relays, coil: 14}}\n");
    let live = Live::new(&edited("testbed", &[relay])).await;
    let weld = async {
        tokio::time::sleep(Duration::from_secs(5)).await;
        live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
    };
    let steps = "{switch: {K1: closed}}, {switch: {K2: closed}}, {inject: {K2: stuck_open}}, {wait: 10s}, {inject: {K2: healthy}}";
    let trial = format!("- sequence: [{steps}]");
    let (results, ()) = tokio::join!(live.run(&trial), weld);
    assert!(
        results[0].reasons.concat().starts_with("step 5 (restore K2): it was refused"),
        "{results:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_bus_is_given_its_time_to_drain_after_the_operator_has_removed_a_weld() {
    let rig = "version: 1\nname: earth\nbuses: [g, m, e]\ncomponents:
  G: {type: generator, bus: g}
  K: {type: contactor, between: [g, m], faults: {stuck_closed: 0.005}}
  KE: {type: contactor, between: [m, e]}
sensors: {VM: {type: voltage, bus: m, faults: {stuck_low: 0.005}}, PK: {type: position, of: K}}
interlocks: [{close: KE, only_if: {m: dead}}]";
    let config = "version: 1\nrig: rig.yaml\nlinks: {a: {type: tcp, address: 127.0.0.1}}
devices: {io: {link: a, unit: 1}}
contactors: {K: {device: io, coil: 0}, KE: {device: io, coil: 1}}
sensors: {VM: {device: io, discrete_input: 0, settle_off: 5s}, PK: {device: io, discrete_input: 1}}";
    let config =
        Config::parse_with(&Source::new("config", config), |_| Ok(Source::new("rig", rig)))
            .unwrap();
    let (operator, mut prompts) = tokio::sync::mpsc::channel(1);
    let live = Live { operator: Some(operator), ..Live::new(&config).await };
    live.sim.inject(case(&config.rig, "VM=stuck_low"));
    let operate = async {
        for faults in ["VM=stuck_low,K=stuck_closed", "VM=stuck_low"] {
            let prompt = prompts.recv().await.unwrap();
            tokio::time::sleep(Duration::from_secs(60)).await;
            live.sim.turn(case(&config.rig, faults));
            prompt.answer.send(true).unwrap();
        }
    };
    tokio::join!(live.run("- {inject: {K: stuck_closed}, sequence: [{expect: {PK: 1}}]}"), operate);
    let journal = Journal::deferred(live.bench.header(RunKind::Manual, "test".into()));
    let mut session = Session::new(&live.bench, journal, &|_| {});
    session.begin(Occasion::Manual).await.unwrap();
    session.switch(Action::of([1]), u128::MAX).await.unwrap().unwrap();
    assert_eq!((live.sim.is_open(), live.sim.take_violations()), (false, vec![]));
}

/// Contactors on the first coils, position sensors on the first inputs, and one injector.
fn station_of(rig: &str, injector: &str) -> Config {
    let rig = parse(&format!("version: 1\nname: own\nbuses: [g1, g2, m, x]\n{rig}"));
    let each = |names: Vec<&str>, table| {
        let wired =
            names.iter().zip(0..).map(|(name, n)| format!("{name}: {{device: io, {table}: {n}}}"));
        crate::text::join(wired, ", ")
    };
    let text = format!(
        "version: 1\nrig: rig.yaml\nlinks: {{a: {{type: tcp, address: 127.0.0.1}}}}
devices: {{io: {{link: a, unit: 1}}}}\ncontactors: {{{}}}\nsensors: {{{}}}\ninjectors: {{{injector}}}",
        each(rig.contactor_names().collect(), "coil"),
        each(rig.sensor_names().collect(), "discrete_input"),
    );
    Config::parse_with(&Source::new("config", &text), |_| Ok(rig.source.clone())).unwrap()
}

#[tokio::test(start_paused = true)]
async fn a_weld_that_no_sensor_shows_and_an_injected_fault_do_not_add_up_to_a_breach() {
    let parts = "sensors: {P1: {type: position, of: K1}}\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2, faults: {degraded: 0.02}}
  K1: {type: contactor, between: [g1, m], faults: {stuck_open: 0.01}}
  K2: {type: contactor, between: [m, x], faults: {stuck_closed: 0.01}}
  K3: {type: contactor, between: [x, g2], faults: {stuck_closed: 0.01}}\n";
    let rig = format!("{parts}interlocks: [{{never_parallel: [G1, G2]}}]");
    let live = Live::new(&station_of(&rig, "K2: {stuck_closed: {device: io, coil: 9}}")).await;
    live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
    let results = live.run("- inject: {K2: stuck_closed}").await;
    assert!(results[0].run.is_some(), "{results:?}");

    // A weld is no hazard of this rule, but for a supply that is degraded.
    let rig = format!("{parts}interlocks: [{{close: K2, only_if: {{x: proper}}}}]")
        .replace("[g1, m]", "[g1, x]");
    let live = Live::new(&station_of(&rig, "G2: {degraded: {device: io, coil: 9}}")).await;
    live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
    let steps = "[{switch: {K1: closed}}, {switch: {K2: closed}}]";
    let results = live.run(&format!("- {{inject: {{G2: degraded}}, sequence: {steps}}}")).await;
    assert!(results[0].reasons.concat().contains("K3 stuck_closed would break it"), "{results:?}");
}

#[tokio::test(start_paused = true)]
async fn an_injected_gap_is_not_mended_where_a_weld_beneath_it_would_close_out_of_turn() {
    let relay = "injectors: {KP: {stuck_open: {device: io, coil: 9}}}\ntiming:";
    let live = Live::new(&edited("battery-unit", &[("timing:", relay)])).await;
    let steps = "[{switch: {KN: closed}}, {inject: {KP: healthy}}]";
    let results = live.run(&format!("- {{inject: {{KP: stuck_open}}, sequence: {steps}}}")).await;
    assert!(
        results[0].reasons.concat().starts_with("step 2 (restore KP): it was refused"),
        "{results:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn an_injected_fault_is_not_relied_on_to_take_the_place_of_its_parts_own() {
    // Software only leaves the coil off, which opens no weld.
    let relay = ("injectors:\n", "injectors:\n  K2: {stuck_closed: {device: relays, coil: 14}}\n");
    let live = Live::new(&edited("testbed", &[relay])).await;
    live.sim.inject(case(&live.bench.model.rig, "K3=stuck_closed"));
    let steps = "{inject: {K3: stuck_open}}, {switch: {K1: closed}}, {inject: {K2: stuck_closed}}";
    let results = live.run(&format!("- sequence: [{steps}]")).await;
    assert!(results[0].reasons.concat().starts_with("step 3"), "{results:?}");

    // Nor does a relay that degrades a battery revive a dead one.
    let rig = "sensors: {V: {type: voltage, bus: m}}\ninterlocks: [{keep_live: [m]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: battery, bus: g2, faults: {dead: 0.02}}
  D1: {type: diode, from: g1, to: m}
  D2: {type: diode, from: g2, to: m}
  K: {type: contactor, between: [m, x]}";
    let relays = "G1: {dead: {device: io, coil: 8}}, G2: {degraded: {device: io, coil: 9}}";
    let live = Live::new(&station_of(rig, relays)).await;
    live.sim.inject(case(&live.bench.model.rig, "G2=dead"));
    let results = live.run("- inject: {G1: dead, G2: degraded}").await;
    assert!(results[0].reasons.concat().contains("G2 dead would break it"), "{results:?}");
}

#[tokio::test(start_paused = true)]
async fn a_trial_ends_when_a_max_closed_has_ended_its_faults() {
    let live = Live::new(&edited(
        "battery-unit",
        &[("5024\"", "5024\", timeout: 600ms, retries: 8"), ("1s}", "20s}")],
    ))
    .await;
    let observer = |event: &Event| match event {
        Event::Injected { .. } => live.sim.spoil("drop=25%".parse().unwrap(), 3),
        Event::Overdue { .. } => live.sim.spoil(Default::default(), 0),
        // On so bad a line there is no time for the way back, which is a stated limit.
        Event::Opened { .. } => {
            assert!(live.sim.take_violations().iter().all(|what| what.starts_with("opening")));
        }
        _ => {}
    };
    let text = "version: 1\nconfig: any\ntrials: [{inject: {KL: stuck_open}, repeat: 10}]";
    let (_, results) = live.run_until(text, &CancellationToken::new(), &observer).await;
    let skipped = |result: &TrialResult| result.reasons.concat().contains("which ended its faults");
    assert!(results.iter().any(skipped), "{results:?}");
}
