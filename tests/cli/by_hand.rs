//! Checks by hand, and what a person already knows.

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::screen::Screen;
use crate::support::*;

const METERED: &str = "configs/testbed-metered.yaml";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.edit(METERED, &[QUICK[0], QUICK[1], ("/dev/ttyUSB0", "../tty")]);
    sandbox
}

/// What a hand meter shows at a test point of the testbed, by its drawing.
fn volts(bus: &str, closed: &str, fault: &str) -> f64 {
    let conducts = |k: &str| {
        (closed.contains(k) || fault == format!("{k}=stuck_closed"))
            && fault != format!("{k}=stuck_open")
    };
    let source = |g: &str| match fault.strip_prefix(g) {
        Some("=dead") => 0.1,
        Some("=degraded") => 16.0,
        _ => 24.1_f64,
    };
    let through = |path: &[&str], g| if path.iter().all(|k| conducts(k)) { source(g) } else { 0.0 };
    match bus {
        "gen_l" => source("GL").max(through(&["K1", "K2", "K3"], "GR")),
        "gen_r" => source("GR").max(through(&["K1", "K2", "K3"], "GL")),
        "feed_l" => through(&["K1", "K4"], "GL").max(through(&["K2", "K3", "K4"], "GR")),
        "feed_r" => through(&["K2", "K5"], "GR").max(through(&["K1", "K3", "K5"], "GL")),
        _ => panic!("{bus} is no test point"),
    }
}

#[test]
fn every_single_fault_is_named_after_at_most_two_checks_answered_in_a_terminal() {
    let supplies = ["GL", "GR", "RL", "RR"].map(|part| (part, ["dead", "degraded"]));
    let contactors =
        ["K1", "K2", "K3", "K4", "K5", "K8"].map(|k| (k, ["stuck_open", "stuck_closed"]));
    let (sandbox, mut asked, mut id) = (sandbox(), 0, 0);
    for (part, mode) in
        supplies.into_iter().chain(contactors).flat_map(|(p, all)| all.map(|m| (p, m)))
    {
        let fault = format!("{part}={mode}");
        let mut screen =
            Screen::start(&sandbox, &format!("run {METERED} --mock --ask --inject {fault}"));
        let mut checks = 0;
        loop {
            screen.until(|screen| {
                let text = screen.contents();
                text.contains("Stopped:") || text.trim_end().ends_with("or done.")
            });
            let text = screen.text();
            if text.contains("Stopped:") {
                break;
            }
            let question = &text[text.rfind("THE RIG IS LIVE").unwrap()..];
            let instruction = question.lines().find(|line| line.starts_with("With ")).unwrap();
            let (closed, bus) = instruction.trim_end_matches('.').split_once(", measure ").unwrap();
            screen.press(&format!("{} V\r", volts(bus, closed, &fault)));
            screen.until(|screen| !screen.contents().trim_end().ends_with("or done."));
            checks += 1;
        }
        assert_eq!(screen.exit_code(), Some(0));
        id += 1;
        let record = sandbox.json(&format!("runs show {id}"));
        assert_eq!(record["candidates"][0]["faults"], json!({part: mode}), "{fault}");
        assert!(record["components"][part][mode].as_f64() > Some(0.99), "{fault}");
        assert!(checks <= 2 && record["check_next"].is_null() && record["unsafe"] == json!([]));
        assert_eq!(record["by_hand"].as_array().unwrap().len(), checks);
        assert_eq!(essence(&sandbox.json(&format!("runs replay {id}"))), essence(&record));
        asked += usize::from(checks > 0);
    }
    assert_eq!(asked, 8);
}

#[test]
fn when_nobody_answers_the_rig_goes_to_rest_and_the_verdict_still_names_the_check() {
    let sandbox = sandbox();
    sandbox.edit(METERED, &[("give_up: 2s", "give_up: 2s, manual_timeout: 1s")]);
    let (mut sim, run) = sandbox.sim(&format!("{METERED} --inject RL=dead"));
    let mut screen = Screen::start(&sandbox, &format!("{run} --ask"));
    screen.shows(&[
        "THE RIG IS LIVE",
        "With K1 and K4 closed, measure feed_l.",
        "Live: RL is dead.",
    ]);
    while !sim.expect("closed: ").ends_with("closed: K1, K4") {}
    screen.shows(&["nobody answered in time", "Check next:", "The rig was left open."]);
    assert_eq!(screen.exit_code(), Some(0));
    sim.assert_left_open();
}

