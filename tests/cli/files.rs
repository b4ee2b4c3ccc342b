//! Bad files, and good ones as people save them.

use crate::support::*;

const RIG: &str = "rigs/testbed.yaml";

#[test]
fn every_shipped_file_passes_check() {
    let sandbox = Sandbox::new();
    for folder in ["rigs", "configs", "configs/devices"] {
        let names = std::fs::read_dir(sandbox.path(folder))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let files: Vec<_> = names
            .filter(|name| name.ends_with(".yaml"))
            .map(|name| format!("{folder}/{name}"))
            .collect();
        assert_eq!(
            sandbox.json(&format!("check {}", files.join(" ")))["files"].as_array().unwrap().len(),
            files.len()
        );
    }
}

#[test]
fn a_bad_file_exits_2_with_its_place_and_cause_before_any_port_opens() {
    let mistakes = [
        (RIG, "bus: gen_l,", "bus: gen_k,", "testbed.yaml:9:", "did you mean `gen_l`?"),
        (RIG, "gen_r, faults: {dead: 0.05", "gen_r, faults: {dead: 0.99", ":10:", "above 1"),
        (RIG, "max_risk: 0.001", "max_risk: .nan", ":6:", "finite number"),
        (RIG, "max_risk: 0.001", "max_risk: 0.001\nmax_risk: 1", ":7:", "duplicate key `max_risk`"),
        (RIG, "max_risk:", "max_rsik:", ":6:", "did you mean `max_risk`?"),
        (
            RIG,
            "  K6: {type: contactor",
            "  K6: {type: contacter",
            ":18:",
            "did you mean `contactor`?",
        ),
        (RIG, "  K6: {", "\tK6: {", ":18:", "tab"),
        (RIG, "  VAL:", "  K1:", ":22:", "both a component and a sensor"),
        (RIG, "  VAL:", "  \"V\\e[2J\":", "testbed.yaml:", "control character"),
        (RIG, "[GL, GR]", "[GL, K1]", ":27:", "not a source or converter"),
        (RIG, "[GL, GR]", "[K1, K2]", ":27:", "use `never_all_closed`"),
        (RIG, "gen_r, faults: {dead: 0.05", "gen_r, faults: {dead:5%", ":10:", "colon and a space"),
        (CONFIG, "../rigs/testbed", "testbed-tcp", "tcp.yaml:1:", "this is a station config"),
        (RIG, "bus: gen_r,", "bus: gen_l,", ":27:", "even with every contactor open"),
        (RIG, "version: 1", "version: 2", ":3:", "version 1, not 2"),
        (RIG, "inverted: 0.01}}\n  VDR", "inverted: 0,01}}\n  VDR", ":24:", "a point for"),
        (CONFIG, "coil: 1}", "coil: 0}", ":12:", "K1 and K2 are both on coil 0"),
        (CONFIG, "coil: 13}", "coil: 7}", ":28:", "K8 and the RR dead injector"),
        (CONFIG, "  K8: {device: relays, coil: 7}\n", "", ":10:", "`K8` has no wiring"),
        (CONFIG, "  VDR:", "  VDX:", ":23:", "`VDR` has no wiring"),
        (CONFIG, "K1: {device: relays", "K1: {device: relay", ":11:", "did you mean `relays`?"),
        (CONFIG, "settle: 50ms", "settle: 50", ":29:", "has no unit"),
        (CONFIG, "input_register: 0,", "input_register: 30001,", ":20:", "`reference: 30001`"),
        (CONFIG, "input_register: 0,", "input_register: 0, format: f32,", ":21:", "same input"),
        (CONFIG, "unit: 1}", "unit: 0}", ":8:", "broadcast"),
        (CONFIG, "unit: 2}", "unit: 1}", ":9:", "same device"),
        (CONFIG, "unit: 1}", "unit: 1, watchdog: 1s}", ":8:", "does not say how"),
        (CONFIG, "unit: 1}", "unit: 1, profile: adam-4056so}", ":11:", "outputs at 16"),
        (CONFIG, "[22, 26]", "[26, 22]", ":20:", "write `[22, 26]`"),
        (CONFIG, "../rigs/testbed", "../rigs/missing", ":3:", "cannot read"),
    ];
    for (file, old, new, place, cause) in mistakes {
        let sandbox = Sandbox::new();
        sandbox.edit(file, &[(old, new)]);
        // The port does not exist, so trying it first would exit 3.
        let output = sandbox.rigdx(&format!("run {CONFIG}")).exits(2).says(place).says(cause);
        assert!(!output.stderr.contains('\x1b') && !sandbox.path("records.db").exists());
    }
}

