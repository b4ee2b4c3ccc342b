//! Campaigns and their reports.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::*;

/// The rows of a CSV report, without the columns that tell of time and place.
fn rows(sandbox: &Sandbox, name: &str) -> Vec<Vec<String>> {
    let row = |record: csv::Result<csv::StringRecord>| {
        record.unwrap().iter().take(10).map(String::from).collect()
    };
    csv::Reader::from_path(sandbox.path(name)).unwrap().records().map(row).collect()
}

#[test]
fn the_example_scripts_pass() {
    let sandbox = Sandbox::new();
    for (name, trials) in [
        ("smoke", 4),
        ("single-faults", 21),
        ("sensor-faults", 398),
        ("noisy-line", 74),
        ("paper-sweep", 1728),
        ("late-faults", 21),
        ("precharge", 3),
        ("loss-of-utility", 3),
    ] {
        let campaign = sandbox.rigdx(&format!("campaign scripts/{name}.yaml --mock --json")).json();
        assert_eq!(counts(&campaign), [trials, trials, 0, 0], "{name}: {}", campaign["failures"]);
        assert_eq!(campaign["unmet"], json!([]), "{name}");
    }
    assert_eq!(
        sandbox.json("runs list").as_array().unwrap().len(),
        4 + 21 + 398 + 74 + 1728 + 21 + 6
    );
}

#[test]
fn on_the_large_rigs_single_faults_take_no_more_actions_than_in_the_first_release() {
    for (name, rig, trials, most_actions, least_isolated) in
        [("adapt-single-faults", "adapt", 63, 252, 46), ("ieee123", "ieee123", 146, 583, 54)]
    {
        let sandbox = Sandbox::new();
        let campaign = sandbox.json(&format!("campaign scripts/{name}.yaml --mock --csv a.csv"));
        assert_eq!(counts(&campaign), [trials, trials, 0, 0]);
        let actions: Vec<u64> =
            column(&sandbox, "a.csv", "actions").iter().map(|n| n.parse().unwrap()).collect();
        let isolated = &campaign["isolation"]["hits"];
        assert!(
            actions.iter().sum::<u64>() <= most_actions
                && isolated.as_u64() >= Some(least_isolated)
        );
        let singles =
            &sandbox.json(&format!("analyze rigs/{rig}.yaml --sample 1"))["single_faults"];
        assert_eq!(
            [&singles["count"], &singles["isolated"], &singles["detected"]],
            [&json!(trials - 1), isolated, &campaign["detection"]["hits"]]
        );
    }
}

