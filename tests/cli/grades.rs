//! Grades, requirements, faults as they really come, and past campaigns.

use serde_json::{Value, json};

use crate::support::*;

const METERED: &str = "configs/testbed-metered.yaml";

/// In the order of their grades, by reasoning on the drawing.
const GRADED: [(&str, &str); 7] = [
    ("{name: healthy}", "isolated"),
    ("{inject: {RL: dead}}", "isolated"),
    ("{inject: {VDL: inverted}}", "isolated"),
    // In series with RL, and less likely.
    ("{inject: {K4: stuck_open}}", "in_group"),
    // One action shows a dead bus, and a dead generator is its likeliest cause.
    (
        "{inject: {VAL: stuck_low, VAR: stuck_low, VDL: stuck_low, VDR: stuck_low}, budget: 1}",
        "wrong",
    ),
    // A weld shows only while its contactor is open and fed.
    ("{inject: {K5: stuck_closed}, budget: 1}", "missed"),
    ("{inject: {VAL: stuck_high, K5: stuck_closed}, budget: 1}", "missed"),
];

fn graded(sandbox: &Sandbox, more: &str) {
    script(sandbox, &(GRADED.map(|(trial, _)| format!("- {trial}\n")).concat() + more));
}

#[test]
fn every_report_has_each_trials_grade_and_none_lets_passed_stand_for_found() {
    let sandbox = Sandbox::new();
    graded(&sandbox, "");
    let output =
        sandbox.rigdx("campaign script.yaml --mock --csv a.csv --junit a.xml --html a.html");
    let wanted = GRADED.map(|(_, grade)| grade);
    assert_eq!(column(&sandbox, "a.csv", "grade"), wanted);
    output
        .says("; faults found in 3 of 6")
        .says("3 isolated, 1 in the right group, 1 wrong part, 2 missed");
    let junit = sandbox.read("a.xml");
    let in_junit =
        junit.split(r#"name="grade" value=""#).skip(1).map(|rest| rest.split('"').next().unwrap());
    assert_eq!(in_junit.collect::<Vec<_>>(), wanted);
    let html = sandbox.read("a.html");
    let row =
        html.split(r#"<th scope="row">K4 stuck_open"#).nth(1).unwrap().lines().next().unwrap();
    let columns: Vec<_> = html.split(r#"<th scope="col">"#).skip(1).collect();
    let cell = row.split("<td").skip(1).position(|cell| cell.contains("in_group")).unwrap();
    assert!(columns[cell].starts_with("RL dead") && html.contains(r#"class="grade missed""#));
    assert_eq!(
        sandbox.json("campaigns show 1")["grades"],
        json!({"isolated": 3, "in_group": 1, "wrong": 1, "missed": 2})
    );
}

#[test]
fn found_passes_and_fails_either_way_round() {
    let sandbox = Sandbox::new();
    let trials = [("K4: stuck_open", 9), ("K5: stuck_closed", 1)].map(|(fault, budget)| {
        [true, false]
            .map(|found| {
                format!("- {{inject: {{{fault}}}, budget: {budget}, expect: {{found: {found}}}}}\n")
            })
            .concat()
    });
    script(&sandbox, &trials.concat());
    let output = sandbox.rigdx("campaign script.yaml --mock --csv a.csv").exits(1);
    output.says("found is true, and it was graded missed, naming no fault");
    assert_eq!(column(&sandbox, "a.csv", "outcome"), ["passed", "failed", "failed", "passed"]);
}

#[test]
fn each_requirement_is_met_at_its_limit_and_fails_the_campaign_past_it() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        "rigs/testbed.yaml",
        &[("never_parallel: [GL, GR]", "{never_parallel: [GL, GR], max_risk: 1}")],
    );
    let trials = "- inject: {RL: dead}\n- inject: {K4: stuck_open}\n- {inject: {K5: stuck_closed}, budget: 1}\n\
                  - {inject: {K3: stuck_closed}, policy: exhaustive, budget: 6}\n- {}\n\
                  - {inject: {VAL: stuck_low, VAR: stuck_low, VDL: stuck_low, VDR: stuck_low}, budget: 1}\n\
                  - inject: {K1: stuck_closed, K2: stuck_closed, K3: stuck_closed}\n";
    let limits = [
        ("detection", "75%", "76%"),
        ("isolation", "50%", "0.51"),
        ("found", "80%", "81%"),
        ("false_alarms", "50%", "49%"),
        ("vetoes", "1", "0"),
        ("skipped", "1", "0"),
    ];
    for broken in 0..=limits.len() {
        let each = limits.iter().enumerate().map(|(place, (key, met, unmet))| {
            format!("{key}: {}", if place == broken { unmet } else { met })
        });
        script(&sandbox, &format!("{trials}require: {{{}}}", each.collect::<Vec<_>>().join(", ")));
        let unmet: Vec<_> = limits.get(broken).map(|(key, ..)| *key).into_iter().collect();
        let campaign = sandbox
            .rigdx("campaign script.yaml --mock --json --junit a.xml --html a.html --csv a.csv")
            .exits(unmet.len() as i32)
            .json();
        assert_eq!((counts(&campaign), &campaign["unmet"]), ([7, 6, 0, 1], &json!(unmet)));
        assert_eq!(sandbox.json("campaigns list")[0]["unmet"], json!(unmet));
        let junit = sandbox.read("a.xml");
        assert!(junit.contains(&format!(r#"tests="13" failures="{}""#, unmet.len())));
        assert_eq!(
            [junit.matches("<testcase").count(), junit.matches("<failure").count()],
            [13, unmet.len()]
        );
        assert_eq!(sandbox.read("a.html").contains("NOT MET"), !unmet.is_empty());
    }
    for report in ["a.xml", "a.html", "a.csv"] {
        assert!(sandbox.read(report).contains("closing K1 K2 was vetoed"), "{report}");
    }
    sandbox
        .rigdx("campaigns show 5")
        .exits(0)
        .says("VETOED  K3 stuck_closed (trial 4)")
        .says("1 with a veto; UNMET: vetoes");
    script(&sandbox, "- {}\n- {}\nrequire: {detection: 1%}");
    sandbox.rigdx("campaign script.yaml --mock").exits(1).says("no trial counts for it");
    sandbox.rigdx("campaign script.yaml --mock --shard 1/2").exits(0);
}

/// For each trial's run, which of its steps read otherwise than a healthy rig does.
fn odd_steps(sandbox: &Sandbox) -> Vec<Vec<bool>> {
    let of_run = |id: &String| {
        let run = sandbox.json(&format!("runs show {id}"));
        let is_odd = |step: &Value| {
            let has = |k: &str| step["closed"].as_array().unwrap().contains(&json!(k));
            let is_fed = has("K2") || (has("K1") && has("K3"));
            step["readings"]["VAR"] != if is_fed { "proper" } else { "dead" }
        };
        run["steps"].as_array().unwrap().iter().map(is_odd).collect()
    };
    column(sandbox, "a.csv", "run").iter().map(of_run).collect()
}

#[test]
fn faults_begin_when_they_are_told_to_and_come_and_go_at_their_rate() {
    let sandbox = Sandbox::new();
    let run = |trials: &str| {
        sandbox.write("script.yaml", format!("version: 1\nconfig: {METERED}\ntrials:\n{trials}"));
        sandbox.json("campaign script.yaml --mock --csv a.csv")
    };
    run(
        "- {inject: {VAR: inverted}, begins_after: 0}\n- {inject: {VAR: inverted}, begins_after: 2}",
    );
    for (odd, after) in odd_steps(&sandbox).iter().zip([0, 2]) {
        assert!(
            odd.len() > after && odd.iter().enumerate().all(|(step, odd)| *odd == (step >= after)),
            "{odd:?}"
        );
    }
    for (trial, rate) in
        [("inject: {VAR: inverted}, intermittent: 30%", 0.3), ("glitches: 20%", 0.2)]
    {
        run(&format!("- {{{trial}, repeat: 60, budget: 3}}"));
        let odd = odd_steps(&sandbox).concat();
        let share = odd.iter().filter(|odd| **odd).count() as f64 / odd.len() as f64;
        assert!((share - rate).abs() < 0.09, "{trial}: {share}");
    }
    let late = run(
        "- {inject: {RL: dead}, begins_after: 19}\n- {sweep: {component_faults: 1}, begins_after: 2}",
    );
    assert_eq!(late["skip_reasons"], json!({"the run ended before its faults were to begin": 1}));
    assert!(
        late["found_if_shown"]["rate"].as_f64() >= Some(0.9)
            && late["found_if_shown"]["of"].as_u64() > Some(4)
    );
    let (shown, grades) = (column(&sandbox, "a.csv", "shown"), column(&sandbox, "a.csv", "grade"));
    assert!(shown.iter().zip(grades).all(|(shown, grade)| shown != "false" || grade == "missed"));
}

#[test]
fn a_past_campaign_gives_the_same_reports_again_without_its_files() {
    let sandbox = Sandbox::new();
    sandbox.rigdx("campaigns list").exits(0).says("No campaigns");
    graded(
        &sandbox,
        "- sequence: [{switch: {K1: closed}, expect: {VAL: dead}}]\nrequire: {found: 90%}",
    );
    let first = sandbox
        .rigdx("campaign script.yaml --mock --json --csv a.csv --junit a.xml --html a.html")
        .exits(1);
    std::fs::remove_file(sandbox.path("script.yaml")).unwrap();
    for folder in ["rigs", "configs"] {
        std::fs::remove_dir_all(sandbox.path(folder)).unwrap();
    }
    assert_eq!(
        sandbox.json("campaigns show 1 --csv b.csv --junit b.xml --html b.html"),
        first.json()
    );
    for kind in ["csv", "xml", "html"] {
        assert_eq!(sandbox.read(&format!("a.{kind}")), sandbox.read(&format!("b.{kind}")));
    }
    sandbox
        .rigdx("campaigns list")
        .exits(0)
        .says("MOCK  script.yaml on testbed")
        .says("UNMET: found");
    sandbox.rigdx("campaigns show 2").exits(2).says("there is no campaign 2");
    sandbox.rigdx("campaigns show 1 --csv records.db").exits(3).says("also reads it");
    sandbox.json("runs prune --older-than 0s");
    assert_eq!(sandbox.json("campaigns list"), json!([]));
}

#[test]
fn a_report_that_cannot_be_written_does_not_cost_the_others() {
    let sandbox = Sandbox::new();
    let output = sandbox
        .rigdx("campaign scripts/smoke.yaml --mock --junit /dev/full --csv a.csv --html a.html");
    output.exits(3).says("cannot write /dev/full").says("4 passed");
    assert!(
        column(&sandbox, "a.csv", "grade").len() == 4
            && sandbox.read("a.html").ends_with("</html>")
    );
}

#[test]
fn compare_names_what_changed_and_fails_only_if_something_got_worse() {
    let sandbox = Sandbox::new();
    for trials in [
        "- inject: {K5: stuck_closed}\n- inject: {GL: dead}\n- inject: {RL: dead}",
        "- {}\n- inject: {GL: dead}\n- {inject: {K5: stuck_closed}, budget: 1}",
        "- inject: {RR: dead}",
    ] {
        script(&sandbox, trials);
        sandbox.json("campaign script.yaml --mock");
    }
    let worse = sandbox.rigdx("campaigns compare 1 2").exits(1);
    worse
        .says("WORSE   K5 stuck_closed (trial 3): isolated -> missed")
        .says("2 trials compared: 1 worse, 0 better");
    let better = sandbox.json("campaigns compare 2 1");
    assert_eq!(["better", "worse", "only_in_a", "only_in_b"].map(|key| &better[key]), [1, 0, 1, 1]);
    assert_eq!(sandbox.json("campaigns compare 1 1")["changed"], json!([]));
    sandbox.rigdx("campaigns compare 1 3").exits(2).says("no trial in common");
}
