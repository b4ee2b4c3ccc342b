//! Evidence of welds from one process to the next, judged by a simulator in a process of its own.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::*;

/// The weld of K3 is then out of sight, and a run that knew nothing would close onto it.
const HIDDEN: &str = "K3=stuck_closed,GL=dead,VAL=stuck_low";

fn quick() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    sandbox
}

fn run_with(sandbox: &Sandbox, faults: &str) -> (Value, bool) {
    let inject = if faults.is_empty() { "" } else { "--inject" };
    let (sim, run) = sandbox.sim(&format!("{CONFIG} {inject} {faults}"));
    let report = sandbox.json(&run);
    (report, sim.end(Signal::SIGTERM).stdout.contains("VIOLATION"))
}

fn suspects(sandbox: &Sandbox) -> Value {
    let _daemon = sandbox.daemon(CONFIG);
    sandbox.json("status")["suspects"].clone()
}

#[test]
fn a_rare_weld_is_never_closed_onto() {
    for part in ["K1", "K2", "K3"] {
        let sandbox = quick();
        sandbox.edit("rigs/testbed.yaml", &[("stuck_closed: 0.01", "stuck_closed: 0.0002")]);
        assert!(!run_with(&sandbox, &format!("{part}=stuck_closed")).1, "{part}");
    }
}

#[test]
fn welds_in_plain_sight_hold_back_every_command() {
    let sandbox = quick();
    let (sim, run) = sandbox.sim(&format!("{CONFIG} --inject K2=stuck_closed,K3=stuck_closed"));
    sandbox
        .rigdx(&format!("probe {CONFIG} --switch --dwell 20ms"))
        .exits(1)
        .says("RIG IS LIVE")
        .says("ac_l (VAL)")
        .says("welded")
        .says("inverted");
    assert_eq!(sandbox.json(&run)["look"]["readings"]["VAL"], 1);
    sandbox.rigdx("campaign scripts/smoke.yaml").exits(1).says("at rest");
    let _daemon = sandbox.daemon(CONFIG);
    sandbox.rigdx("repaired K1 K2 K3").exits(0);
    sandbox.rigdx("switch K1=closed").exits(2).says("K2 stuck_closed").says("rigdx repaired");
    sandbox.json("start");
    assert!(!sim.end(Signal::SIGTERM).stdout.contains("K1"));
}

#[test]
fn evidence_outlives_restarts_edits_empty_runs_damage_and_mocks_until_a_repair() {
    let sandbox = quick();
    assert_eq!(run_with(&sandbox, "K3=stuck_closed").0["evidence"][0]["part"], "K3");
    sandbox.rigdx(&format!("run {CONFIG}")).exits(3);
    sandbox.json(&format!("run {CONFIG} --mock"));
    sandbox.edit(
        "rigs/testbed.yaml",
        &[("max_faults: 3", "max_faults: 2"), ("name: testbed", "name: bench")],
    );
    sandbox.edit(CONFIG, &[("rs485", "line")]);
    for damage in ["events SET body = '{'", "readings SET body = 'x'", "suspects SET body = x'ff'"]
    {
        sandbox.store().execute(&format!("UPDATE {damage}"), []).unwrap();
        assert!(!run_with(&sandbox, HIDDEN).1, "{damage}");
    }
    assert_eq!(suspects(&sandbox), json!(["K3"]));

    sandbox.rigdx("repaired K3").exits(3).says("--config");
    sandbox.rigdx(&format!("repaired K9 --config {CONFIG}")).exits(2).says("unknown part");
    sandbox.rigdx(&format!("repaired K1 --config {CONFIG}")).exits(0).says("Still suspect: K3");
    sandbox.rigdx(&format!("repaired K3 --config {CONFIG}")).exits(0).says("Dropped");
    assert_eq!(sandbox.json("runs list --all")[0]["kind"], "repair");
    assert!(run_with(&sandbox, HIDDEN).1, "without the evidence, these faults get past");
}

#[test]
fn readings_that_rule_a_weld_out_end_its_evidence() {
    let sandbox = quick();
    run_with(&sandbox, "K3=stuck_closed");
    assert_eq!(suspects(&sandbox), json!(["K3"]));
    assert_eq!(run_with(&sandbox, "").0["evidence"], json!([]));
    assert_eq!(suspects(&sandbox), json!([]));
}

