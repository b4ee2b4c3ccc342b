//! A fault of the rig's own, beside those that are injected.

use super::*;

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
async fn the_look_before_an_injector_allows_for_what_the_operator_has_injected() {
    let rig = parse(
        "version: 1\nname: two\nbuses: [g1, g2, m, x]\nsensors: {V: {type: voltage, bus: m}}
interlocks: [{never_all_closed: [K1, K2]}]\ncomponents:
  G1: {type: generator, bus: g1, faults: {dead: 0.02}}
  G2: {type: generator, bus: g2}
  G3: {type: generator, bus: x, faults: {dead: 0.02}}
  K1: {type: contactor, between: [g1, m], faults: {stuck_closed: 0.002}}
  K2: {type: contactor, between: [g2, m]}",
    );
    let relay = ("sensors:", "injectors: {G3: {dead: {device: io, coil: 8}}}\nsensors:");
    let config = crate::run::testing::rewired(&rig, &[relay]);
    let (operator, mut prompts) = tokio::sync::mpsc::channel(1);
    let live = Live { operator: Some(operator), ..Live::new(&config).await };
    let operate = async {
        for faults in ["K1=stuck_closed,G1=dead", "K1=stuck_closed"] {
            let prompt = prompts.recv().await.unwrap();
            live.sim.turn(case(&rig, faults));
            prompt.answer.send(true).unwrap();
        }
    };
    let trial = "- {inject: {G1: dead, G3: dead}, sequence: [{switch: {K2: closed}}]}";
    let (results, ()) = tokio::join!(live.run(trial), operate);
    assert!(results[0].reasons.concat().contains("K1 stuck_closed"), "{results:?}");
}

#[tokio::test(start_paused = true)]
async fn nobody_is_asked_to_inject_beside_a_fault_that_another_campaign_has_left() {
    let (operator, prompts) = tokio::sync::mpsc::channel(1);
    // Asking would now abort the campaign.
    drop(prompts);
    let live = Live { operator: Some(operator), ..Live::new(&edited("testbed", &[])).await };
    let left = case(&live.bench.model.rig, "RL=degraded").state;
    let origin = crate::gate::Origin::default();
    live.bench.keeper.change(move |evidence| evidence.inject_by_hand(7, &left, &origin)).await;
    let results = live.run("- {inject: {RL: degraded}, sequence: [{switch: {K1: closed}}]}").await;
    assert!(
        results[0].reasons.concat().contains("RL degraded may still be injected"),
        "{results:?}"
    );
}

#[tokio::test(start_paused = true)]
async fn a_campaign_ends_only_once_the_supply_that_it_gave_back_has_had_time_to_show() {
    let live = Live::new(&edited("testbed", &[("settle: 50ms", "settle: 3s")])).await;
    let mut notices = live.sim.notices();
    let released = async {
        while !matches!(notices.recv().await, Some(Notice::Outputs(on)) if on.is_empty()) {}
        tokio::time::Instant::now()
    };
    let (_, released) =
        tokio::join!(live.run("- {inject: {GL: dead}, sequence: [{wait: 1s}]}"), released);
    assert!(released.elapsed() >= Duration::from_secs(3));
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