#[test]
fn each_wrong_expectation_fails_and_the_report_says_how_to_repeat_it() {
    let sandbox = Sandbox::new();
    let wrong = [
        "max_actions: 1",
        "max_candidates: 1",
        "max_rank: 1",
        "sensor_faults_identified: false",
        "stop: [budget, confident]",
        "trip: true",
    ];
    script(
        &sandbox,
        &wrong
            .map(|expect| {
                format!("- {{inject: {{K1: stuck_open, VDR: inverted}}, expect: {{{expect}}}}}\n")
            })
            .concat(),
    );
    let output = sandbox
        .rigdx("campaign script.yaml --mock --junit out.xml --html out.html")
        .exits(1)
        .says("0 passed, 6 failed");
    output
        .says("max_rank is 1, and it was 2")
        .says("not as budget or confident")
        .says("not as tripped");
    let (junit, html) = (sandbox.read("out.xml"), sandbox.read("out.html"));
    assert!(junit.contains(r#"tests="6" failures="6""#) && junit.matches("<failure ").count() == 6);
    assert!(
        html.contains("rigdx campaign script.yaml --mock --trial 3")
            && html.contains(" 1. close K1")
            && !html.contains("http")
    );
    assert_eq!(
        counts(&sandbox.rigdx("campaign script.yaml --mock --trial 3 --json").exits(1).json()),
        [1, 0, 1, 0]
    );
}

#[test]
fn the_rates_count_what_they_say() {
    let sandbox = Sandbox::new();
    // An open K1 is taken for a dead generator, and a dead rectifier is not taken for anything else.
    script(
        &sandbox,
        "- {repeat: 2}\n- inject: {K1: stuck_open}\n- inject: {RL: dead}\n- inject: {K1: stuck_closed, K2: stuck_closed, K3: stuck_closed}",
    );
    let campaign = sandbox.json("campaign script.yaml --mock");
    assert_eq!(counts(&campaign), [5, 4, 0, 1]);
    assert_eq!(
        ["detection", "isolation", "false_alarms"]
            .map(|key| campaign[key]["rate"].as_f64().unwrap()),
        [1.0, 0.5, 0.0]
    );
}

#[test]
fn a_hostile_name_stays_text_in_every_format() {
    let sandbox = Sandbox::new();
    script(&sandbox, "- {name: '=1+1<b>', expect: {max_actions: 0}}");
    let output = sandbox
        .rigdx("campaign script.yaml --mock --junit out.xml --html out.html --csv out.csv --json")
        .exits(1);
    assert_eq!(output.json()["failures"][0]["name"], "=1+1<b>");
    assert_eq!(rows(&sandbox, "out.csv")[0][1], "'=1+1<b>");
    for text in [sandbox.read("out.xml"), sandbox.read("out.html")] {
        assert!(text.contains("=1+1&#60;b&#62;") && !text.contains("1<b>"));
    }
}

#[test]
fn a_bad_script_is_refused_whole_before_anything_switches() {
    let sandbox = Sandbox::new();
    for (trials, cause) in [
        ("- inject: {GL: dead}\n- inject: {GLL: dead}", "did you mean `GL`?"),
        ("- inject: {GL: ded}", "did you mean `dead`?"),
        ("- {sample: 2, sweep: all}", "only one of"),
        ("- {sweep: {component_fault: 1}}", "did you mean `component_faults`?"),
        ("- {expect: {stop: exausted}}", "did you mean `exhausted`?"),
        ("- {wire: {noise: 5}}", "not a probability"),
        ("- {sweep: all, repeat: 100}", "9,404,100 trials"),
        ("- sweep: all", "94,041 trials are too many for a real rig"),
        ("- {begins_after: 2}", "this trial has no faults"),
        ("- {sample: 2, intermittent: 0%}", "would never be there"),
        ("- {sample: 2, intermittent: 30}", "not a probability"),
        ("- {glitches: 1%, wire: {glitch: 1%}}", "has a `glitch` too"),
        ("- {}\nrequire: {detektion: 99%}", "did you mean `detection`?"),
        ("- {}\nrequire: {detection: 99}", "not a probability"),
        ("", "no trials"),
    ] {
        script(&sandbox, trials);
        sandbox.rigdx("campaign script.yaml").exits(2).says("script.yaml").says(cause);
    }
    script(&sandbox, "- {}");
    sandbox.rigdx("campaign script.yaml --html missing/out.html").exits(2).says("cannot write");
    sandbox.rigdx("campaign script.yaml --csv script.yaml").exits(2).says("also reads it");
    assert!(!sandbox.path("records.db").exists());
}

#[test]
fn on_a_real_link_faults_come_by_relay_or_software_and_the_rest_are_skipped() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let trials = "- {inject: {GR: degraded, VDL: inverted}, expect: {max_rank: 2, sensor_faults_identified: true}}\n\
                  - {inject: {K3: stuck_open}, expect: {max_rank: 1}}\n- inject: {RL: degraded}\n- wire: {drop: 1%}";
    script(&sandbox, trials);
    let dry = sandbox
        .rigdx("campaign script.yaml --dry-run")
        .exits(0)
        .says("GR by relay, VDL by software")
        .says("RL by operator");
    dry.says("would take about").says("Closings: K1 ");

    let (sim, _) = sandbox.sim(CONFIG);
    let campaign = sandbox.rigdx("campaign script.yaml --json --junit out.xml").exits(0).json();
    assert_eq!(counts(&campaign), [4, 2, 0, 2]);
    assert!(sandbox.read("out.xml").contains("no operator is there"));
    assert_eq!(sandbox.json("runs list")[2]["kind"], "baseline");
    assert_eq!(
        sandbox.json("runs show 2")["events"][1]["means"],
        json!({"GR": "relay", "VDL": "software"})
    );
    let log = sim.assert_left_open();
    let lines: Vec<&str> = log.lines().collect();
    let (first, last) = (
        lines.iter().position(|l| l.contains("injector")).unwrap(),
        lines.iter().rposition(|l| l.contains("injector")).unwrap(),
    );
    assert!(
        [first, last].iter().all(|&at| lines[at].ends_with("closed: the GR degraded injector")),
        "{log}"
    );
}

#[test]
fn an_injected_weld_vetoes_what_the_planner_would_risk() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    sandbox.edit(
        CONFIG,
        &[("injectors:\n", "injectors:\n  K3: {stuck_closed: {device: relays, coil: 14}}\n")],
    );
    sandbox.edit(
        "rigs/testbed.yaml",
        &[("never_parallel: [GL, GR]", "{never_parallel: [GL, GR], max_risk: 1}")],
    );
    script(&sandbox, "- {inject: {K3: stuck_closed}, policy: exhaustive, budget: 6}");
    let (sim, _) = sandbox.sim(CONFIG);
    assert_eq!(counts(&sandbox.json("campaign script.yaml")), [1, 1, 0, 0]);
    assert_eq!(sandbox.json("campaigns show 1")["vetoes"], 1);
    sandbox.rigdx("runs show 2 --events").exits(0).says("closing K1 K2 was vetoed");
    sim.assert_left_open();
}

