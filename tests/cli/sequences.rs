//! Acceptance sequences, as a user runs them.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::*;

const CLOSE: &str = "{switch: {K1: closed}}";

#[test]
fn each_kind_of_expectation_passes_and_fails_and_a_failure_says_what_was_measured() {
    let sandbox = Sandbox::new();
    let pairs = [
        (
            "expect: {VAL: proper}",
            "expect: {VAL: improper}",
            "expected VAL improper, and measured 24.",
        ),
        ("expect: {VAL: live}", "expect: {VAR: live}", "expected VAR live, and measured 0."),
        ("expect: {VAR: dead}", "expect: {VAL: dead}", "expected VAL dead, and measured 24."),
        ("expect: {VAL: 1, VAR: 0}", "expect: {VAL: 1, VAR: 1}", "expected VAR 1, and measured 0."),
        (
            "expect: {VAL: [23, 25]}",
            "expect: {VAL: [0, 23.5]}",
            "expected VAL 0 to 23.5 V, and measured 2",
        ),
        (
            "inject: {GL: degraded}, expect: {VAL: improper}",
            "inject: {GL: degraded}, expect: {VAL: proper}",
            "V (improper)",
        ),
        (
            "inject: {GL: dead}, expect: {VAL: [0, 5]}, within: 500ms",
            "inject: {GL: dead}, expect: {VAL: [0, 5]}, within: 5ms",
            "within 0.005 s, and it took 0.0",
        ),
        (
            "wait: 1s, expect: {VAL: proper}",
            "wait: 1s, expect: {VAL: 0}",
            "step 2 (wait 1.0 s): expected VAL 0",
        ),
        (
            "switch: {K6: closed}",
            "switch: {K2: closed, K3: closed}",
            "refused by the interlock `never_parallel",
        ),
    ];
    let trial = |step| format!("- sequence: [{CLOSE}, {{{step}}}, {{switch: {{K4: closed}}}}]\n");
    script(&sandbox, &pairs.map(|(good, bad, _)| trial(good) + &trial(bad)).concat());
    sandbox
        .rigdx("campaign script.yaml --mock --csv a.csv --junit a.xml --html a.html")
        .exits(1)
        .says("TIMED   sequence with no fault (trial 13), step 2");
    assert_eq!(column(&sandbox, "a.csv", "failed_step"), ["", "2"].repeat(pairs.len()));
    assert_eq!(column(&sandbox, "a.csv", "actions"), ["3", "2"].repeat(pairs.len()));
    let reasons = column(&sandbox, "a.csv", "reasons");
    for ((.., words), reason) in pairs.iter().zip(reasons.iter().skip(1).step_by(2)) {
        // Noise puts the value on either side of 24 V.
        assert!(reason.replace("23.9", "24.0").contains(words), "{reason}");
    }
    for report in ["a.xml", "a.html"] {
        assert!(
            sandbox.read(report).contains(&reasons[1])
                && sandbox.read(report).contains(" s of 0.500 s")
        );
    }
    let runs = sandbox.json("runs list");
    assert_eq!(
        [&runs[0]["stop"], &runs[1]["stop"], &runs[1]["kind"]],
        ["unexpected", "completed", "sequence"]
    );
    sandbox.rigdx("runs show 2").exits(0).says("2. read -> FAILED: expected VAL improper");
}

#[test]
fn fails_at_holds_for_that_step_alone() {
    let sandbox = Sandbox::new();
    let steps = "[{switch: {K1: closed}, expect: {VAL: 1}}, {switch: {K4: closed, K6: closed}, expect: {VDL: 1}}]";
    let trial =
        |fault| format!("- {{inject: {{{fault}}}, sequence: {steps}, expect: {{fails_at: 2}}}}\n");
    script(&sandbox, &["RL: dead", "GL: dead", "RR: dead"].map(trial).concat());
    let output = sandbox.rigdx("campaign script.yaml --mock --csv a.csv").exits(1);
    output
        .says("fails_at is 2, and it failed at step 1")
        .says("fails_at is 2, and every step passed");
    assert_eq!(column(&sandbox, "a.csv", "outcome"), ["passed", "failed", "failed"]);
}