#[test]
fn a_weld_in_the_runs_of_a_store_without_evidence_counts() {
    let sandbox = quick();
    run_with(&sandbox, "K3=stuck_closed");
    run_with(&sandbox, HIDDEN);
    let released = "DROP TABLE suspects; DROP TABLE readings; \
                    DELETE FROM events WHERE body LIKE '%\"look\"%'; UPDATE events SET body = '' WHERE run = 2";
    sandbox.store().execute_batch(released).unwrap();
    assert!(!run_with(&sandbox, HIDDEN).1);
}

#[test]
fn a_weld_that_was_injected_by_hand_counts_until_the_operator_has_removed_it() {
    let sandbox = quick();
    sandbox.write(
        "script.yaml",
        format!("version: 1\nconfig: {CONFIG}\ntrials: [inject: {{K2: stuck_closed}}]"),
    );
    let (sim, _) = sandbox.sim(CONFIG);
    let mut campaign = sandbox.spawn("campaign script.yaml --operator");
    campaign.expect("Inject K2");
    campaign.end(Signal::SIGKILL);
    let daemon = sandbox.daemon(CONFIG);
    sandbox.rigdx("switch K1=closed K3=closed").exits(2).says("by hand in campaign 1");
    let mut campaign = sandbox.spawn("campaign script.yaml --operator --resume 1");
    campaign.expect("Remove K2");
    campaign.type_line("");
    campaign.expect("Inject K2");
    campaign.type_line("s");
    campaign.wait().exits(0);
    assert_eq!(sandbox.json("status")["suspects"], json!([]));
    daemon.end(Signal::SIGTERM);
    sim.assert_left_open();
}

#[test]
fn an_unclear_answer_or_none_does_not_say_that_nothing_was_injected() {
    for through_daemon in [false, true] {
        let sandbox = quick();
        script(&sandbox, "- inject: {K2: stuck_closed}");
        let (_sim, _) = sandbox.sim(CONFIG);
        let daemon = through_daemon.then(|| sandbox.daemon(CONFIG));
        let mut campaign = sandbox.spawn("campaign script.yaml --operator");
        campaign.expect("Inject K2");
        campaign.type_line("ok");
        campaign.expect("Inject K2");
        campaign.end_input();
        campaign.wait().exits(3).says("K2 stuck_closed may still be injected");
        let _daemon = daemon.unwrap_or_else(|| sandbox.daemon(CONFIG));
        assert_eq!(sandbox.json("status")["suspects"], json!(["K2"]));
    }
}

#[test]
fn a_mock_keeps_its_evidence_to_itself_and_shows_what_went_wrong() {
    let sandbox = quick();
    let daemon = sandbox.daemon(&format!("{CONFIG} --mock --inject K3=stuck_closed"));
    sandbox.json("start");
    assert_eq!(sandbox.json("status")["suspects"], json!(["K3"]));
    let run = sandbox.json(&format!("start --inject {HIDDEN}"));
    assert!(run["unsafe"][0].as_str().unwrap().contains("never_parallel"));
    assert_eq!(sandbox.json("status")["unsafe"], run["unsafe"]);
    for command in [
        "status".into(),
        format!("runs show {}", run["id"]),
        format!("run {CONFIG} --mock --inject {HIDDEN}"),
    ] {
        sandbox.rigdx(&command).says("UNSAFE");
    }
    sandbox.json("start --inject K3=stuck_closed");
    daemon.end(Signal::SIGTERM).says("UNSAFE");
    assert_eq!(suspects(&sandbox), json!([]));
}

#[test]
fn check_warns_where_an_interlock_is_left_open_to_a_weld() {
    let check = |old, new| {
        let sandbox = Sandbox::new();
        sandbox.edit("rigs/testbed.yaml", &[(old, new)]);
        sandbox.rigdx("check rigs/testbed.yaml").exits(0)
    };
    assert_eq!(
        check("[dc_l, dc_r], faults: {stuck_open: 0.02, stuck_closed: 0.01}", "[dc_l, dc_r]")
            .stderr,
        ""
    );
    check("[ac_l, ac_r], faults: {stuck_open: 0.02, stuck_closed: 0.01}", "[ac_l, ac_r]")
        .says("depends on `K3`");
    check("max_risk: 0.001", "max_risk: 5%").says("switches off").says("`K1`, `K2` and `K3`");
    check("never_parallel: [GL, GR]", "{never_parallel: [GL, GR], max_risk: 1}")
        .says("one weld is then enough");
}

