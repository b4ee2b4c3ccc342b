//! Repairs, the printed report, wear, and keeping the store.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_run_after_a_repair_says_whether_the_fault_is_gone() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let _daemon = sandbox.daemon(&format!("{CONFIG} --mock"));
    let outcomes = |args: &str| {
        let repairs = sandbox.json(&format!("start {args}"))["repairs"].clone();
        let outcome = |own: &Value| json!([own["part"], own["outcome"], own["found_in"]["run"]]);
        Value::from_iter(repairs.as_array().unwrap().iter().map(outcome))
    };
    assert_eq!(outcomes("--inject K4=stuck_open,RR=degraded"), json!([]));
    // The wrong one of two parts that read alike, and another fault that really is mended.
    sandbox.rigdx("repaired RL RR").exits(0).says("RL: run 1 of");
    assert_eq!(
        outcomes("--inject K4=stuck_open"),
        json!([["RL", "remains", 1], ["RR", "gone", 1]])
    );
    sandbox.rigdx("repaired K4").exits(0);
    let shown = sandbox.rigdx("start").exits(0).says("K4: the fault is gone").says("run 3 of");
    shown.says("found: RL or K4 is faulty").says("VDL was 0.0 V and is 28.");
    assert_eq!(outcomes(""), json!([]));
    sandbox.rigdx("repaired RL").exits(0);
    assert_eq!(outcomes("--inject K1=stuck_open,K2=stuck_open"), json!([["RL", "untested", 3]]));
}

#[test]
fn a_mock_and_its_real_station_hear_only_of_their_own_repairs() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let (_sim, real) = sandbox.sim(&format!("{CONFIG} --inject RL=dead"));
    let (mock, repaired) = (format!("run {CONFIG} --mock"), format!("repaired --config {CONFIG}"));
    sandbox.json(&real);
    sandbox.json(&format!("{mock} --inject RR=dead"));
    sandbox.rigdx(&format!("{repaired} K4")).exits(0).says("K4: run 1 of");
    assert_eq!(sandbox.json(&format!("{mock} --inject RR=dead"))["repairs"], json!([]));
    sandbox.rigdx(&format!("{repaired} RR GL --mock")).exits(0).says("no evidence against GL");
    let output = sandbox.rigdx(&real).exits(0).says("K4: the fault is STILL THERE; try RL");
    assert!(!output.stdout.contains("RR:"));
    sandbox.rigdx(&mock).exits(0).says("RR: the fault is gone").says("GL: it reads as sound");

    let wear = sandbox.json("runs wear");
    let repairs = |station: &Value| json!([station["runs"], station["findings"]["RR"]["repaired"]]);
    assert_eq!([repairs(&wear[0]), repairs(&wear[1])], [json!([2, null]), json!([3, 1])]);
    sandbox.rigdx("runs replay 3").exits(2).says("no steps to replay");
}

#[test]
fn wear_counts_the_closings_that_the_devices_saw() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let (sim, run) = sandbox.sim(&format!("{CONFIG} --inject RL=dead"));
    for _ in 0..2 {
        sandbox.json(&run);
    }
    sandbox.json(&format!("run {CONFIG} --mock --inject GR=degraded,VAL=stuck_low"));
    let log = sim.assert_left_open();
    let positions =
        log.lines().filter(|line| line.contains("closed: ") || line.contains("all open"));
    let positions: Vec<&str> = [""].into_iter().chain(positions).collect();
    let wear = sandbox.json("runs wear --since 1h");
    for (name, closings) in wear[0]["closings"].as_object().unwrap() {
        let seen = positions.windows(2).filter(|p| !p[0].contains(name) && p[1].contains(name));
        assert!(closings == seen.count() && closings.as_u64() > Some(0), "{name} {closings}");
    }
    let findings = &wear[0]["findings"];
    assert_eq!(findings.as_object().unwrap().keys().collect::<Vec<_>>(), ["K4", "RL"]);
    assert_eq!((&findings["RL"]["suspected"], &findings["RL"]["last_run"]), (&json!(2), &json!(2)));
    assert_eq!((&wear[1]["mock"], &wear[1]["findings"]["VAL"]["named"]), (&json!(true), &json!(1)));
    sandbox.rigdx("runs wear").exits(0).says("(LIVE, rs485=").says("(MOCK): 1 run");
}