#[test]
fn the_operator_is_asked_to_inject_and_to_remove_alone_and_through_the_daemon() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    script(
        &sandbox,
        "- inject: {RL: degraded}\n- inject: {RR: degraded}\n- inject: {K4: stuck_closed}",
    );
    let (_sim, _) = sandbox.sim(CONFIG);
    for through_daemon in [false, true] {
        let _daemon = through_daemon.then(|| sandbox.daemon(CONFIG));
        let mut campaign = sandbox.spawn("campaign script.yaml --operator");
        for (prompt, answer) in
            [("Inject RL degraded", "s"), ("Inject RR degraded", ""), ("Remove RR degraded", "")]
        {
            campaign.expect(prompt);
            campaign.type_line(answer);
        }
        campaign.expect("Inject K4");
        // Nobody really injected it, so the diagnosis cannot find it.
        let output = campaign.end(Signal::SIGINT).exits(130).says("0 passed, 1 failed, 2 skipped");
        assert_eq!(
            output
                .says("K4 stuck_closed may still be injected")
                .stdout
                .contains("through the daemon"),
            through_daemon
        );
        if through_daemon {
            sandbox
                .rigdx("switch K1=closed")
                .exits(3)
                .says("K4 stuck_closed may still be injected");
            sandbox.json("reset");
        }
        let id = 1 + u8::from(through_daemon);
        sandbox
            .rigdx(&format!("campaign script.yaml --resume {id}"))
            .exits(3)
            .says("may still be injected");
        through_daemon.then(|| sandbox.json("reset"));
        sandbox
            .spawn(&format!("campaign script.yaml --operator --resume {id}"))
            .expect("Remove K4 stuck_closed");
    }
}

#[test]
fn a_rig_that_is_wired_differently_fails() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let swapped =
        |a: &str, b: &str| sandbox.read(CONFIG).replace(a, "@").replace(b, a).replace('@', b);
    sandbox.write("configs/real.yaml", swapped("coil: 0}", "coil: 6}"));
    let (sim, _) = sandbox.sim("configs/real.yaml");
    let campaign = sandbox
        .rigdx("campaign scripts/smoke.yaml --json")
        .exits(1)
        .says("baseline check failed")
        .json();
    assert_eq!(counts(&campaign), [4, 0, 4, 0]);
    assert!(!sim.assert_left_open().contains("injector"));

    sandbox.write("configs/real.yaml", swapped("coil: 9}", "coil: 11}"));
    let (_sim, _) = sandbox.sim("configs/real.yaml");
    assert_eq!(
        counts(&sandbox.rigdx("campaign scripts/smoke.yaml --json").exits(1).json()),
        [4, 3, 1, 0]
    );
}

