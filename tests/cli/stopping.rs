//! A stop is never lost, an opening depends on nothing, and a station has one owner.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::*;

const TCP: &str = "configs/testbed-tcp.yaml";
const ESTOP: (&str, &str) = ("timing:", "estop: {device: meter, discrete_input: 0}\ntiming:");

/// A simulator, and a daemon that has closed K1 and K4.
fn switched(edits: &[(&str, &str)]) -> (Sandbox, Process, Process) {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, edits);
    let (mut sim, _) = sandbox.sim(CONFIG);
    let daemon = sandbox.daemon(CONFIG);
    sandbox.json("switch K1=closed K4=closed");
    sim.expect("closed: K1, K4");
    (sandbox, sim, daemon)
}

fn recorded_trips(sandbox: &Sandbox) -> i64 {
    let query = r#"SELECT count(*) FROM events WHERE body LIKE '{"event":"tripped"%'"#;
    sandbox.store().query_row(query, [], |row| row.get(0)).unwrap()
}

fn await_latch(sandbox: &Sandbox, is_set: bool) {
    let deadline = std::time::Instant::now() + PATIENCE;
    let latches = || sandbox.path("records.db-latches").read_dir().into_iter().flatten();
    while latches().next().is_some() != is_set {
        assert!(std::time::Instant::now() < deadline);
        sandbox.http("GET", "/v1/status", "");
    }
}

#[test]
fn a_stop_acts_even_if_its_client_has_gone_before_it_is_read() {
    for (route, state) in [("stop", "tripped"), ("abort", "idle")] {
        let (sandbox, mut sim, daemon) = switched(&[]);
        daemon.signal(Signal::SIGSTOP);
        let request = post(route, "");
        UnixStream::connect(sandbox.path("socket")).unwrap().write_all(request.as_bytes()).unwrap();
        daemon.signal(Signal::SIGCONT);
        sandbox.await_status(|status| status["state"] == state);
        sim.expect("all open");
    }
}

#[test]
fn the_latch_outlives_the_daemon_and_only_a_reset_clears_it() {
    let (sandbox, sim, daemon) = switched(&[]);
    sandbox.json("stop");
    daemon.end(Signal::SIGKILL);
    sandbox.rigdx(&format!("run {CONFIG}")).exits(3).says("emergency stop").says("reset --config");
    sandbox.json(&format!("run {CONFIG} --mock"));
    let daemon = sandbox.daemon(CONFIG);
    sandbox.rigdx("switch K1=closed").exits(3).says("emergency stop from pid");
    sandbox.json("reset");
    daemon.end(Signal::SIGKILL);

    let daemon = sandbox.daemon(CONFIG);
    assert_eq!(sandbox.json("status")["state"], "idle");
    sandbox.json("stop");
    daemon.end(Signal::SIGTERM);
    sandbox.rigdx(&format!("reset --config {CONFIG}")).exits(0).says("emergency stop");
    assert_eq!(
        (recorded_trips(&sandbox), sim.assert_left_open().matches("closed: ").count()),
        (2, 1)
    );
    let (_sim, run) = sandbox.sim(CONFIG);
    sandbox.json(&run);
}

#[test]
fn the_latch_is_found_under_another_name_of_a_port_that_appears_late() {
    let (sandbox, _sim, daemon) = switched(&[]);
    sandbox.json("stop");
    daemon.end(Signal::SIGTERM);
    let _daemon = sandbox.daemon(&format!("{CONFIG} --link rs485=alias"));
    std::os::unix::fs::symlink(sandbox.path("tty"), sandbox.path("alias")).unwrap();
    sandbox.await_status(|status| status["online"] == true);
    sandbox.rigdx("switch K1=closed").exits(3).says("emergency stop from pid");
}

#[test]
fn a_port_that_appears_late_is_locked_under_its_other_name_too() {
    let (sandbox, _sim, daemon) = switched(&[]);
    daemon.end(Signal::SIGTERM);
    let _daemon = sandbox.daemon(&format!("{CONFIG} --link rs485=alias"));
    std::os::unix::fs::symlink(sandbox.path("tty"), sandbox.path("alias")).unwrap();
    sandbox.await_status(|status| status["online"] == true);
    sandbox.rigdx(&format!("run {CONFIG}")).exits(3).says("the station is in use");
}

