//! The battery unit, the UPS and the microgrid, as their users meet them.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::*;

/// A simulator on a free port, and the arguments that reach it.
fn simulated(sandbox: &Sandbox, name: &str, port: u16, inject: &str) -> (Process, String) {
    let config = format!("configs/{name}.yaml");
    sandbox.edit(
        &config,
        &[
            (&format!(":{port}"), ":0"),
            (", profile: wago-750, watchdog: 1s", ""),
            ("settle_off: ", "settle_off: 0."),
        ],
    );
    sandbox.edit("rigs/battery-unit.yaml", &[("max_closed: 3s", "max_closed: 5min")]);
    let (sim, run) = sandbox.sim(&format!("{config} {inject}"));
    (sim, run.trim_start_matches("run ").to_owned())
}

#[test]
fn the_shipped_campaigns_pass() {
    for name in ["battery-unit", "ups", "microgrid"] {
        let summary = Sandbox::new().json(&format!("campaign scripts/{name}.yaml --mock"));
        assert_eq!((&summary["failed"], &summary["skipped"]), (&json!(0), &json!(0)), "{name}");
    }
}

#[test]
fn on_adapt_a_dead_load_is_told_from_its_relay() {
    let run = Sandbox::new().json("run configs/adapt-loads.yaml --mock --inject L274=dead");
    assert_eq!(
        (&run["candidates"][0]["faults"], &run["unsafe"]),
        (&json!({"L274": "dead"}), &json!([]))
    );
}

#[test]
fn after_a_failed_precharge_nothing_closes_the_main_contactor() {
    let sandbox = Sandbox::new();
    let (sim, station) = simulated(&sandbox, "battery-unit", 5024, "--inject RPRE=stuck_open");
    sandbox.rigdx(&format!("probe {station} --switch --dwell 10ms")).exits(1);
    assert!(lists(&sandbox.json(&format!("run {station}")), &json!({"RPRE": "stuck_open"})));
    let daemon = sandbox.daemon(&station);
    assert!(sandbox.json("status")["suspects"].as_array().unwrap().contains(&json!("RPRE")));
    sandbox.json("switch KN=closed KPRE=closed");
    sandbox.rigdx("switch KP=closed").exits(2).says("VLINK does not show");
    daemon.end(Signal::SIGTERM);
    assert!(
        !sim.assert_left_open().split_whitespace().any(|word| word.trim_end_matches(',') == "KP")
    );
}

#[test]
fn a_refused_switching_names_an_order_that_works() {
    let rigs = [
        ("battery-unit", 5024, &["KP=closed KL=closed", "KN=open KP=open KL=open"][..]),
        ("ups", 5025, &["KOUT=open", "KOUT=closed KBYP=open", "ATS=thrown"]),
    ];
    for (name, port, wishes) in rigs {
        let sandbox = Sandbox::new();
        let (sim, station) = simulated(&sandbox, name, port, "");
        let daemon = sandbox.daemon(&station);
        for wish in wishes {
            let refusal = sandbox
                .rigdx(&format!("switch {wish}"))
                .exits(2)
                .says("This order would work")
                .stderr;
            refusal
                .lines()
                .filter_map(|line| line.strip_prefix("  rigdx "))
                .for_each(|step| drop(sandbox.json(step)));
            let closed = sandbox.json("status")["closed"].clone();
            for (part, position) in wish.split(' ').filter_map(|pair| pair.split_once('=')) {
                assert_eq!(
                    closed.as_array().unwrap().contains(&json!(part)),
                    position != "open",
                    "{refusal}"
                );
            }
        }
        let closed = sandbox.json("status")["closed"].clone();
        assert_eq!(
            closed,
            if name == "ups" { json!(["ATS", "KIN", "KBAT", "KOUT"]) } else { json!([]) }
        );
        daemon.end(Signal::SIGTERM);
        let log = sim.end(Signal::SIGTERM).stdout;
        assert!(!log.contains("VIOLATION"), "{log}");
    }
}

#[test]
fn a_client_is_told_when_max_closed_takes_the_rig_away() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.daemon("configs/battery-unit.yaml --mock");
    sandbox
        .rigdx("switch KN=closed KPRE=closed --hold")
        .exits(3)
        .says("KPRE reached its `max_closed`");
    assert_eq!(sandbox.json("status")["closed"], json!([]));
}

#[test]
fn rest_is_told_as_it_is() {
    let sandbox = Sandbox::new();
    sandbox
        .rigdx("run configs/ups.yaml --mock")
        .exits(0)
        .says("throw ATS")
        .says("at rest with KIN, KBAT and KOUT closed");
    sandbox.rigdx("runs show 1").exits(0).says(" 1. close KBYP ");
    sandbox
        .rigdx("run configs/microgrid.yaml --mock --inject DA=stuck_closed")
        .says("DA is shorted");
    let _daemon = sandbox.daemon("configs/ups.yaml --mock");
    assert_eq!(sandbox.json("status")["closed"], json!(["KIN", "KBAT", "KOUT"]));
    sandbox.rigdx("stop").exits(0).says("KIN KBAT KOUT (at rest, and may be live)");
    sandbox.rigdx("plan rigs/ups.yaml").exits(0).says("reads the rig at rest");
}