#[test]
fn old_mock_runs_are_listed_by_age_and_pruned_and_real_ones_stay() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let (_sim, run) = sandbox.sim(CONFIG);
    sandbox.json(&run);
    sandbox.json(&format!("run {CONFIG} --mock"));
    let trials = sandbox.json("campaign scripts/smoke.yaml --mock")["trials"].as_u64().unwrap();
    let age = "SET started = '2001-02-03T04:05:06.000Z'";
    sandbox.store().execute_batch(&format!("UPDATE runs {age}; UPDATE campaigns {age}")).unwrap();
    let kept = sandbox.json(&format!("run {CONFIG} --mock"))["id"].clone();
    let ids = |args: &str| {
        let runs = sandbox.json(&format!("runs list {args}"));
        Value::from_iter(runs.as_array().unwrap().iter().map(|run| run["id"].clone()))
    };
    assert_eq!([ids("--since 30d"), ids("--since 2001-02-04")], [json!([kept]), json!([kept])]);
    assert_eq!(ids("--since 2001-02-03"), ids(""));
    assert_eq!(ids("--since 9000years"), ids(""));
    assert_eq!(ids("--since 3mo"), json!([kept]));
    sandbox.rigdx("runs list --since 30").exits(2).says("such as 30d");
    sandbox.rigdx("runs prune --older-than 6m").exits(2).says("6min or 6months");

    let gone = json!({"runs": trials + 1, "campaigns": 1});
    assert_eq!(sandbox.json("runs prune --older-than 30d --dry-run"), gone);
    assert_eq!(sandbox.json("runs prune --older-than 30d --shrink"), gone);
    assert_eq!(ids(""), json!([kept, 1]));
    let left =
        "SELECT (SELECT count(*) FROM pragma_foreign_key_check) + (SELECT count(*) FROM trials)";
    assert_eq!(sandbox.store().query_row(left, [], |row| row.get(0)), Ok(0));
    sandbox.rigdx("runs replay 1").exits(0);
}

#[test]
fn someone_who_may_only_read_gets_the_records_with_the_daemon_and_without() {
    let sandbox = Sandbox::new();
    let allow = |name: &str, mode| {
        std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(mode)).unwrap()
    };
    let db = "--db state/my?#%records.db";
    let daemon = sandbox.daemon(&format!("{CONFIG} --mock {db}"));
    sandbox.rigdx("start --budget 1").exits(0);
    sandbox.copy_binary();
    allow("", 0o755);
    let read = || {
        allow("state", 0o555);
        for args in ["list", "show 1", "wear"] {
            let mut command = sandbox.prepare("sh");
            command.args(["-c", &format!("exec ./rigdx runs {args} --db 'state/my?#%records.db'")]);
            // Root may write anything.
            if nix::unistd::geteuid().is_root() {
                command.uid(65534).gid(65534);
            }
            finish(command).exits(0).says("MOCK");
        }
        allow("state", 0o755);
    };
    read();
    daemon.end(Signal::SIGTERM).exits(143);
    read();
}

#[test]
fn the_printed_page_has_the_finding_the_check_and_the_values_and_keeps_names_as_text() {
    let sandbox = Sandbox::new();
    let config = "configs/testbed-metered.yaml";
    for file in [config, "rigs/testbed-metered.yaml"] {
        sandbox.edit(file, &[("K4:", "\"<b>K4&\":"), ("VDL:", "\"</svg><script>\":")]);
    }
    let edits = [("name: testbed-metered", "name: \"</title><i>\""), ("feed_l", "\"<a href>\"")];
    sandbox.edit("rigs/testbed-metered.yaml", &edits);
    let run = sandbox.json(&format!("run {config} --mock --inject RL=dead --known GL=healthy"));
    sandbox.rigdx("runs show 1 --html page.html").exits(0);
    let page = sandbox.read("page.html");
    for markup in ["<b>K4", "<script", "<i><", "</title><i>", "<a href"] {
        assert!(!page.contains(markup), "{markup}");
    }
    let text = page.replace("&#60;", "<").replace("&#62;", ">").replace("&#38;", "&");
    let value = run["steps"][0]["values"]["VAL"]["value"].as_f64().unwrap();
    for wanted in [
        "RL or <b>K4& is faulty",
        "measure <a href>.",
        "known: GL healthy",
        &format!("{value:.1} V"),
    ] {
        assert!(text.contains(wanted), "{wanted}");
    }
    assert_eq!(page.matches("class=\"ring\"").count(), 2);
    sandbox.rigdx("runs show 1 --html records.db").exits(2).says("also reads it");
}