#[test]
fn a_latch_whose_file_has_gone_is_written_again_by_a_stop_and_at_the_exit() {
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        let (sandbox, _sim, daemon) = switched(&[]);
        sandbox.json("stop");
        std::fs::remove_dir_all(sandbox.path("records.db-latches")).unwrap();
        if signal == Signal::SIGKILL {
            sandbox.json("stop");
        }
        daemon.end(signal);
        sandbox.rigdx(&format!("run {CONFIG}")).exits(3).says("still tripped from its daemon");
    }
}

#[test]
fn a_stop_says_so_if_the_disk_does_not_take_its_latch() {
    let (sandbox, mut sim, _daemon) = switched(&[]);
    sandbox.json("stop");
    sim.expect("all open");
    let latches = sandbox.path("records.db-latches").read_dir().unwrap();
    let latch = latches.last().unwrap().unwrap().path();
    sandbox.json("reset");
    // Opening it for writing waits for a reader.
    nix::unistd::mkfifo(&latch, nix::sys::stat::Mode::S_IRWXU).unwrap();
    sandbox.rigdx("stop").exits(3).says("a restart of the daemon would clear the trip");
}

#[test]
fn a_locked_store_does_not_lose_the_latch() {
    let (sandbox, _sim, daemon) = switched(&[]);
    let store = sandbox.store();
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    sandbox.json("stop");
    daemon.end(Signal::SIGKILL);
    drop(store);
    let _daemon = sandbox.daemon(CONFIG);
    sandbox.rigdx("switch K1=closed").exits(3).says("emergency stop from pid");
}

#[test]
fn a_trip_is_latched_while_the_record_of_an_earlier_one_waits_for_the_store() {
    let (sandbox, sim, _daemon) = switched(&[ESTOP]);
    sandbox.json("abort");
    let store = sandbox.store();
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    sandbox.json("stop");
    let _reset = sandbox.spawn("reset");
    await_latch(&sandbox, false);
    sim.signal(Signal::SIGUSR1);
    await_latch(&sandbox, true);
    assert_eq!(sandbox.json("status")["trip_kind"], "emergency_stop");
}

#[test]
fn a_stop_is_latched_while_an_opening_waits_for_a_silent_device() {
    // That opening outlasts the test's patience.
    let (sandbox, sim, _daemon) = switched(&[("timeout: 200ms", "timeout: 20s")]);
    sim.signal(Signal::SIGSTOP);
    let _abort = sandbox.connect("POST", "/v1/abort", "");
    sandbox.json("status");
    let _stop = sandbox.spawn("stop");
    await_latch(&sandbox, true);
    assert_eq!(sandbox.json("status")["trip"], Value::Null);
}

#[test]
fn a_board_that_cannot_be_read_back_trips_when_its_port_is_lost() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "rig.yaml",
        "version: 1\nname: one\nbuses: [g, m]\nsensors: {V: {type: voltage, bus: m}}
components: {G: {type: generator, bus: g}, K: {type: contactor, between: [g, m]}}",
    );
    sandbox.write(
        "blind.yaml",
        "version: 1\nrig: rig.yaml
links: {usb: {type: serial, port: /dev/rigdx-none, baud: 9600}, lan: {type: tcp, address: '127.0.0.1:0'}}
devices: {board: {link: usb, profile: lcus}, meter: {link: lan, unit: 1}}
contactors: {K: {device: board, channel: 1}}\nsensors: {V: {device: meter, discrete_input: 0}}",
    );
    // One simulator for each link, so that the board can go alone.
    let [(board, usb), (_meter, lan)] = ["usb=", "lan="].map(|link| {
        let (sim, run) = sandbox.sim("blind.yaml");
        (sim, run.split(' ').find(|word| word.starts_with(link)).unwrap().to_owned())
    });
    let _daemon = sandbox.daemon(&format!("blind.yaml --link {usb} --link {lan}"));
    sandbox.json("switch K=closed");
    board.end(Signal::SIGKILL);
    let status = sandbox.await_status(|status| status["state"] == "tripped");
    assert!(status["trip"].to_string().contains("may have dropped"), "{status}");
}