#[test]
fn a_bad_sequence_is_refused_with_its_place() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        CONFIG,
        &[(
            "input_register: 3, scale: 0.01, unit: V, live_above: 5, proper: [26, 30]",
            "discrete_input: 3",
        )],
    );
    for (trial, cause) in [
        ("sequence: []", "has no steps"),
        ("sequence: [{}]", "does nothing"),
        ("sequence: [{switch: {K11: closed}}]", "did you mean `K1`?"),
        ("sequence: [{switch: {K1: shut}}]", "write `closed` or `open`"),
        (
            "sequence: [{switch: {K1: closed}, inject: {GL: dead}}]",
            "only one of `switch` and `inject`",
        ),
        ("sequence: [{inject: {GLL: healthy}}]", "did you mean `GL`?"),
        ("sequence: [{expect: {VAX: 1}}]", "unknown sensor"),
        ("sequence: [{expect: {VAL: 24}}]", "write a range"),
        ("sequence: [{expect: {VAL: [5, 0]}}]", "lower number first"),
        ("sequence: [{expect: {VAL: high}}]", "is no reading"),
        ("sequence: [{expect: {VDR: [0, 5]}}]", "has no value"),
        ("sequence: [{expect: {VDR: dead}}]", "cannot show that its bus is dead"),
        ("sequence: [{switch: {K1: closed}, within: 1s}]", "add `expect`"),
        ("sequence: [{wait: 1s, expect: {VAL: 1}, within: 1s}]", "only one of `wait` and `within`"),
        ("sequence: [{wait: 5}]", "has no unit"),
        ("sequence: [{wait: 1s}], budget: 3", "no use for `budget`"),
        ("sequence: [{wait: 1s}], expect: {fails_at: 2}", "from 1 to 1"),
        ("expect: {fails_at: 1}", "this trial has none"),
    ] {
        script(&sandbox, &format!("- {{{trial}}}"));
        sandbox.rigdx("campaign script.yaml").exits(2).says("script.yaml:5:").says(cause);
    }
    assert!(!sandbox.path("records.db").exists());
}

#[test]
fn the_same_sequence_runs_on_the_mock_on_a_link_and_through_the_daemon_and_resumes() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    let steps = "  - {switch: {K1: closed}, expect: {VAL: proper, VDL: dead}}\n  \
                   - {inject: {GL: dead}, expect: {VAL: [0, 5]}, within: 50s}\n  \
                   - {inject: {GL: healthy, VAL: stuck_low}, expect: {VAL: [0, 5]}}\n  \
                   - {inject: {VAL: healthy}, expect: {VAL: [22, 26]}}\n  \
                   - {inject: {K1: stuck_open}, expect: {VAL: dead}}\n  \
                   - {inject: {K1: healthy}, expect: {VAL: proper}}\n";
    script(&sandbox, &format!("- sequence:\n{steps}- sequence: [{{inject: {{RL: degraded}}}}]"));
    assert_eq!(counts(&sandbox.json("campaign script.yaml --mock")), [2, 2, 0, 0]);
    sandbox
        .rigdx("campaign script.yaml --dry-run")
        .exits(0)
        .says("1 closing")
        .says("RL degraded has no injector relay");
    let (mut sim, _) = sandbox.sim(CONFIG);
    assert_eq!(counts(&sandbox.json("campaign script.yaml")), [2, 1, 0, 1]);
    let daemon = sandbox.daemon(CONFIG);
    assert_eq!(counts(&sandbox.json("campaign script.yaml --daemon")), [2, 1, 0, 1]);
    assert_eq!(sandbox.json("campaigns list")[0]["script"], "script.yaml");
    daemon.end(Signal::SIGTERM);

    script(
        &sandbox,
        &format!(
            "- sequence: [{CLOSE}]\n- sequence: [{CLOSE}, {{inject: {{GR: dead}}, wait: 1h}}]"
        ),
    );
    for resume in ["", "--resume 4"] {
        let campaign = sandbox.spawn(&format!("campaign script.yaml {resume}"));
        sim.expect("K1, the GR dead injector");
        campaign.end(Signal::SIGINT).exits(130).says("1 passed, 0 failed, 1 skipped");
    }
    let shown = sandbox.rigdx("campaigns show 4 --json").exits(0).json();
    assert_eq!(
        (counts(&shown), &shown["problem"]),
        ([2, 1, 0, 1], &json!("the campaign was aborted"))
    );
    sim.assert_left_open();
}
