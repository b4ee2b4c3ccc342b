//! Outputs that do not stand as they were last told or read, after a restart or a late write.

use super::falling_in::*;
use super::*;
use crate::gate::{Injection, Movement, Occasion, Permit};
use crate::link::{Link, Request, UnitId};
use crate::rig::testing::{case, parse};
use crate::sim::{Notice, Simulator};

#[tokio::test(start_paused = true)]
async fn no_write_that_comes_late_meets_a_contact_that_was_moved_meanwhile() {
    let config = apart(CONTACTORS);
    for (cue, lag) in (1..14).flat_map(|cue| [100, 300, 600].map(|lag| (cue, lag))) {
        let lab = Lab::new(&config, Mode::Service).await;
        lab.close("").await;
        lab.spoil(&format!("linger@{cue}"), 0);
        let _ = tokio::time::timeout(millis(lag), lab.force("K")).await;
        lab.station.open().await.unwrap();
        let _ = (lab.force("").await, lab.force("K").await);
        sleep(millis(2000)).await;
        assert_eq!(lab.sim.take_violations(), [""; 0], "{cue} {lag}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_closing_is_sent_to_a_device_that_has_been_seen_to_restart() {
    let rewritten = [BITS, ("unit: 1", "unit: 1, mask_write: false")];
    // So slow that a poll comes between any two other requests.
    let polled = [
        ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 1200"),
        ("sensors:", "estop: {device: io, discrete_input: 9}\nsensors:"),
    ];
    for (edits, cue) in [&[][..], &rewritten, &polled]
        .into_iter()
        .flat_map(|own| (1..12).map(move |cue| (own, cue)))
    {
        let config = rewired(&parse(&format!("{SOURCES}{CONTACTORS}")), edits);
        let lab = Lab::new(&config, Mode::Once).await;
        lab.close("").await;
        let mut notices = lab.sim.notices();
        lab.spoil(&format!("reboot@{cue}"), 0);
        let _ = lab.force("K").await;
        while let Ok(notice) = notices.try_recv() {
            let is_both = matches!(notice, Notice::Outputs(closed) if closed == ["N", "K"]);
            assert!(!is_both, "{edits:?} {cue}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_read_back_from_before_a_closing_does_not_confirm_its_opening() {
    let serial = ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 115200");
    let config = rewired(&parse(&format!("{SOURCES}{CONTACTORS}")), &[serial]);
    for cue in 1..5 {
        let lab = Lab::new(&config, Mode::Once).await;
        lab.close("").await;
        lab.sim.delay_read_backs(millis(25));
        let mut notices = lab.sim.notices();
        let stop = async {
            notices.recv().await;
            lab.spoil(&format!("exception@{cue}"), 0);
            lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
            assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]), "{cue}");
        };
        let _ = tokio::join!(lab.force("K"), stop);
    }
}

#[tokio::test(start_paused = true)]
async fn a_register_that_is_written_back_late_in_an_opening_throws_nothing_again() {
    let spare = "\n  J: {type: contactor, between: [s1, s2]}";
    let rig = parse(&format!("{SOURCES}{CHANGEOVERS}{spare}"));
    let edits =
        [("coil: ", "holding_register: 5, bit: "), ("unit: 1", "unit: 1, mask_write: false")];
    for cue in 1..16 {
        let lab = Lab::new(&rewired(&rig, &edits), Mode::Once).await;
        lab.close("X J").await;
        lab.close("X Y J").await;
        lab.spoil(&format!("linger@{cue}"), 0);
        let mut notices = lab.sim.notices();
        lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
        sleep(millis(3000)).await;
        let seen = std::iter::from_fn(|| notices.try_recv().ok());
        let seen = seen.filter_map(|notice| match notice {
            Notice::Outputs(on) => Some(on.join(" ")),
            _ => None,
        });
        assert_eq!(seen.collect::<Vec<_>>(), ["X Y", "X", ""], "{cue}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_closing_is_sent_again_once_a_neighbour_on_the_link_has_restarted() {
    let rig = parse(&format!("{SOURCES}{CONTACTORS}"));
    let edits = [("devices: {", "devices: {far: {link: a, unit: 2}, "), SECOND_IS_FAR];
    for cue in 1..8 {
        let lab = Lab::new(&rewired(&rig, &edits), Mode::Once).await;
        lab.close("").await;
        let mut notices = lab.sim.notices();
        lab.spoil(&format!("ignore@{cue}"), 0);
        let restart = async {
            sleep(millis(250)).await;
            lab.sim.closed().is_empty().then(|| lab.sim.meddle(0, false));
        };
        let _ = tokio::join!(lab.force("K"), restart);
        while let Ok(notice) = notices.try_recv() {
            let is_both = matches!(notice, Notice::Outputs(closed) if closed == ["N", "K"]);
            assert!(!is_both, "{cue}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_way_back_closes_nothing_again_that_a_restart_has_dropped() {
    let rig = parse(&format!(
        "{}  P: {{type: contactor, between: [s1, s2]}}
  K: {{type: contactor, between: [g2, m]}}
  Q: {{type: contactor, between: [s2, s3]}}
  N: {{type: contactor, between: [g1, m], normally_closed: true}}",
        SOURCES.replace("}]\n", "}, {open: K, only_if: {P: open, Q: open}}]\n")
    ));
    // Too late for the read-back to show it, or as one of the first requests arrives.
    for cue in 0..4 {
        let lab = Lab::new(&wired(&rig), Mode::Once).await;
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        for closed in ["", "K", "P K Q"] {
            switch(&lab, &mut session, closed).await.unwrap();
        }
        sleep(millis(300)).await;
        match cue {
            0 => {
                lab.sim.delay_read_backs(millis(25));
                (0..4).for_each(|output| lab.sim.meddle(output, false));
            }
            _ => lab.spoil(&format!("reboot@{cue}"), 0),
        }
        let mut notices = lab.sim.notices();
        let _ = lab.station.open().await;
        while let Ok(notice) = notices.try_recv() {
            assert!(!matches!(notice, Notice::Outputs(closed) if closed == ["K", "N"]), "{cue}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_way_back_does_not_go_on_from_where_a_changeover_no_longer_stands() {
    let rig = parse(&format!(
        "{SOURCES}  X: {{type: changeover, common: g1, rest: x, thrown: s1}}
  Y: {{type: changeover, common: g2, rest: s2, thrown: y}}
  Z: {{type: changeover, common: x, rest: y, thrown: s3}}"
    ));
    let lab = Lab::new(&wired(&rig), Mode::Once).await;
    let mut session = lab.session(&|_| {});
    session.begin(Occasion::Run).await.unwrap();
    for closed in ["Z", "Y Z", "X Y Z"] {
        switch(&lab, &mut session, closed).await.unwrap();
    }
    sleep(millis(300)).await;
    lab.sim.meddle(2, false);
    lab.station.open().await.unwrap();
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_command_without_a_reply_is_done_only_once_it_has_crossed_the_line() {
    let board = [
        ("type: tcp, address: 127.0.0.1", "type: serial, port: a, baud: 300"),
        FAR[0],
        ("unit: 1}", "profile: lcus}"),
        FAR[1],
        ("io, discrete", "far, discrete"),
        ("io, coil: 0", "far, coil: 0"),
        ("coil: 1", "channel: 1"),
    ];
    let config = rewired(&parse(&format!("{SOURCES}{CONTACTORS}")), &board);
    let mut link = Link::new(Simulator::new(&config).attach(&config).links[1].clone());
    for _ in 0..2 {
        sleep(millis(5000)).await;
        let off = Request::Command(vec![0xA0, 1, 0, 0xA1]);
        let (asked, call) = (Instant::now(), link.begin(UnitId(1), Duration::ZERO, off));
        link.finish(call).await.unwrap();
        assert!(asked.elapsed() >= millis(130), "{:?}", asked.elapsed());
    }
}

#[tokio::test(start_paused = true)]
async fn a_register_that_shows_a_write_late_is_not_written_back_as_it_was() {
    let rig = parse(&format!(
        "{SOURCES}  X: {{type: changeover, common: m, rest: g1, thrown: x}}
  K: {{type: contactor, between: [s1, s2]}}"
    ));
    let edits = [BITS, ("unit: 1", "unit: 1, mask_write: false")];
    let lab = Lab::new(&rewired(&rig, &edits), Mode::Once).await;
    lab.close("X K").await;
    sleep(millis(1000)).await;
    lab.sim.delay_read_backs(millis(25));
    let mut notices = lab.sim.notices();
    let stop = async {
        notices.recv().await;
        lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    };
    let _ = tokio::join!(lab.force("K"), stop);
    while let Ok(notice) = notices.try_recv() {
        assert!(!matches!(notice, Notice::Outputs(on) if !on.is_empty()));
    }
}

#[tokio::test(start_paused = true)]
async fn an_opening_closes_no_neighbour_again_that_an_injector_had_made_safe() {
    let parts = ["A", "B", "C"].map(|k| format!("  {k}: {{type: contactor, between: [g1, m]}}\n"));
    let rig = parse(&format!("{SOURCES}{}", parts.concat()));
    let injector = ("sensors:", "injectors: {G2: {dead: {device: io, coil: 8}}}\nsensors:");
    let lab = Lab::new(&rewired(&rig, &[injector]), Mode::Once).await;
    let injection =
        Injection { faults: case(&rig, "G2=dead"), relays: vec![3], ..Default::default() };
    lab.station.carry_out(Permit::forged(Movement::Inject(injection)), 0).await.unwrap();
    lab.close("A B C").await;
    (0..4).for_each(|output| lab.sim.meddle(output, false));
    let mut notices = lab.sim.notices();
    lab.force("B").await.unwrap_err();
    while let Ok(notice) = notices.try_recv() {
        assert!(!matches!(notice, Notice::Outputs(on) if !on.is_empty()));
    }
}