#[test]
fn a_reset_does_not_undo_a_stop_that_was_sent_after_it() {
    let (sandbox, _sim, daemon) = switched(&[]);
    for _ in 0..20 {
        sandbox.json("stop");
        daemon.signal(Signal::SIGSTOP);
        let requests = ["/v1/reset", "/v1/stop"].map(|route| sandbox.connect("POST", route, ""));
        daemon.signal(Signal::SIGCONT);
        requests.into_iter().for_each(|request| drop(std::io::read_to_string(request)));
        assert_eq!(sandbox.json("status")["state"], "tripped");
    }
}

#[test]
fn a_command_that_cannot_start_still_opens_the_rig() {
    for command in
        [format!("probe {CONFIG} --switch"), format!("daemon {CONFIG} --socket {CONFIG}")]
    {
        let (sandbox, mut sim, daemon) = switched(&[ESTOP]);
        daemon.end(Signal::SIGKILL);
        sim.signal(Signal::SIGUSR1);
        sim.expect("pressed");
        assert!(!sandbox.rigdx(&command).stderr.is_empty());
        sim.expect("all open");
    }
}

#[test]
fn every_trip_is_recorded_once_whoever_holds_the_rig() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &QUICK);
    sandbox.edit(CONFIG, &[ESTOP]);
    sandbox.write(
        "script.yaml",
        format!("version: 1\nconfig: {CONFIG}\ntrials: [inject: {{RL: degraded}}]"),
    );
    let (mut sim, _) = sandbox.sim(CONFIG);
    let mut alone = sandbox.spawn("campaign script.yaml --operator");
    alone.expect("Inject RL");
    sim.signal(Signal::SIGUSR1);
    alone.wait().exits(3);
    sim.signal(Signal::SIGUSR1);
    sim.expect("released");
    assert_eq!(recorded_trips(&sandbox), 1);

    let mut daemon = sandbox.daemon(&format!("{CONFIG} -vvv"));
    let mut campaign = sandbox.spawn("campaign script.yaml --operator");
    campaign.expect("Inject RL");
    sandbox.json("stop");
    campaign.wait().exits(3);
    sandbox.json("reset");
    assert_eq!(recorded_trips(&sandbox), 2);
    // From early in a run to after its end.
    for round in 1..=20 {
        while !daemon.expect("").contains("reset by") {}
        sandbox.json("start --detach --budget 1");
        (0..2 * round).for_each(|_| drop(daemon.expect("TRACE")));
        sandbox.http("POST", "/v1/stop", "");
        sandbox.json("reset");
        assert_eq!(recorded_trips(&sandbox), 2 + round);
    }
}

#[test]
fn every_signal_that_can_be_caught_opens_the_rig_or_does_nothing() {
    use Signal::*;
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[("settle: 50ms", "settle: 1h")]);
    let (mut sim, run) = sandbox.sim(CONFIG);
    let ignored = [
        SIGTSTP, SIGTTIN, SIGTTOU, SIGXFSZ, SIGPIPE, SIGILL, SIGFPE, SIGSEGV, SIGBUS, SIGCHLD,
        SIGURG, SIGWINCH,
    ];
    let ending = Signal::iterator()
        .filter(|s| !ignored.contains(s) && ![SIGKILL, SIGSTOP, SIGCONT].contains(s));
    for number in
        ending.map(|signal| signal as i32).chain([nix::libc::SIGRTMIN(), nix::libc::SIGRTMAX()])
    {
        let controller = sandbox.spawn(&run);
        sim.expect("closed: ");
        ignored.into_iter().for_each(|signal| controller.signal(signal));
        let mut kill = sandbox.prepare("sh");
        kill.args(["-c", &format!("kill -{number} {}", controller.pid())]);
        finish(kill).exits(0);
        sim.expect("all open");
        controller.wait().exits(128 + number);
    }
}

