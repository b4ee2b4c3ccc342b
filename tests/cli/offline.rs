//! `run --mock`, `plan` and `runs`.

use serde_json::json;

use crate::support::*;

const MOCK_RUN: &str = "run configs/testbed.yaml --mock --inject GL=dead,VDR=inverted";

#[test]
fn a_mock_run_names_the_injected_faults_in_words_and_in_json() {
    let sandbox = Sandbox::new();
    let words =
        sandbox.rigdx(MOCK_RUN).exits(0).says("MOCK").says("VAL 0.0 V").says("%  GL dead\n");
    words
        .says("\nGL or K1 is faulty; these sensors cannot tell which. Also, VDR is inverted\n")
        .says("VDR inverted (100%)")
        .says("tells \"GL dead\" from")
        .says("Stopped:")
        .says("left open");
    let run = sandbox.json(MOCK_RUN);
    assert_eq!(run["candidates"][0]["faults"], json!({"GL": "dead"}));
    assert_eq!((&run["id"], run["candidates"].as_array().unwrap().len()), (&json!(2), 20));
    assert!(
        run["steps"][0]["decide_seconds"].is_f64()
            && run["sensors"]["VDR"]["inverted"].as_f64() > Some(0.999)
    );
    let all = sandbox.json(&format!("{MOCK_RUN} --all"));
    assert_eq!(all["candidates"].as_array().unwrap().len(), all["candidate_count"]);
}

#[test]
fn every_shipped_config_runs_on_the_mock() {
    let sandbox = Sandbox::new();
    for name in ["testbed", "testbed-tcp", "paper-small", "paper-large", "adapt"] {
        assert!(
            lists(
                &sandbox.json(&format!("run configs/{name}.yaml --mock --all --budget 4")),
                &json!({})
            ),
            "{name}"
        );
    }
}

#[test]
fn the_policies_agree_where_all_of_them_get_to_the_end() {
    let sandbox = Sandbox::new();
    let run = |policy| {
        sandbox.json(&format!(
            "run configs/paper-small.yaml --mock --inject R1=degraded,S2=inverted --policy {policy}"
        ))
    };
    let [greedy, optimal, exhaustive] = ["greedy", "optimal", "exhaustive"].map(run);
    assert_eq!(
        (&greedy["candidates"], &optimal["candidates"]),
        (&exhaustive["candidates"], &exhaustive["candidates"])
    );
    assert_eq!(exhaustive["steps"].as_array().unwrap().len(), 16);
}

#[test]
fn a_run_can_be_fed_to_plan_as_steps_as_json_and_as_csv() {
    let sandbox = Sandbox::new();
    let run = sandbox.json(MOCK_RUN);
    let steps = [std::slice::from_ref(&run["look"]), run["steps"].as_array().unwrap()].concat();
    sandbox.write("steps.json", json!(steps).to_string());
    sandbox.write("run.json", run.to_string());
    sandbox.write("steps.csv", sandbox.rigdx("runs show 1 --csv").exits(0).stdout);
    for file in ["steps.json", "run.json", "steps.csv"] {
        let plan = sandbox.rigdx(&format!("plan rigs/testbed.yaml {file} --json")).exits(0);
        assert_eq!(
            (&plan.json()["candidates"], &plan.json()["next"], &*plan.stderr),
            (&run["candidates"], &json!(null), "")
        );
    }
}

#[test]
fn readings_that_no_state_fits_exit_1_and_name_the_odd_ones() {
    let sandbox = Sandbox::new();
    let steps =
        [1, 1, 0].map(|bit| json!({"closed": ["K1"], "readings": {"VAL": bit, "VAR": null}}));
    sandbox.write("seen.yaml", json!(steps).to_string());
    sandbox.rigdx("plan rigs/testbed.yaml seen.yaml").exits(1).says("VAL = 0 in step 3");
    assert_eq!(
        sandbox.rigdx("plan rigs/testbed.yaml seen.yaml --json").exits(1).json()["candidate_count"],
        0
    );
    let outside = sandbox.rigdx("run configs/paper-small.yaml --mock --inject C3=stuck_open,G1=degraded,R2=degraded --policy exhaustive");
    outside.says("gives C3 no prior");
    sandbox
        .rigdx("run configs/testbed.yaml --mock --inject VAL=inverted")
        .exits(1)
        .says("Would fit without")
        .says("left open");
}

#[test]
fn frames_are_logged_in_hex_on_stderr_at_trace_level() {
    let output = Sandbox::new().rigdx(&format!("{MOCK_RUN} --json -vvv")).exits(0);
    assert!(
        output.stderr.contains("> 02 04 00 00 00 04 F1 FA") && output.json()["stop"].is_string()
    );
}

#[test]
fn a_reader_that_leaves_early_is_no_error() {
    let sandbox = Sandbox::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(sandbox.command(MOCK_RUN).stdout(writer).status().unwrap().success());
}

