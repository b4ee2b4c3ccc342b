//! `run` and `probe` against `rigdx sim` in another process.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::support::*;

#[test]
fn a_run_over_each_kind_of_link_equals_the_mock() {
    let sandbox = Sandbox::new();
    let expected = essence(&sandbox.json(&format!("run {CONFIG} --mock --inject K3=stuck_closed")));
    sandbox.edit("configs/testbed-tcp.yaml", &[ANY_PORT]);
    sandbox.write(
        "configs/gateway.yaml",
        sandbox.read("configs/testbed-tcp.yaml").replace("type: tcp", "type: rtu_over_tcp"),
    );
    for config in [CONFIG, "configs/testbed-tcp.yaml", "configs/gateway.yaml"] {
        let (sim, run) = sandbox.sim(&format!("{config} --inject K3=stuck_closed"));
        assert_eq!(essence(&sandbox.json(&run)), expected);
        sim.assert_left_open();
    }
    assert!(sandbox.path("tty").symlink_metadata().is_err(), "the simulator left its link behind");
}

#[test]
fn plain_serial_boards_and_meters_work_over_pseudo_terminals() {
    let sandbox = Sandbox::new();
    let sensors = (1..=3).map(|n| format!("  S{n}: {{device: meter, query: 'MEAS:VOLT? (@{n})', live_above: 5, proper: [22, 26]}}\n"));
    sandbox.write(
        "plain.yaml",
        "version: 1\nrig: rigs/paper-small.yaml\nlinks:\n  a: {type: serial, port: a, baud: 9600}\n  b: {type: serial, port: b, baud: 9600}\n\
         devices:\n  board: {link: a, profile: kmtronic}\n  meter: {link: b, profile: scpi-meter}\ncontactors:\n  \
         C1: {device: board, channel: 1}\n  C3: {device: board, channel: 2}\n  C4: {device: board, channel: 3}\n  \
         C6: {device: board, channel: 4}\nsensors:\n".to_owned() + &sensors.collect::<String>(),
    );
    let (sim, run) = sandbox.sim("plain.yaml --inject G1=degraded");
    assert_eq!(
        sandbox.json(&run)["candidates"],
        json!([{"faults": {"G1": "degraded"}, "probability": 1.0}])
    );
    sim.assert_left_open();
}

#[test]
fn the_simulator_replaces_nothing_that_exists() {
    let sandbox = Sandbox::new();
    sandbox.write("tty", "mine");
    let (sim, run) = sandbox.sim(CONFIG);
    assert!(run.contains("--link rs485=/dev/pts/"), "{run}");
    sandbox.rigdx(&run).exits(0);
    sim.assert_left_open();
    assert_eq!(sandbox.read("tty"), "mine");
}

#[test]
fn a_signal_during_a_long_settle_opens_the_rig() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[LONG_SETTLE]);
    let (mut sim, run) = sandbox.sim(CONFIG);
    for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP, Signal::SIGQUIT] {
        let controller = sandbox.spawn(&run);
        sim.expect("closed: ");
        controller.signal(Signal::SIGTSTP);
        controller.end(signal).exits(128 + signal as i32).says("left open");
        sim.expect("all open");
        assert_eq!(sandbox.json("runs list")[0]["stop"], "aborted");
    }
}

#[test]
fn a_second_process_is_refused_and_told_who_has_the_station() {
    for (config, edits) in
        [(CONFIG, &[LONG_SETTLE][..]), ("configs/testbed-tcp.yaml", &[LONG_SETTLE, ANY_PORT])]
    {
        let sandbox = Sandbox::new();
        sandbox.edit(config, edits);
        let (mut sim, run) = sandbox.sim(config);
        let first = sandbox.spawn(&run);
        sim.expect("closed: ");
        for second in [run.clone(), run.replacen("run", "probe", 1)] {
            sandbox.rigdx(&second).exits(3).says(&format!("pid {}", first.pid()));
        }
        first.end(Signal::SIGTERM).exits(143);
        assert_eq!(sim.assert_left_open().matches("all open").count(), 1);
    }
}