#[test]
fn the_rig_opens_before_a_damaged_store_is_refused_and_a_bad_file_says_that_it_did_not() {
    for command in [
        &format!("daemon {CONFIG}"),
        &format!("run {CONFIG}"),
        "campaign scripts/smoke.yaml --resume 1",
    ] {
        let (sandbox, mut sim, daemon) = switched(&[]);
        daemon.end(Signal::SIGKILL);
        let rig = sandbox.read("rigs/testbed.yaml");
        sandbox.write("rigs/testbed.yaml", "{");
        sandbox.rigdx(command).exits(2).says("outputs may be closed");
        sandbox.write("rigs/testbed.yaml", rig);
        sandbox.write("bad.db", "not a database, but long enough to be looked at as one".repeat(9));
        let refusal = sandbox.rigdx(&format!("{command} --db bad.db")).exits(2).says("corrupt");
        assert!(!refusal.stderr.contains("may be closed"));
        sim.expect("all open");
    }
}

#[test]
fn an_opening_overtakes_a_closing_that_waits_for_the_store_or_the_sensors() {
    for waits_for_store in [true, false] {
        let (sandbox, mut sim, _daemon) =
            switched(if waits_for_store { &[] } else { &[LONG_SETTLE] });
        let (store, mut events) = (sandbox.store(), sandbox.events());
        store.execute_batch(if waits_for_store { "BEGIN IMMEDIATE" } else { "" }).unwrap();
        let closing = sandbox.connect("POST", "/v1/switch", r#"{"contactors": {"K5": "closed"}}"#);
        if waits_for_store {
            events.find(|event| event["event"] == "intent");
        }
        sandbox.json("status");
        assert_eq!(sandbox.json("switch K1=open")["closed"], json!(["K4"]));
        assert!(std::io::read_to_string(closing).unwrap().contains("cut short"));
        drop(store);
        sandbox.json("abort");
        sim.expect("all open");
        assert!(!sim.assert_left_open().contains("K5"));
    }
}

#[test]
fn a_closing_whose_client_has_gone_is_dropped() {
    let (sandbox, sim, _daemon) = switched(&[]);
    let (store, mut events) = (sandbox.store(), sandbox.events());
    store.execute_batch("BEGIN IMMEDIATE").unwrap();
    let client = sandbox.spawn("switch K5=closed");
    events.find(|event| event["event"] == "intent");
    client.end(Signal::SIGKILL);
    let is_switched = |event: &Value| event["event"] == "switched";
    assert_eq!(events.find(is_switched).unwrap()["closed"], json!(["K1", "K4"]));
    drop(store);
    sandbox.json("switch K6=closed");
    sandbox.json("abort");
    assert!(!sim.assert_left_open().contains("K5"));
}

#[test]
fn a_client_that_loses_the_rig_says_why_and_exits_3() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[LONG_SETTLE]);
    let holding = |command| {
        let client = sandbox.spawn(command);
        sandbox.await_status(|status| status["closed"] != json!([]));
        client
    };
    for command in ["switch K1=closed --hold", "start"] {
        for (taker, why) in [("abort", "abort from pid"), ("stop", "emergency stop")] {
            let daemon = sandbox.daemon(&format!("{CONFIG} --mock"));
            let client = holding(command);
            sandbox.json(taker);
            client.wait().exits(3).says(why);
            sandbox.json("reset");
            daemon.end(Signal::SIGTERM);
        }
        let daemon = sandbox.daemon(&format!("{CONFIG} --mock"));
        let client = holding(command);
        daemon.end(Signal::SIGTERM);
        client.wait().exits(3).says("daemon");
    }
    let _daemon = sandbox.daemon(&format!("{CONFIG} --mock --manual-timeout 100ms"));
    sandbox.rigdx("switch K1=closed --hold").exits(3).says("timed out");
}

#[test]
fn a_networked_device_has_one_owner_however_it_is_spelled_and_a_gateway_has_several() {
    let sandbox = Sandbox::new();
    sandbox.edit(TCP, &[ANY_PORT]);
    let (_sim, run) = sandbox.sim(TCP);
    let (link, port) = run.rsplit(' ').next().unwrap().split_once("=127.0.0.1:").unwrap();
    let config = |unit: u8| {
        let name = format!("configs/unit{unit}.yaml");
        sandbox.write(
            &name,
            sandbox
                .read(TCP)
                .replace("unit: 1}", &format!("unit: {unit}}}"))
                .replace("200ms", "20ms"),
        );
        name
    };
    for (first, second, host, is_shared) in [
        (1, 1, "LOCALHOST", true),
        (1, 1, "127.1", true),
        (1, 1, "[::ffff:127.0.0.1]", true),
        (1, 255, "127.0.0.1", true),
        (0, 1, "localhost", true),
        (1, 7, "127.0.0.1", false),
    ] {
        let _owner = sandbox.daemon(&format!("{} --link {link}=127.0.0.1:{port}", config(first)));
        let other =
            sandbox.rigdx(&format!("run {} --link {link}={host}:0{port}", config(second))).exits(3);
        assert_eq!(
            other.stderr.contains("in use"),
            is_shared,
            "{first} {second} {host}: {}",
            other.stderr
        );
    }
}

