//! `watch`, and the daemon's alarms.

use std::fmt::Write as _;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::screen::Screen;
use crate::support::*;

const METERED: &str = "configs/testbed-metered.yaml";

/// A Modbus TCP device on which a PLC has closed K1. Gives its address, and every function that
/// it is sent.
fn device(val: Arc<AtomicU16>) -> (String, Arc<Mutex<Vec<u8>>>) {
    let (listener, functions) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Vec<u8>>>::default());
    let (address, heard) = (listener.local_addr().unwrap().to_string(), functions.clone());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let mut head = [0; 7];
            while stream.read_exact(&mut head).is_ok() {
                let mut request = vec![0; usize::from(head[5]) - 1];
                stream.read_exact(&mut request).unwrap();
                heard.lock().unwrap().push(request[0]);
                let data = match request[0] {
                    1 => [1, 0][..usize::from(request[4]).div_ceil(8)].to_vec(),
                    _ => [val.load(Relaxed), 0, 0, 0].map(u16::to_be_bytes).concat(),
                };
                head[5] = data.len() as u8 + 3;
                let _ =
                    stream.write_all(&[&head[..], &[request[0], data.len() as u8], &data].concat());
            }
        }
    });
    (address, functions)
}

#[test]
fn watch_raises_and_clears_an_alarm_and_the_device_hears_nothing_but_reads() {
    let (sandbox, val) = (Sandbox::new(), Arc::new(AtomicU16::new(0)));
    let (address, functions) = device(val.clone());
    sandbox.edit(
        "configs/testbed-tcp.yaml",
        &[("unit: 1}", "unit: 1, profile: wago-750, watchdog: 1s}")],
    );
    let mut watch = sandbox.spawn(&format!("watch configs/testbed-tcp.yaml --link lan={address}"));
    watch.expect("ALARM    VAL disagrees: GL d");
    val.store(2400, Relaxed);
    watch.expect("cleared");
    watch.end(Signal::SIGINT).exits(1).says("1 alarm in");
    let functions = functions.lock().unwrap();
    assert!(functions.len() > 10 && functions.iter().all(|function| [1, 4].contains(function)));
    assert!(!sandbox.path("records.db").exists());
}

#[test]
fn watch_exits_0_on_a_healthy_rig_and_says_what_it_cannot_watch() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.json(&format!("watch {CONFIG} --mock --for 10min --wire noise=2%"))["alarms"],
        json!([])
    );
    sandbox.rigdx(&format!("watch {CONFIG} --mock --for 5s --inject K1=stuck_closed")).exits(1);
    sandbox.rigdx(&format!("watch {CONFIG}")).exits(3);
    sandbox.edit(CONFIG, &[("retries: 2", "retries: 2, start_delay: 2s")]);
    sandbox.rigdx(&format!("watch {CONFIG}")).exits(2).says("restarts it");
}

/// The left rectifier dies at 6 s.
fn recording(time: impl Fn(f64) -> String) -> String {
    let mut text = "time,K1,K2,K3,K4,K5,K6,K7,K8,VAL,VAR,VDL,VDR\n".to_owned();
    for row in 0..20 {
        let (on, vdl) = (u8::from(row >= 4), if (4..12).contains(&row) { 28.125 } else { 0.125 });
        let val = 24.125 * f64::from(on);
        writeln!(
            text,
            "{},{on},0,0,{on},0,{on},0,0,{val},0.0,{vdl},0.0",
            time(f64::from(row) / 2.0)
        )
        .unwrap();
    }
    text
}

fn replayed(sandbox: &Sandbox, content: impl AsRef<[u8]>) -> Output {
    sandbox.write("log.csv", content);
    sandbox.rigdx(&format!("watch {METERED} --from log.csv --json"))
}