#[test]
fn a_trip_ends_a_live_campaign() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let (mut sim, _) = sandbox.sim(CONFIG);
    let _daemon = sandbox.daemon(CONFIG);
    script(&sandbox, "- {inject: {GL: dead}, repeat: 1000}");
    let campaign = sandbox.spawn("campaign script.yaml");
    sim.expect(", the GL dead injector");
    sandbox.json("stop");
    campaign.wait().exits(3).says("a trip ended the campaign").says("--resume 1");
    sim.assert_left_open();
}

#[test]
fn killed_and_resumed_or_sharded_a_campaign_gives_the_same_results() {
    let sandbox = Sandbox::new();
    script(&sandbox, "- {sample: 500}\n- {sample: 300, wire: {noise: 20%}}");
    let whole =
        sandbox.rigdx("campaign script.yaml --mock --csv whole.csv --db whole.db --json").json();
    let stored = || sandbox.json("runs list --limit 1")[0]["id"].as_u64().unwrap_or(0);
    for (resume, signal) in
        [("", Signal::SIGKILL), ("--resume 1", Signal::SIGINT), ("--resume 1", Signal::SIGKILL)]
    {
        let before = stored();
        let mut campaign = sandbox.spawn(&format!("campaign script.yaml --mock {resume}"));
        campaign.expect("Campaign 1");
        while stored() == before {}
        campaign.end(signal);
    }
    assert!(stored() < 800, "the campaign was never cut off");
    let resumed =
        sandbox.rigdx("campaign script.yaml --mock --resume 1 --csv resumed.csv --json").json();
    assert_eq!(
        (counts(&resumed), rows(&sandbox, "resumed.csv")),
        (counts(&whole), rows(&sandbox, "whole.csv"))
    );
    assert_eq!(stored(), 800);

    let shard = |index| {
        sandbox.rigdx(&format!("campaign script.yaml --mock --shard {index}/3 --csv shard.csv"));
        rows(&sandbox, "shard.csv")
    };
    let mut sharded = [1, 2, 3].map(shard).concat();
    sharded.sort_by_key(|row| row[0].parse::<u32>().unwrap());
    assert_eq!(sharded, rows(&sandbox, "whole.csv"));

    sandbox.rigdx("campaign script.yaml --mock --resume 2").exits(2).says("shard 1/3");
    sandbox.edit("rigs/testbed.yaml", &[("max_faults: 3", "max_faults: 2")]);
    sandbox.rigdx("campaign script.yaml --mock --resume 1").exits(2).says("the rig has changed");
    sandbox.edit("script.yaml", &[("seed: 3", "seed: 4")]);
    sandbox.rigdx("campaign script.yaml --mock --resume 1").exits(2).says("the script has changed");
}

#[test]
fn a_campaign_through_the_daemon_equals_one_alone() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    sandbox.rigdx("campaign scripts/smoke.yaml --mock --daemon").exits(3).says("no daemon");
    sandbox.json("campaign scripts/smoke.yaml --mock --csv alone.csv");
    let _daemon = sandbox.daemon(&format!("{CONFIG} --mock"));
    sandbox
        .rigdx("campaign scripts/smoke.yaml --csv daemon.csv")
        .exits(0)
        .says("MOCK, through the daemon");
    assert_eq!(rows(&sandbox, "alone.csv"), rows(&sandbox, "daemon.csv"));
    assert_eq!(sandbox.events().next().unwrap()["snapshot"]["campaign"]["progress"]["passed"], 4);
    sandbox.rigdx("campaign scripts/paper-sweep.yaml --daemon").exits(2).says("another config");
}