/// The status code of the next answer on a connection that stays open.
fn next_answer(connection: &mut BufReader<UnixStream>) -> u16 {
    let head = connection.lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let head: Vec<String> = head.collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap();
    connection.read_exact(&mut vec![0; length.parse().unwrap()]).unwrap();
    head[0][9..12].parse().unwrap()
}

fn post(route: &str, body: &str) -> String {
    format!(
        "POST /v1/{route} HTTP/1.1\r\nHost: rigdx\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

#[test]
fn a_reset_that_waits_behind_another_request_does_not_undo_a_later_stop() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[("dead_time: 30ms", "dead_time: 50s")]);
    let (_sim, _) = sandbox.sim(CONFIG);
    let _daemon = sandbox.daemon(CONFIG);
    let stream = UnixStream::connect(sandbox.path("socket")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut connection = BufReader::new(stream);
    let requests = post("switch", r#"{"contactors": {"K1": "closed"}}"#) + &post("reset", "");
    connection.get_mut().write_all(requests.as_bytes()).unwrap();
    sandbox.await_status(|status| status["state"] == "manual");
    sandbox.json("stop");
    assert!(next_answer(&mut connection) != 200 && next_answer(&mut connection) != 200);
    assert_eq!(sandbox.json("status")["state"], "tripped");

    // One that is sent afterwards works on the same connection, even after a stop of its own.
    for route in ["stop", "reset"] {
        connection.get_mut().write_all(post(route, "").as_bytes()).unwrap();
        assert_eq!(next_answer(&mut connection), 200);
    }
    assert_eq!(sandbox.json("status")["state"], "idle");
}

#[test]
fn a_stop_acts_behind_a_request_that_is_still_being_answered() {
    let hold = post("switch", r#"{"contactors": {"K1": "closed"}, "hold": true}"#);
    for (route, state) in [("stop", "tripped"), ("abort", "idle")] {
        let sandbox = Sandbox::new();
        let (mut sim, _) = sandbox.sim(CONFIG);
        let _daemon = sandbox.daemon(CONFIG);
        let mut stream = UnixStream::connect(sandbox.path("socket")).unwrap();
        stream.write_all(hold.as_bytes()).unwrap();
        sim.expect("closed: K1");
        stream.write_all((post("status", "") + &post(route, "")).as_bytes()).unwrap();
        sim.expect("all open");
        sandbox.await_status(|status| status["state"] == state);
    }
}

#[test]
fn a_closing_is_dropped_when_its_client_hangs_up_behind_another_request() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[("dead_time: 30ms", "dead_time: 59s")]);
    let (sim, _) = sandbox.sim(CONFIG);
    let _daemon = sandbox.daemon(CONFIG);
    let mut stream = UnixStream::connect(sandbox.path("socket")).unwrap();
    let requests = post("switch", r#"{"contactors": {"K1": "closed"}}"#) + &post("reset", "");
    stream.write_all(requests.as_bytes()).unwrap();
    sandbox.await_status(|status| status["state"] == "manual");
    drop(stream);
    sandbox.await_status(|status| status["state"] == "idle");
    assert!(!sim.end(Signal::SIGTERM).stdout.contains("closed: "));
}

#[test]
fn a_reset_that_began_before_a_press_does_not_clear_it() {
    let (sandbox, sim, _daemon) = switched(&[ESTOP]);
    let mut connection = BufReader::new(UnixStream::connect(sandbox.path("socket")).unwrap());
    connection.get_mut().write_all(post("reset", "{}").trim_end_matches('}').as_bytes()).unwrap();
    sandbox.json("abort");
    sim.signal(Signal::SIGUSR1);
    let polls = |status: &Value| status["links"][0]["requests"].as_u64().unwrap();
    let pressed = polls(&sandbox.await_status(|status| status["state"] == "tripped"));
    sim.signal(Signal::SIGUSR1);
    sandbox.await_status(|status| polls(status) > pressed + 10);
    connection.get_mut().write_all(b"}").unwrap();
    assert_eq!(next_answer(&mut connection), 409);
    sandbox.json("reset");
}

#[test]
fn a_press_is_latched_although_the_store_cannot_be_opened() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[ESTOP]);
    let (mut sim, _) = sandbox.sim(CONFIG);
    sim.signal(Signal::SIGUSR1);
    sim.expect("pressed");
    let store = sandbox.store();
    store.execute_batch("BEGIN EXCLUSIVE").unwrap();
    sandbox.rigdx(&format!("daemon {CONFIG}")).exits(3).says("locked");
    drop(store);
    sim.signal(Signal::SIGUSR1);
    sim.expect("released");
    sandbox.rigdx(&format!("run {CONFIG}")).exits(3).says("still tripped from its daemon");
}