#[test]
fn a_recording_gives_the_same_alarm_however_it_was_saved() {
    let (sandbox, plain) = (Sandbox::new(), recording(|time| time.to_string()));
    let stamped = recording(|time| format!("2030-01-31 10:00:{time:04.1}"));
    let german = |text: &str| text.replace(',', ";").replace('.', ",");
    let wide = format!("\u{feff}{}", plain.replace(',', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let variants: [Vec<u8>; 12] = [
        format!("\u{feff}Rig 4, night shift\r\n\r\n{}", plain.replace('\n', "\r\n")).into(),
        [b"Pr\xfcfstand\n", german(&plain).as_bytes()].concat(),
        plain.replace('\n', "\r").into(),
        wide,
        plain
            .replace("time", "Time [s]")
            .replace("VDL", "vdl (V)")
            .replace(",1,", ", TRUE ,")
            .into(),
        recording(|time| (time * 1e3).to_string()).replace("VDR\n", "VDR\nms\n").into(),
        german(&stamped).replace("2030-01-31 ", "31.01.2030;").replace("time", "Date;Time").into(),
        stamped
            .replace("time", "Date/Time")
            .replace("VDR\n", "VDR\nhh:mm:ss,,,,,,,,,V AC,V AC,[V],-\n")
            .into(),
        format!("{stamped}End of data\n").into(),
        recording(|time| (time * 1e3).to_string()).replace("time", "time_ms").into(),
        plain.replace("\n3,1,0,0,1,0,1,0,0,24.125,", "\n3,1,0,0,1,0,1,0,0,+OVER,").into(),
        // A logger that writes a command only when it changes, and misses a sample.
        plain.replace("\n3,1,0,0,1,0,1,0,0,24.125,", "\n3,,,,,,,,,NaN,").into(),
    ];
    for content in variants {
        let alarms = &replayed(&sandbox, &content).exits(1).json()["alarms"];
        let found = json!([
            alarms[0]["time"],
            alarms[0]["sensors"],
            alarms[0]["explanations"][0]["faults"],
            alarms[1]
        ]);
        assert_eq!(
            found,
            json!([6.5, ["VDL"], {"RL": "dead"}, null]),
            "{}",
            String::from_utf8_lossy(&content)
        );
    }
}

#[test]
fn a_recording_that_cannot_be_read_for_sure_is_refused_with_its_line() {
    let (sandbox, plain) = (Sandbox::new(), recording(|time| time.to_string()));
    for (old, new, message) in [
        (",K8,", ",K9,", "log.csv:1: the contactor `K8` has no column"),
        ("VAL", "VAL (mV)", "`VAL` is in mV here"),
        ("VAL", "VAL (A)", "`VAL` is in A here"),
        ("VDR\n", "VDR\ns,,,,,,,,,V,V,mV,V\n", "log.csv:2: `VDL` is in mV here"),
        ("time", "time (ticks)", "`ticks` is no unit of time"),
        ("\n0,0,", "\nnoon,0,", "log.csv:2: `noon` is no time"),
        ("\n3,1,", "\n3,2,", "log.csv:8: in the column `K1`: expected 0 or 1, found `2`"),
        ("\n3,", "\n#DIV/0!,", "log.csv:8: `#DIV/0!` is no time"),
        ("\n3,", "\n1,", "log.csv:8: the time goes back"),
        ("\n3,1,0,0,1,0,1,0,0,24.125", "\n3,1,0,0,1,0,1,0,0,\"24,125\"", "`24,125` is ambiguous"),
        ("28.125,0.0", "28,125,0,0", "stands under no heading"),
    ] {
        replayed(&sandbox, plain.replace(old, new)).exits(2).says(message);
    }
    replayed(&sandbox, recording(|time| (46000.0 + time / 86400.0).to_string()))
        .exits(2)
        .says("in seconds?");
    replayed(&sandbox, format!("{plain}\"{}", plain.repeat(4000))).exits(2).says("quote");
}

#[test]
fn neither_a_coarse_clock_nor_a_fine_count_since_1970_makes_settling_look_like_a_fault() {
    let clocks: [fn(u64) -> u64; 4] = [
        |ms| ms / 1000,
        |ms| 1_900_000_000_000 + ms,
        |ms| (1_900_000_000_000 + ms) * 1000,
        |ms| (1_900_000_000_000 + ms) * 1_000_000,
    ];
    for clock in clocks {
        // K1 closes late in one second, its bus follows early in the next, and GL dies at 5 s.
        let row = |ms| {
            let (k1, val) = (u8::from(ms >= 1990), if (2035..5000).contains(&ms) { 24 } else { 0 });
            format!("{},{k1},0,0,0,0,0,0,0,{val},0,0,0\n", clock(ms))
        };
        let rows: String = (0..7000).step_by(10).map(row).collect();
        let found = replayed(
            &Sandbox::new(),
            format!("time,K1,K2,K3,K4,K5,K6,K7,K8,VAL,VAR,VDL,VDR\n{rows}"),
        );
        let alarms = &found.exits(1).json()["alarms"];
        assert_eq!((alarms[0]["since"].as_f64().unwrap() % 100.0).round(), 5.0, "{alarms}");
    }
}

#[test]
fn no_alarm_comes_with_a_warning_of_a_blind_sensor_and_of_commands_that_break_an_interlock() {
    let rows: String = (0..9).map(|time| format!("{time},1,1,1,0,0,0,0,0,24,24,#N/A,\n")).collect();
    let header = "time,K1,K2,K3,K4,K5,K6,K7,K8,VAL,VAR,VDL,VDR";
    assert_eq!(
        replayed(&Sandbox::new(), format!("{header}\n{rows}")).exits(0).json()["warnings"],
        json!([
            "at 0.00 s, the commands themselves break `never_parallel: [GL, GR]`",
            "VDL has no value in 100% of its samples",
            "VDR has no sample"
        ])
    );
}

#[test]
fn the_daemon_notices_a_weld_while_idle_and_tells_everyone() {
    let sandbox = Sandbox::new();
    let _daemon = sandbox.daemon(&format!("{METERED} --mock"));
    let (mut screen, mut events) = (Screen::start(&sandbox, "tui"), sandbox.events());
    screen.shows(&["IDLE", "▅"]);
    sandbox.http("POST", "/v1/inject", r#"{"faults": {"K1": "stuck_closed"}}"#);
    let raised = events.find(|event| event["event"] == "alarm").unwrap();
    let status = sandbox.json("status");
    assert_eq!((&status["alarm"], &status["suspects"]), (&raised["alarm"], &json!(["K1"])));
    assert_eq!((&status["alarm"]["sensors"], &status["state"]), (&json!(["VAL"]), &json!("idle")));
    sandbox.rigdx("switch K2=closed K3=closed").exits(2).says("from an alarm");
    screen.shows(&["ALARM", "VAL disagrees", "V]≠", "Press s"]);
    screen.press("s");
    screen.shows(&["K1 is welded"]);
    sandbox.http("POST", "/v1/inject", "{}");
    events.find(|event| event["event"] == "alarm_cleared").unwrap();
    assert_eq!(sandbox.json("status")["alarm"], Value::Null);
    let runs = sandbox.json("runs list --all");
    let record = runs.as_array().unwrap().iter().find(|run| run["kind"] == "alarm").unwrap();
    sandbox.rigdx(&format!("runs show {}", record["id"])).exits(0).says("ALARM: VAL disagrees");
    screen.quit();
}

#[test]
fn a_weld_that_breaks_an_interlock_under_manual_control_trips_the_station() {
    let sandbox = Sandbox::new();
    sandbox.edit(
        "rigs/testbed.yaml",
        &[("interlocks:", "  P3: {type: position, of: K3}\ninterlocks:")],
    );
    sandbox.edit(CONFIG, &[("injectors:", "  P3: {device: meter, discrete_input: 0}\ninjectors:")]);
    let _daemon = sandbox.daemon(&format!("{CONFIG} --mock"));
    sandbox.rigdx("switch K1=closed K2=closed").exits(0);
    sandbox.http("POST", "/v1/inject", r#"{"faults": {"K3": "stuck_closed"}}"#);
    let status = sandbox
        .await_status(|status| status["state"] == "tripped" && status["closed"] == json!([]));
    assert_eq!(status["trip_kind"], "interlock");
    assert!(status["trip"].as_str().unwrap().contains("never_parallel"));
}