#[test]
fn bad_arguments_exit_2_with_a_suggestion() {
    let sandbox = Sandbox::new();
    for (args, cause) in [
        ("--mock --inject GL=ded", "did you mean `dead`?"),
        ("--mock --inject GLL=dead", "did you mean `GL`?"),
        ("--mock --inject GL=dead,GL=degraded", "twice"),
        ("--inject GL=dead", "need --mock"),
        ("--mock --wire lates=5%", "did you mean `late`?"),
        ("--link rs484=x", "did you mean `rs485`?"),
    ] {
        sandbox.rigdx(&format!("run {CONFIG} {args}")).exits(2).says(cause);
    }
    let link = ("links:\n", "links:\n  spare: {type: rtu, port: b, baud: 9600}\n");
    sandbox.edit(CONFIG, &[link, ("devices:\n", "devices:\n  other: {link: spare, unit: 9}\n")]);
    let twice = format!("run {CONFIG} --link spare=a --link rs485=a");
    sandbox.rigdx(&twice).exits(2).says("would be in the place of");
}

#[test]
fn check_reports_every_mistake_at_once_and_none_twice() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        RIG,
        &[
            ("bus: gen_l,", "bus: nowhere,"),
            ("GR: {type: generator", "GR: {type: dynamo"),
            ("{stuck_low: 0.02, inverted", "{stuck: 0.02, inverted"),
        ],
    );
    let output = sandbox
        .rigdx(&format!("check {RIG}"))
        .exits(2)
        .says("nowhere")
        .says("dynamo")
        .says("`VDR` has no fault mode `stuck`");
    assert_eq!(output.stderr.matches("error: ").count(), 4, "{}", output.stderr);
}

#[test]
fn check_warns_of_what_is_legal_but_unwise() {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.rigdx(&format!("check {RIG}")).exits(0).stderr, "");
    sandbox.edit(RIG, &[("never_parallel: [GL, GR]", "never_all_closed: [K1, K2, K3]")]);
    assert_eq!(sandbox.rigdx(&format!("check {RIG}")).exits(0).stderr, "");
    sandbox.edit(RIG, &[("[K1, K2, K3]", "[K1, K2, K4]"), ("buses: [", "buses: [spare, ")]);
    let output = sandbox.rigdx(&format!("check {CONFIG}")).exits(0);
    output
        .says("nothing can power the bus `spare`")
        .says("`GL` and `GR` can be paralleled")
        .says("no watchdog");
}

#[test]
fn check_warns_of_an_interlock_that_forbids_nothing_or_a_whole_contactor() {
    let sandbox = Sandbox::new();
    sandbox.edit(RIG, &[("[GL, GR]", "[GL, GR, RL]")]);
    sandbox.rigdx(&format!("check {RIG}")).exits(0).says("forbids nothing for `RL`");
    sandbox.edit(RIG, &[("[GL, GR, RL]", "[GL, GR]"), ("[ac_l, ac_r]", "[gen_l, gen_r]")]);
    sandbox.rigdx(&format!("check {RIG}")).exits(0).says("`K3` can never close");
}

#[test]
fn a_profile_can_be_a_file_of_ones_own_and_its_mistakes_have_a_place() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[("unit: 1}", "unit: 1, profile: mine.yaml, channels: 16}")]);
    sandbox.write(
        "configs/mine.yaml",
        "version: 1\nwrite_function: 6\non_value: 0x0100\noff_value: 0x0200\n",
    );
    sandbox.rigdx(&format!("run {CONFIG} --mock -vvv")).exits(0).says("> 01 06 00 00 01 00");
    sandbox.edit("configs/mine.yaml", &[("function: 6", "function: 7")]);
    sandbox.rigdx(&format!("check {CONFIG}")).exits(2).says("mine.yaml:2:").says("5, 6, 15 or 16");
}

#[test]
fn hostile_files_are_refused() {
    let sandbox = Sandbox::new();
    let laughs = (1..30).fold("a0: &a0 [x, x]\n".to_owned(), |text, n| {
        text + &format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1)
    });
    let components = (0..40)
        .map(|n| format!("  G{n}: {{type: battery, bus: b, faults: {{dead: 0.1}}}}\n"))
        .collect::<String>();
    for (content, cause) in [
        ("# x\n".repeat(1_100_000), "4 MiB"),
        ("[".repeat(4_000_000), "nested"),
        ("- ".repeat(100_000), "nested"),
        (laughs, "aliases"),
        (format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(100_000)), "aliases"),
        ("\0\0\0\u{1}".into(), "not text"),
        (String::new(), "no rig"),
        (
            format!(
                "version: 1\nname: n\nbuses: [b]\ncomponents:\n{components}sensors: {{S: {{type: voltage, bus: b}}}}"
            ),
            "max_faults: 5",
        ),
    ] {
        sandbox.write("hostile.yaml", content);
        sandbox.rigdx("check hostile.yaml").exits(2).says("hostile.yaml").says(cause);
    }
}