#[test]
fn a_request_that_began_before_a_stop_or_an_abort_closes_nothing_after_it() {
    let sandbox = Sandbox::new();
    let (sim, _) = sandbox.sim(CONFIG);
    let _daemon = sandbox.daemon(CONFIG);
    let switch = post("switch", r#"{"contactors": {"K1": "closed"}}"#);
    for (request, commands) in [
        (&switch, &["abort"][..]),
        (&switch, &["stop", "reset"]),
        (&switch, &["abort", "switch K2=closed"]),
        (&post("step", "{}"), &["abort", "start --step --detach"]),
    ] {
        let (first, last) = request.as_bytes().split_at(request.len() - 1);
        let mut connection = BufReader::new(UnixStream::connect(sandbox.path("socket")).unwrap());
        connection.get_mut().write_all(first).unwrap();
        commands.iter().for_each(|command| drop(sandbox.json(command)));
        connection.get_mut().write_all(last).unwrap();
        assert_eq!(next_answer(&mut connection), 503);
    }
    sandbox.json("abort");
    assert!(!sim.assert_left_open().contains("K1"));
}

#[test]
fn a_reset_that_waits_for_a_starting_daemon_does_not_clear_a_later_press() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[ESTOP]);
    let (mut sim, _) = sandbox.sim(CONFIG);
    let store = sandbox.store();
    store.execute_batch("BEGIN EXCLUSIVE").unwrap();
    let mut daemon = sandbox.spawn(&format!("daemon {CONFIG} -vvv"));
    daemon.expect("> ");
    let mut connection = BufReader::new(UnixStream::connect(sandbox.path("socket")).unwrap());
    connection.get_mut().write_all(post("reset", "").as_bytes()).unwrap();
    sim.signal(Signal::SIGUSR1);
    daemon.expect("tripped");
    sim.signal(Signal::SIGUSR1);
    sim.expect("released");
    // The requests that these lines are of take longer than a prompt connection may wait.
    (0..12).for_each(|_| drop(daemon.expect("> ")));
    drop(store);
    assert_eq!(next_answer(&mut connection), 409);
    sandbox.json("reset");
}

#[test]
fn a_request_that_began_before_the_stop_input_was_pressed_closes_nothing_after_the_reset() {
    let sandbox = Sandbox::new();
    sandbox.edit(CONFIG, &[ESTOP]);
    let (mut sim, _) = sandbox.sim(CONFIG);
    let _daemon = sandbox.daemon(CONFIG);
    let request = post("switch", r#"{"contactors": {"K1": "closed"}}"#);
    let (first, last) = request.as_bytes().split_at(request.len() - 1);
    let mut connection = BufReader::new(UnixStream::connect(sandbox.path("socket")).unwrap());
    connection.get_mut().write_all(first).unwrap();
    sim.signal(Signal::SIGUSR1);
    sandbox.await_status(|status| status["state"] == "tripped");
    sim.signal(Signal::SIGUSR1);
    sim.expect("released");
    // A poll that is under way may still find it pressed.
    assert!((0..20).any(|_| sandbox.rigdx("reset").code == 0));
    connection.get_mut().write_all(last).unwrap();
    assert_eq!(next_answer(&mut connection), 503);
}