#[test]
fn a_step_without_a_way_back_is_not_taken_and_check_says_why() {
    let sandbox = Sandbox::new();
    let (rig, config) = ("rigs/battery-unit.yaml", "configs/battery-unit.yaml");
    assert!(!sandbox.rigdx(&format!("check {rig}")).stderr.contains("first step"));
    sandbox.edit(rig, &[("drive], faults: {", "drive], faults: {stuck_closed: 1e-6, ")]);
    sandbox.rigdx(&format!("check {rig}")).exits(0).says("moving KN").says("KL stuck_closed alone");
    let run = sandbox.json(&format!("run {config} --mock --inject KL=stuck_closed"));
    assert_eq!(
        (&run["stop"], &run["unsafe"], &run["finding"]),
        (&json!("risk"), &json!([]), &json!("No fault found so far"))
    );
    let _daemon = sandbox.daemon(&format!("{config} --mock"));
    sandbox.rigdx("switch KN=closed").exits(2).says("no safe way would lead back");
}

#[test]
fn check_names_what_is_wrong_with_the_new_parts_and_rules() {
    Sandbox::new()
        .rigdx("check configs/ups.yaml")
        .exits(0)
        .says("which can break `keep_live: [critical]`");
    for (file, old, new, message) in [
        (
            "rigs/ups.yaml",
            "keep_live: [critical]",
            "never_all_closed: [KIN, KOUT]",
            "broken at rest",
        ),
        ("rigs/ups.yaml", "keep_live: [critical]", "keep_live: [critcal]", "unknown bus `critcal`"),
        ("rigs/ups.yaml", "keep_live: [critical]", "close: KBYP", "go together"),
        (
            "rigs/ups.yaml",
            "keep_live: [critical]",
            "{open: KIN, only_if: {dc: closed}}",
            "unknown component `dc`",
        ),
        ("rigs/battery-unit.yaml", "{link: proper}", "{VLINK: proper}", "`VLINK` is a sensor"),
        ("rigs/ups.yaml", "thrown: standby", "thrown: utility", "both ends"),
        (
            "rigs/ups.yaml",
            "input], normally_closed: true",
            "input], normally_closed: true, max_closed: 1s",
            "only a normally open",
        ),
        ("configs/microgrid.yaml", ", above: 0.2", "", "needs `above`"),
        ("configs/microgrid.yaml", "live_above: 10", "above: 10", "only a current sensor"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.edit(file, &[(old, new)]);
        sandbox.rigdx(&format!("check {file}")).exits(2).says(message);
    }
}

#[test]
fn no_loops_allows_what_the_listed_loops_do() {
    let sandbox = Sandbox::new();
    let allowed = |rules: &str| {
        let ring = ["a, b", "b, c", "c, d", "d, a", "a, c"].iter().enumerate();
        let ring: String = ring
            .map(|(k, ends)| format!("  K{k}: {{type: contactor, between: [{ends}]}}\n"))
            .collect();
        let start =
            "version: 1\nname: ring\nbuses: [a, b, c, d]\nsensors: {V: {type: voltage, bus: c}}";
        sandbox.write("ring.yaml", format!("{start}\ninterlocks: [{rules}]\ncomponents:\n  G: {{type: generator, bus: a}}\n{ring}"));
        sandbox.json("plan ring.yaml --all")["actions"].clone()
    };
    let loops = ["K0, K1, K4", "K2, K3, K4", "K0, K1, K2, K3"]
        .map(|names| format!("never_all_closed: [{names}]"));
    assert_eq!(allowed("no_loops: true"), allowed(&loops.join(", ")));
    assert_eq!(allowed("no_loops: true").as_array().unwrap().len(), 24);
}

#[test]
fn analyze_names_the_faults_that_the_rules_hide_and_offers_current_sensors() {
    let sandbox = Sandbox::new();
    let analysis = |rig: &str| sandbox.json(&format!("analyze rigs/{rig}.yaml --sample 4"));
    assert_eq!(analysis("ups")["hidden_by_interlocks"], json!([]));
    // Without a bypass, only dropping the load could show that the battery's path is open.
    sandbox
        .edit("rigs/ups.yaml", &[("  - keep_live", "  - never_all_closed: [KBYP]\n  - keep_live")]);
    let hidden = analysis("ups")["hidden_by_interlocks"].to_string();
    assert!(
        hidden.contains("DBAT stuck_open")
            && hidden.contains("GEN dead")
            && !hidden.contains("INV"),
        "{hidden}"
    );
    sandbox.edit("rigs/microgrid.yaml", &[("  IBUS:", "  # IBUS:"), ("  IA:", "  # IA:")]);
    assert!(
        analysis("microgrid")["advice"]["add"][0]["sensor"].as_str().unwrap().contains("current")
    );
}
