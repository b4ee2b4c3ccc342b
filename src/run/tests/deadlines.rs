//! `max_closed`, judged by the simulator.

use tokio_util::sync::CancellationToken;

use super::*;
use crate::gate::Occasion;
use crate::record::Event;
use crate::run::Run;

#[tokio::test(start_paused = true)]
async fn the_device_of_a_contactor_with_max_closed_is_opened_first() {
    let edits = [
        ("x-volts:", "  other: {link: lan, unit: 2}\nx-volts:"),
        ("KPRE: {device: io", "KPRE: {device: other"),
    ];
    let lab = Lab::new(&edited("battery-unit", &edits), Mode::Once).await;
    sleep(millis(10_000)).await;
    lab.close("KN KPRE").await;
    let mut notices = lab.sim.notices();
    lab.station.trip(TripKind::Link.because("test")).await.unwrap();
    assert!(
        matches!(notices.try_recv(), Ok(crate::sim::Notice::Outputs(closed)) if closed == ["KN"])
    );
}

#[tokio::test(start_paused = true)]
async fn the_owner_opens_a_contactor_in_time_whatever_else_is_going_on() {
    for wire in ["", "drop=30%"] {
        let lab = Lab::new(
            &edited("battery-unit", &[("5024\"", "5024\", timeout: 40ms, retries: 8")]),
            Mode::Service,
        )
        .await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Manual).await.unwrap();
        switch(&lab, &mut session, "KN KPRE").await.unwrap();
        lab.spoil(wire, 1);
        sleep(millis(2400)).await;
        assert_eq!(lab.sim.closed(), lab.action("KN KPRE"));
        sleep(millis(600)).await;
        assert!(!lab.sim.closed().closes(1));
        lab.station.ready().await.unwrap();
        assert_eq!(
            (lab.sim.take_violations(), lab.sim.is_open(), session.note_overdue()),
            (vec![], true, Some("KPRE".into()))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_whose_operator_is_slow_goes_to_rest_and_plans_anew() {
    let (lab, overdue) =
        (Lab::new(&edited("battery-unit", &[]), Mode::Once).await, std::sync::Mutex::new(0));
    let (approve, approvals) = tokio::sync::mpsc::channel(1);
    let observer = |event: &Event| match event {
        Event::Overdue { .. } => *overdue.lock().unwrap() += 1,
        Event::Proposed(_) if *overdue.lock().unwrap() > 0 || !lab.sim.closed().closes(1) => {
            approve.try_send(()).unwrap()
        }
        _ => {}
    };
    let run = Run { approvals: Some(approvals), ..Run::new(&CancellationToken::new()) };
    let ending = run.diagnose(lab.session(&observer)).await.report.ending;
    assert_eq!(
        (ending.stop, ending.violations, *overdue.lock().unwrap()),
        (Some(Stop::Confident), vec![], 1)
    );
}

#[tokio::test(start_paused = true)]
async fn the_way_back_waits_for_a_bus_to_discharge_and_starts_in_time_for_that() {
    let rig = "version: 1\nname: earthed\nbuses: [a, link, earth, fan]\ncomponents:
  G: {type: battery, bus: a}
  K: {type: contactor, between: [a, link]}
  KE: {type: contactor, between: [link, earth], normally_closed: true}
  KF: {type: contactor, between: [a, fan], max_closed: 10s}
sensors: {V: {type: voltage, bus: link, reads: level}}
interlocks: [{close: KE, only_if: {link: dead}}, {open: KF, only_if: {KE: closed}}]";
    let rig = crate::rig::testing::parse(rig);
    let mut config = wired(&rig);
    config.sensors[0].settle_off = Duration::from_secs(2);
    let lab = Lab::new(&config, Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    switch(&lab, &mut session, "K KF").await.unwrap();
    let (mut notices, mut times) = (lab.sim.notices(), Vec::new());
    while !lab.sim.is_open() {
        notices.recv().await;
        times.push(Instant::now());
    }
    assert!(times.len() == 3 && times[1] - times[0] >= Duration::from_secs(2), "{times:?}");
    assert_eq!(lab.sim.take_violations(), [""; 0]);
}

#[tokio::test(start_paused = true)]
async fn no_step_is_taken_whose_way_back_a_max_closed_would_cut_short() {
    let rig = crate::rig::testing::parse(
        "version: 1\nname: late\nbuses: [g, a, b, out]\nsensors: {V: {type: voltage, bus: out}}
interlocks: [{open: T, only_if: {K: open}}, {open: K, only_if: {out: dead}}]\ncomponents:
  G: {type: generator, bus: g}
  T: {type: contactor, between: [g, a], max_closed: 4s}
  K: {type: contactor, between: [a, b]}
  L: {type: contactor, between: [b, out]}",
    );
    let config = rewired(&rig, &[("input: 0", "input: 0, settle_off: 1s")]);
    for (moment, wire) in (0..3400)
        .step_by(50)
        .flat_map(|ms| ["", "linger@2", "linger@3", "linger@4"].map(|wire| (ms, wire)))
    {
        let lab = Lab::new(&config, Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        switch(&lab, &mut session, "T").await.unwrap();
        sleep(millis(moment)).await;
        // A write that is in doubt holds the next step up for longer than was allowed for.
        if !wire.is_empty() {
            lab.spoil(wire, 0);
            let _ = session.switch(lab.action("T L"), SensorSet::MAX).await;
        }
        let answer = session.switch(lab.action("T K L"), SensorSet::MAX).await;
        let answer = answer.ok().map(|answer| answer.map_err(|refusal| refusal.cause));
        match (moment, wire) {
            (..=2000, "") => assert_eq!(answer, Some(Ok(())), "{moment}"),
            (2900.., "") => {
                assert_eq!(answer, Some(Err(Cause::NoTime("T".into()))), "{moment}")
            }
            _ => {}
        }
        sleep(millis(5000)).await;
        let violations = session.open(Ok(Stop::Aborted)).await.violations;
        assert_eq!(violations, [""; 0], "{moment} {wire}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_max_closed_leaves_time_for_the_way_back_on_a_slow_line_and_beside_a_silent_meter() {
    let line = ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 4800");
    let stop = ("sensors:", "estop: {device: io, discrete_input: 7}\nsensors:");
    let meter = [
        FAR[0],
        ("devices: {", "devices: {far: {link: b, unit: 1, silent_when_dead: true}, "),
        ("VZ: {device: io, discrete_input", "VZ: {device: far, proper: [20, 30], input_register"),
    ];
    let scattered = [
        line,
        ("coil: 4", "coil: 8"),
        ("coil: 3", "coil: 6"),
        ("coil: 2", "coil: 4"),
        ("coil: 1", "coil: 2"),
    ];
    let (along, last) = ("", ", {open: T, only_if: {B: open}}");
    for (edits, rule) in [
        (&[line][..], along),
        (&[line, stop], along),
        (&[line, stop], last),
        (&meter, last),
        (&scattered, last),
    ] {
        for most in (9000..9400).step_by(50) {
            let rig = crate::rig::testing::parse(&format!(
                "version: 1\nname: chain\nbuses: [g, a, b, c, t, z]
sensors: {{VC: {{type: voltage, bus: c}}, VZ: {{type: voltage, bus: z}}}}
interlocks: [{{open: A, only_if: {{B: open}}}}, {{open: B, only_if: {{C: open}}}}{rule}]\ncomponents:
  G: {{type: generator, bus: g}}
  A: {{type: contactor, between: [g, a]}}
  B: {{type: contactor, between: [a, b]}}
  C: {{type: contactor, between: [b, c]}}
  Z: {{type: contactor, between: [g, z]}}
  T: {{type: contactor, between: [g, t], max_closed: {most}ms}}"
            ));
            let lab = Lab::new(&rewired(&rig, edits), Mode::Service).await;
            let mut session = lab.session(&|_| {});
            session.begin(Occasion::Run).await.unwrap();
            for closed in ["A B C", "A B C T"] {
                switch(&lab, &mut session, closed).await.unwrap();
            }
            sleep(millis(20_000)).await;
            let seen = (lab.sim.is_open(), lab.sim.take_violations());
            assert_eq!(seen, (true, vec![]), "{edits:?}{rule} {most}");
        }
    }
}

#[test]
fn a_max_closed_shorter_than_a_step_is_refused() {
    let error = try_edited("battery-unit", &[("settle: 500ms", "settle: 2900ms")]).err().unwrap();
    assert!(error.to_string().contains("the `max_closed` of KPRE is 3.0 s"), "{error}");
}

#[tokio::test(start_paused = true)]
async fn on_a_board_that_takes_one_relay_at_a_time_the_timed_one_goes_first() {
    let contactor = |n| format!("  K{n}: {{type: contactor, between: [g, b{n}]}}\n");
    let rig = crate::rig::testing::parse(&format!(
        "version: 1\nname: many\nbuses: [g, m, b0, b1, b2, b3, b4, b5, b6]
sensors: {{V: {{type: voltage, bus: m}}}}\ncomponents:\n  G: {{type: generator, bus: g}}
{}  T: {{type: contactor, between: [g, m], max_closed: 2s}}",
        (0..7).map(contactor).collect::<String>()
    ));
    let board = [
        ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 9600"),
        ("unit: 1", "unit: 1, write_function: 5, gap: 50ms"),
    ];
    let lab = Lab::new(&rewired(&rig, &board), Mode::Once).await;
    lab.close("K0 K1 K2 K3 K4").await;
    lab.close("K0 K1 K2 K3 K4 T").await;
    sleep(millis(5000)).await;
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
}

#[tokio::test(start_paused = true)]
async fn there_is_time_to_read_each_register_that_has_to_be_written_back() {
    let contactor = |n| format!("  T{n}: {{type: contactor, between: [g, m], max_closed: 9s}}\n");
    let rig = crate::rig::testing::parse(&format!(
        "version: 1\nname: many\nbuses: [g, m]\nsensors: {{V: {{type: voltage, bus: m}}}}
components:\n  G: {{type: generator, bus: g}}\n{}",
        (0..8).map(contactor).collect::<String>()
    ));
    let board = [
        ("coil: ", "bit: 0, holding_register: "),
        ("unit: 1", "unit: 1, mask_write: false, gap: 100ms"),
    ];
    let lab = Lab::new(&rewired(&rig, &board), Mode::Once).await;
    lab.close("T7").await;
    lab.close("T0 T1 T2 T3 T4 T5 T6 T7").await;
    sleep(millis(12_000)).await;
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_long_read_of_the_sensors_does_not_hold_a_contactor_past_its_time() {
    let sensor = |n| format!("  V{n}: {{type: voltage, bus: m, reads: level}}\n");
    for most in (9000..9700).step_by(50) {
        let rig = crate::rig::testing::parse(&format!(
            "version: 1\nname: many\nbuses: [g, m]\nsensors:\n{}components:
  G: {{type: generator, bus: g}}
  T: {{type: contactor, between: [g, m], max_closed: {most}ms}}",
            (0..120).map(sensor).collect::<String>()
        ));
        let line = ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 4800");
        let lab = Lab::new(&rewired(&rig, &[line]), Mode::Service).await;
        lab.close("T").await;
        sleep(millis(12_000)).await;
        assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]), "{most}");
    }
}