#[test]
fn a_watchdog_holds_through_a_long_settle_and_drops_the_outputs_after_sigkill() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        CONFIG,
        &[LONG_SETTLE, ("unit: 1}", "unit: 1, profile: wago-750, watchdog: 1500ms}")],
    );
    let (mut sim, run) = sandbox.sim(CONFIG);
    let mut controller = sandbox.spawn(&format!("{run} -vvv"));
    sim.expect("closed: ");
    // Twelve feeds span three time-outs.
    for _ in 0..12 {
        controller.expect("> 01 06 10 03");
    }
    assert!(!controller.end(Signal::SIGKILL).stdout.contains("tripped"));
    sim.expect("watchdog of relays expired");
    assert!(sim.seen[sim.seen.len() - 2].contains("closed: "));
    sim.expect("all open");
    assert_eq!(sandbox.json("runs list")[0]["stop"], "interrupted");
    // The next controller clears the expiry.
    let next = sandbox.spawn(&run);
    sim.expect("closed: ");
    next.end(Signal::SIGINT).exits(130);
    sim.assert_left_open();
}

#[test]
fn the_emergency_input_trips_a_run() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        CONFIG,
        &[
            LONG_SETTLE,
            ("timing:", "estop: {device: meter, discrete_input: 3, active_low: true}\ntiming:"),
        ],
    );
    let (mut sim, run) = sandbox.sim(CONFIG);
    let controller = sandbox.spawn(&run);
    sim.expect("closed: ");
    sim.signal(Signal::SIGUSR1);
    controller.wait().exits(3).says("emergency stop");
    sandbox.rigdx(&run).exits(3).says("emergency stop");
    assert_eq!(sim.assert_left_open().matches("closed: ").count(), 1);
}

#[test]
fn a_port_that_vanishes_mid_run_exits_3_and_names_the_outputs() {
    let sandbox = Sandbox::new();
    let (_sim, run) = sandbox.sim(&format!("{CONFIG} --wire cut@9"));
    let output = sandbox.rigdx(&format!("{run} --json")).exits(3).says("DANGER").says("K1, K2");
    assert_eq!(
        (&output.json()["stop"], &output.json()["unconfirmed"][0]),
        (&json!("tripped"), &json!("K1"))
    );
}

#[test]
fn a_missing_port_a_forbidden_one_and_a_silent_device_each_say_what_to_try() {
    let sandbox = Sandbox::new();
    sandbox.rigdx(&format!("run {CONFIG}")).exits(3).says("tty does not exist").says("--mock");

    let (_sim, run) = sandbox.sim(CONFIG);
    sandbox.edit(CONFIG, &[("unit: 2", "unit: 3")]);
    sandbox.rigdx(&run).exits(3).says("`meter` (unit 3").says("is silent").says("baud rate");
    sandbox.rigdx(&format!("probe {CONFIG}")).exits(3).says("try `unit: 2`");

    std::fs::set_permissions(sandbox.path("tty"), PermissionsExt::from_mode(0o000)).unwrap();
    std::fs::set_permissions(sandbox.path(""), PermissionsExt::from_mode(0o777)).unwrap();
    // Root may open anything, so it tries as nobody, with a copy that nobody can reach.
    sandbox.copy_binary();
    let mut command = sandbox.prepare("sh");
    command.args(["-c", &format!("exec ./rigdx {run} --db other.db")]);
    if nix::unistd::geteuid().is_root() {
        command.uid(65534).gid(65534);
    }
    finish(command).exits(3).says("no permission to open").says("dialout");
}

#[test]
fn a_probe_shows_everything_and_switches_only_when_asked() {
    let sandbox = Sandbox::new();
    let (sim, _) = sandbox.sim(CONFIG);
    sandbox
        .rigdx(&format!("probe {CONFIG}"))
        .exits(0)
        .says("round trip")
        .says("input register 3")
        .says("K8");
    assert!(!sim.end(Signal::SIGINT).stdout.contains("closed"));

    sandbox.write(
        "configs/real.yaml",
        sandbox.read(CONFIG).replace("VAL:", "x:").replace("VAR:", "VAL:").replace("x:", "VAR:"),
    );
    let (sim, _) = sandbox.sim("configs/real.yaml");
    sandbox
        .rigdx(&format!("probe {CONFIG} --switch --dwell 100ms"))
        .exits(1)
        .says("VAL and VAR are swapped");
    sim.assert_left_open();
}