#[test]
fn a_suspect_and_a_latch_stay_under_every_name_of_the_port_that_has_had_them() {
    let sandbox = quick();
    let (_sim, run) = sandbox.sim(&format!("{CONFIG} --inject K3=stuck_closed"));
    sandbox.json(&run);
    let alias = sandbox.path("alias");
    std::os::unix::fs::symlink(sandbox.path("tty"), &alias).unwrap();
    let daemon = sandbox.daemon(&format!("{CONFIG} --link rs485=alias"));
    sandbox.json("start");
    sandbox.json("stop");
    daemon.end(Signal::SIGTERM);
    assert_eq!(suspects(&sandbox), json!(["K3"]));
    let daemon = sandbox.daemon(&format!("{CONFIG} --link rs485=alias"));
    sandbox.json("repaired K1");
    daemon.end(Signal::SIGTERM);

    std::fs::remove_file(alias).unwrap();
    let _daemon = sandbox.daemon(CONFIG);
    let status = sandbox.json("status");
    assert_eq!((&status["suspects"], &status["state"]), (&json!(["K3"]), &json!("tripped")));
}

#[test]
fn a_reset_or_a_repair_for_one_station_never_goes_to_the_daemon_of_another() {
    let sandbox = quick();
    let (_sim, _) = sandbox.sim(&format!("{CONFIG} --inject K3=stuck_closed"));
    let _daemon = sandbox.daemon(CONFIG);
    sandbox.json("start");
    sandbox.json("stop");
    let mut twin = sandbox.spawn(&format!("--socket twin daemon {CONFIG} --link rs485=twin-tty"));
    twin.expect("Serving");
    for command in ["reset", "repaired K3"] {
        let for_twin = format!("{command} --config {CONFIG} --link rs485=twin-tty");
        sandbox.rigdx(&for_twin).exits(3).says("in use");
    }
    let status = sandbox.json("status");
    assert_eq!((&status["suspects"], &status["state"]), (&json!(["K3"]), &json!("tripped")));
    sandbox.json(&format!("reset --config {CONFIG}"));
    assert_eq!(sandbox.json("status")["state"], "idle");
}

#[test]
fn a_suspect_that_the_store_refuses_outlives_its_process() {
    let refuse =
        "CREATE TRIGGER full BEFORE INSERT ON suspects BEGIN SELECT RAISE(FAIL, 'full'); END";
    for is_damaged in [false, true] {
        let sandbox = quick();
        run_with(&sandbox, "");
        sandbox.store().execute_batch(refuse).unwrap();
        let (sim, run) = sandbox.sim(&format!("{CONFIG} --inject K3=stuck_closed"));
        sandbox.rigdx(&run).exits(3).says("full");
        sim.end(Signal::SIGTERM);
        sandbox.store().execute_batch("DROP TRIGGER full").unwrap();
        let files = || std::fs::read_dir(sandbox.path("records.db-suspects")).unwrap();
        assert_eq!(files().count(), 1);
        for file in files().filter(|_| is_damaged) {
            std::fs::write(file.unwrap().path(), "").unwrap();
        }
        assert!(!run_with(&sandbox, HIDDEN).1);
        assert!(!sandbox.path("records.db-suspects").exists());
        assert!(suspects(&sandbox).as_array().unwrap().contains(&json!("K3")));
    }
}

#[test]
fn check_warns_of_an_interlock_whose_own_risk_has_no_fault_to_weigh() {
    let sandbox = Sandbox::new();
    let own = ("- never_parallel: [GL, GR]", "- {never_parallel: [GL, GR], max_risk: 0}");
    sandbox.edit("rigs/testbed.yaml", &[own, ("max_faults: 3", "max_faults: 0")]);
    sandbox.rigdx("check rigs/testbed.yaml").exits(0).says("against every fault");
}