#[test]
fn answers_go_through_the_daemon_and_a_bad_one_is_asked_for_again() {
    let sandbox = sandbox();
    let _daemon = sandbox.daemon(&format!("{METERED} --mock --inject RL=dead"));
    sandbox.rigdx("answer live").exits(2).says("no check by hand is waiting");
    let mut start = sandbox.spawn("start --ask");
    start.expect("Answer dead");
    let status = sandbox.json("status");
    assert_eq!(
        (&status["closed"], &status["question"]["number"]),
        (&json!(["K1", "K4"]), &json!(1))
    );
    start.type_line("maybe");
    start.expect("`maybe` is no answer");
    assert_eq!(sandbox.http("POST", "/v1/answer", r#"{"answer": 24, "number": 2}"#).0, 409);
    sandbox.rigdx("step").exits(2).says("rigdx answer");
    start.type_line("skip");
    start.expect("THE RIG MAY BE LIVE");
    start.expect("With the rig at rest, inspect RL.");
    assert_eq!(sandbox.json("status")["closed"], json!([]));
    sandbox.rigdx("answer dead").exits(0);
    start.wait().exits(0).says("by hand: RL dead").says("\nRL is dead\n");

    sandbox.rigdx("start --ask --detach").exits(0);
    sandbox.await_status(|status| status["question"].is_object());
    let stopped = sandbox.json("stop");
    assert_eq!((&stopped["closed"], &stopped["question"]), (&json!([]), &Value::Null));
}

#[test]
fn a_signal_during_a_question_opens_the_rig() {
    let sandbox = sandbox();
    let (sim, run) = sandbox.sim(&format!("{METERED} --inject RR=dead"));
    let mut run = sandbox.spawn(&format!("{run} --ask"));
    run.expect("Answer dead");
    run.end(Signal::SIGINT).exits(130);
    sim.assert_left_open();
}

#[test]
fn what_is_known_or_measured_settles_a_verdict_in_every_command_and_every_export() {
    let sandbox = sandbox();
    let run = format!("run {METERED} --mock --inject K4=stuck_open");
    let open = sandbox.json(&run);
    let check = &open["check_next"];
    assert_eq!((&check["closed"], &check["bus"]), (&json!(["K1", "K4"]), &json!("feed_l")));
    sandbox.write("open.json", open.to_string());
    let mut asked = sandbox.spawn(&format!("{run} --ask"));
    asked.type_line("dead");
    asked.wait().exits(0);
    sandbox.write("asked.json", sandbox.json("runs show 2").to_string());
    sandbox.write("asked.csv", sandbox.rigdx("runs show 2 --csv").exits(0).stdout);
    let mut steps = open["steps"].as_array().unwrap().clone();
    steps.push(json!({"closed": ["K1", "K4"], "measured": {"feed_l": "Dead"}}));
    sandbox.write("measured.json", json!(steps).to_string());
    let _daemon = sandbox.daemon(&format!("{METERED} --mock --inject K4=stuck_open"));
    let plan = "plan rigs/testbed-metered.yaml";
    for command in [
        format!("{run} --known RL=healthy"),
        "start --known RL=healthy".into(),
        "runs replay 1 --known RL=Healthy".into(),
        format!("{plan} open.json --known K4=stuck-open"),
        format!("{plan} asked.json"),
        format!("{plan} asked.csv"),
        format!("{plan} measured.json"),
    ] {
        let verdict = sandbox.json(&command);
        assert_eq!(verdict["candidates"][0]["faults"], json!({"K4": "stuck_open"}), "{command}");
        assert!(verdict["components"]["K4"]["stuck_open"].as_f64() > Some(0.99), "{command}");
    }
}

#[test]
fn bad_knowledge_is_refused_and_a_contradiction_names_both_sides() {
    let sandbox = sandbox();
    let run = format!("run {CONFIG} --mock --known");
    sandbox.rigdx(&format!("{run} GL=helthy")).exits(2).says("did you mean `healthy`?");
    sandbox.rigdx(&format!("{run} G=dead")).exits(2).says("unknown part `G`");
    sandbox.rigdx(&format!("{run} K6=stuck_open")).exits(2).says("no prior");
    sandbox.rigdx(&format!("{run} GL=dead,GL=healthy")).exits(2).says("twice");
    assert!(!sandbox.path("records.db").exists());
    let seen = "- {closed: [K1], readings: {VAL: 1, VAR: 0}}\n";
    sandbox.write(
        "seen.yaml",
        format!("{seen}- {{known: {{GL: dead, GR: dead, VAL: healthy, RL: healthy}}}}"),
    );
    let said = "The run was told GL dead and VAL healthy, but the sensors read VAL = 1 in step 1";
    sandbox.rigdx("plan rigs/testbed.yaml seen.yaml").exits(1).says(said);
    sandbox.write("seen.yaml", "- {closed: [K1], measured: {feed: dead, gen_l: 24}}");
    let refused = sandbox.rigdx("plan rigs/testbed.yaml seen.yaml").exits(2);
    refused.says("unknown bus `feed`").says("is a level, not `24`");
}

#[test]
fn no_weld_is_closed_onto_because_someone_said_that_it_is_not_there() {
    for (config, weld) in
        [CONFIG, METERED].into_iter().flat_map(|c| ["K1", "K2", "K3"].map(|k| (c, k)))
    {
        let command = format!("run {config} --mock --inject {weld}=stuck_closed --json");
        let run =
            sandbox().rigdx(&format!("{command} --known K1=healthy,K2=healthy,K3=healthy")).json();
        assert_eq!(run["unsafe"], json!([]), "{config} {weld}");
        // The other two show at rest.
        let is_kept = run["evidence"].as_array().unwrap().iter().any(|s| s["part"] == weld);
        assert!(is_kept || weld == "K3", "{run}");
    }
}

#[test]
fn an_inspection_lets_a_run_go_on_that_had_stopped_for_risk() {
    let sandbox = sandbox();
    sandbox.edit(CONFIG, &QUICK);
    // Behind a dead generator nothing can show whether K2 is welded.
    let run = format!("run {CONFIG} --mock --inject GR=dead");
    let stopped = sandbox.json(&run);
    assert_eq!(
        (&stopped["stop"], &stopped["check_next"]["inspect"]),
        (&json!("risk"), &json!("K2"))
    );
    let mut asked = sandbox.spawn(&format!("{run} --ask"));
    asked.expect("The diagnosis can go on.");
    asked.type_line("healthy");
    asked.expect("by hand: K2 healthy");
    asked.stdin = None;
    assert!(!asked.wait().exits(0).says("\nGR is dead\n").stdout.contains("refused"));
    let went_on = sandbox.json("runs show 2");
    assert!(
        went_on["steps"].as_array().unwrap().len() > stopped["steps"].as_array().unwrap().len()
    );
}
