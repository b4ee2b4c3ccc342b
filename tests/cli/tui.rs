//! The UI in a pseudo-terminal.

use nix::sys::signal::Signal;

use crate::screen::Screen;
use crate::support::*;

#[test]
fn the_demo_goes_through_inject_diagnose_stop_reset_and_quit() {
    let sandbox = Sandbox::new();
    let mut screen = Screen::start(&sandbox, "demo");
    screen.shows(&["IDLE", "MOCK", "a secret fault", "(G) GL", "[ ] K8", "VDR [0."]);
    screen.press("ijjj\r");
    screen.shows(&["mock: GL degraded"]);
    screen.press("s");
    screen.shows(&["RUNNING", "[■] K1", "V≈]"]);
    screen.shows(&["IDLE", "GL is degraded", "Injected: GL degraded", "GL !"]);
    screen.press("t\r");
    screen.shows(&["MANUAL", "[■] K1"]);
    screen.press("?");
    screen.shows(&["EMERGENCY STOP"]);
    screen.press(" ");
    screen.shows(&["TRIPPED", "emergency stop", "[ ] K1", "not held"]);
    screen.press("s");
    screen.shows(&["Not done", "r resets"]);
    screen.press("r");
    screen.shows(&["IDLE"]);
    screen.press("4");
    screen.shows(&["MOCK diagnosis", "MOCK manual"]);
    screen.press("j\r");
    screen.shows(&["Run 1 (diagnosis"]);
    screen.quit();
    assert!(!sandbox.path("records.db").exists());
}

#[test]
fn the_ui_goes_stale_with_its_daemon_and_comes_back() {
    let sandbox = Sandbox::new();
    let mut screen = Screen::start(&sandbox, "tui");
    screen.shows(&["STALE", "no daemon"]);
    let daemon = sandbox.daemon("configs/testbed.yaml --mock");
    screen.shows(&["IDLE", "[ ] K1"]);
    daemon.signal(Signal::SIGSTOP);
    screen.shows(&["STALE", "[?] K1"]);
    daemon.end(Signal::SIGKILL);
    let _daemon = sandbox.daemon("configs/paper-small.yaml --mock");
    screen.shows(&["IDLE", "[ ] C1"]);
    screen.press("t\r");
    screen.shows(&["MANUAL"]);
    screen.quit();
    sandbox.await_status(|status| {
        status["state"] == "idle" && status["closed"] == serde_json::json!([])
    });
}

#[test]
fn without_a_terminal_the_demo_prints_one_diagnosis_from_any_folder() {
    let (sandbox, empty) = (Sandbox::new(), tempfile::tempdir().unwrap());
    let mut command = sandbox.command("demo");
    command.current_dir(empty.path());
    let output =
        finish(command).exits(0).says(" 1. close").says("%  RL dead\n").says("VAR stuck_low");
    assert!(!output.stdout.contains('\x1b') && empty.path().read_dir().unwrap().count() == 0);
    sandbox.rigdx("tui").exits(2).says("needs a terminal");
}

#[test]
fn a_check_by_hand_is_answered_in_volts_and_the_list_of_runs_shows_the_whole_finding() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.daemon("configs/testbed-metered.yaml --mock --inject K4=stuck_open");
    let mut screen = Screen::start(&sandbox, "tui");
    screen.shows(&["IDLE"]);
    screen.press("s");
    screen.shows(&["IDLE", "RL or K4 is faulty", "K4 closed, measure"]);
    screen.press("c");
    screen.shows(&["THE RIG IS LIVE", "With K1 and K4 closed, measure feed_l."]);
    screen.press("\r0.2\r");
    screen.shows(&["IDLE", "K4 is stuck open", "run 2"]);
    screen.press("4");
    screen.shows(&["RL or K4 is faulty; these sensors cannot tell which"]);
    screen.quit();
}

#[test]
fn a_stop_holds_whatever_is_typed_in_the_same_burst() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.daemon("configs/testbed.yaml --mock");
    for keys in [" q", " \x03", "r q", "rs q", "\x1b[5 q"].repeat(3) {
        sandbox.rigdx("reset").exits(0);
        sandbox.rigdx(if keys.starts_with('r') { "stop" } else { "switch K1=closed" }).exits(0);
        let mut screen = Screen::start(&sandbox, "tui");
        screen.shows(&["] K1"]);
        screen.press(keys);
        assert_eq!(screen.exit_code(), Some(0));
        let status = sandbox.await_status(|_| true);
        assert_eq!(status["trip_kind"], "emergency_stop", "{keys:?}");
    }
}

#[test]
fn a_stop_that_fails_as_the_ui_is_quit_is_reported() {
    let sandbox = Sandbox::new();
    let mut screen = Screen::start(&sandbox, "tui");
    screen.shows(&["no daemon"]);
    screen.press(" q");
    screen.until(|screen| {
        !screen.alternate_screen() && screen.contents().contains("THE STOP FAILED")
    });
    assert_eq!(screen.exit_code(), Some(3));
}