#[test]
fn the_record_gives_the_run_back_and_replays_without_the_files() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.json("runs list"), json!([]));
    let run = sandbox.json(MOCK_RUN);
    sandbox.json("run configs/testbed.yaml --mock --budget 1");
    let rig = sandbox.read("rigs/testbed.yaml");
    std::fs::remove_dir_all(sandbox.path("rigs")).unwrap();

    let list = sandbox.json("runs list");
    assert_eq!((&list[0]["stop"], &list[1]["id"]), (&json!("budget"), &json!(1)));
    let shown = sandbox.json("runs show 1");
    assert_eq!((essence(&shown), &shown["rig_text"]), (essence(&run), &json!(rig)));
    let kinds: Vec<_> = shown["events"]
        .as_array()
        .unwrap()
        .iter()
        .map(|event| event["event"].as_str().unwrap())
        .collect();
    assert_eq!(kinds[..5], ["started", "look", "intent", "switched", "step"]);
    assert_eq!(shown["steps"][0]["values"]["VDR"]["raw"].as_array().unwrap().len(), 2);
    assert_eq!(essence(&sandbox.json("runs replay 1")), essence(&run));

    sandbox.write(
        "corrected.yaml",
        rig.replace("gen_l, faults: {dead: 0.05", "gen_l, faults: {dead: 0.001"),
    );
    assert_eq!(
        sandbox.json("runs replay 1 --rig corrected.yaml")["candidates"][0]["faults"],
        json!({"K1": "stuck_open"})
    );
    sandbox.rigdx("runs show 9").exits(2).says("no run 9");
}

#[test]
fn a_store_that_is_corrupt_foreign_or_newer_is_refused_and_left_untouched() {
    let sandbox = Sandbox::new();
    sandbox.json(MOCK_RUN);
    let sound = std::fs::read(sandbox.path("records.db")).unwrap();
    let changed =
        |at: usize, bytes: &[u8]| [&sound[..at], bytes, &sound[at + bytes.len()..]].concat();
    let stores = [
        (b"not a database, but long enough to be looked at as one".repeat(9), "corrupt"),
        (changed(4096 * 3, &[0xFF; 4096]), "corrupt"),
        (sound[..sound.len() / 2].to_vec(), "corrupt"),
        (changed(60, &[0, 0, 0, 2]), "version 2"),
        (changed(68, b"othr"), "not a rigdx record store"),
    ];
    for (bytes, cause) in stores {
        sandbox.write("bad.db", &bytes);
        for command in [MOCK_RUN, "runs list"] {
            sandbox.rigdx(&format!("{command} --db bad.db")).exits(2).says("bad.db").says(cause);
            assert!(std::fs::read(sandbox.path("bad.db")).unwrap() == bytes);
        }
    }
}

#[test]
fn a_store_of_the_first_version_opens_whole() {
    let sandbox = Sandbox::new();
    rusqlite::Connection::open(sandbox.path("records.db"))
        .unwrap()
        .execute_batch(include_str!("records-v1.sql"))
        .unwrap();
    let shown = sandbox.json("runs show 1");
    assert_eq!(
        (&shown["stop"], &shown["candidates"][0]["faults"]),
        (&json!("budget"), &json!({"RECT": "dead"}))
    );
    assert_eq!(essence(&sandbox.json("runs replay 1")), essence(&shown));
    assert_eq!(sandbox.json("runs wear")[0]["findings"]["RECT"]["last_run"], 1);
    sandbox.rigdx("runs show 1 --html page.html").exits(0).says("Check next:");
    for (name, text) in [("rig.yaml", "rig_text"), ("config.yaml", "config_text")] {
        sandbox.write(name, shown[text].as_str().unwrap());
    }
    assert_eq!(sandbox.json("campaigns list")[0]["passed"], 1);
    assert_eq!(sandbox.json("campaigns show 1")["grades"]["isolated"], 1);
    sandbox.write("script.yaml", "version: 1\nconfig: config.yaml\ntrials: [{budget: 1}]\n");
    assert_eq!(sandbox.json("campaign script.yaml --mock --resume 1")["passed"], 1);
    assert_eq!(sandbox.json("run config.yaml --mock")["id"], 3);
    sandbox.json("campaign script.yaml --mock");
    assert_eq!(sandbox.json("campaigns compare 1 2")["compared"], 1);
}

#[test]
fn a_verdict_warns_of_a_weld_and_of_volts_that_say_more_than_their_bit() {
    let run = |faults| Sandbox::new().rigdx(&format!("run {CONFIG} --mock --inject {faults}"));
    run("K1=stuck_closed").exits(0).says("but K1 (").says("may be welded");
    run("RL=degraded").exits(0).says("read improper").says("The rig was left open.");
    assert!(!run("RL=dead").exits(0).stdout.contains("improper"));
}

#[test]
fn a_walk_says_how_much_of_the_wiring_it_confirmed() {
    let sandbox = Sandbox::new();
    let walk = || sandbox.rigdx(&format!("probe {CONFIG} --mock --switch")).exits(0);
    walk().says("K4 and K6 are swapped").says("NOT ruled out");
    sandbox
        .edit("rigs/testbed.yaml", &[("interlocks:", "interlocks:\n  - never_all_closed: [K8]")]);
    walk().says("NOT confirmed");
}
