//! Campaigns on what is a real rig for all that the controller knows, judged on the devices' side.

mod cut_short;
mod masking;
mod sequences;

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
