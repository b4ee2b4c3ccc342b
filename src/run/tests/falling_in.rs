//! Contacts that close as their output is released, judged by the simulator.

use super::*;
use crate::config::Config;
use crate::gate::{Injection, Movement, Occasion, Permit};
use crate::link::{Link, Request, UnitId};
use crate::rig::testing::{case, parse};
use crate::sim::{Notice, Simulator};
use crate::station::Station;

const SOURCES: &str = "version: 1\nname: two\nbuses: [g1, g2, m, x, y, s1, s2, s3]\n\
    sensors: {V: {type: voltage, bus: m}}\ninterlocks: [{never_parallel: [G1, G2]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}\n";
const CHANGEOVERS: &str = "  X: {type: changeover, common: m, rest: g1, thrown: x}
  Y: {type: changeover, common: m, rest: y, thrown: g2}";
const CONTACTORS: &str = "  N: {type: contactor, between: [g1, m], normally_closed: true}
  K: {type: contactor, between: [g2, m]}";

const SECOND_IS_FAR: (&str, &str) = ("io, coil: 1", "far, coil: 1");

/// With the second of the two parts on a link of its own.
fn apart(parts: &str) -> Config {
    rewired(&parse(&format!("{SOURCES}{parts}")), &[FAR[0], FAR[1], SECOND_IS_FAR])
}

/// A rig as a process has left it that energised these outputs.
async fn crashed(config: &Config, outputs: &[usize]) -> Simulator {
    let sim = Simulator::new(config);
    for &output in outputs {
        sim.meddle(output, true);
        sleep(millis(1000)).await;
    }
    sim
}

#[tokio::test(start_paused = true)]
async fn changeovers_return_one_by_one_and_none_against_one_that_is_lost() {
    for (is_lost, has_crashed) in [(false, false), (true, false), (false, true), (true, true)] {
        let lab = Lab::new(&apart(CHANGEOVERS), Mode::Service).await;
        if has_crashed {
            lab.station.ready().await.unwrap();
            [0, 1].into_iter().for_each(|output| lab.sim.meddle(output, true));
            lab.sim.take_violations();
        } else {
            lab.close("X").await;
            lab.close("X Y").await;
        }
        if is_lost {
            lab.sim.unplug(0);
        }
        let opened = lab.station.trip(TripKind::EmergencyStop.because("test")).await;
        sleep(millis(30_000)).await;
        assert_eq!((opened.is_err(), lab.sim.is_open()), (is_lost, !is_lost));
        assert_eq!(lab.sim.take_violations(), [""; 0], "{is_lost} {has_crashed}");
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_crash_changeovers_return_safely_from_wherever_they_stand() {
    let three = "  T: {type: changeover, common: m, rest: x, thrown: s1}
  A: {type: changeover, common: m, rest: s2, thrown: g1}
  B: {type: changeover, common: x, rest: g2, thrown: s3}";
    // Here T must return first from one place, and not from another.
    let ring = "  T: {type: changeover, common: g1, rest: m, thrown: x}
  A: {type: changeover, common: y, rest: x, thrown: m}
  B: {type: changeover, common: g2, rest: s1, thrown: y}";
    for parts in [three, ring] {
        let rig = parse(&format!("{SOURCES}{parts}"));
        for thrown in rig.allowed_actions().unwrap() {
            let sim = Simulator::new(&wired(&rig));
            thrown.closed().for_each(|output| sim.meddle(output, true));
            sleep(millis(1000)).await;
            sim.take_violations();
            let station =
                Station::start(sim.attach(&wired(&rig)).into(), Mode::Once).await.unwrap();
            station.ready().await.unwrap();
            assert_eq!((sim.take_violations(), sim.is_open()), (vec![], true), "{thrown:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_crash_no_write_releases_a_neighbour_out_of_turn() {
    let spare = |name, bus| {
        format!("  {name}: {{type: contactor, between: [x, {bus}], normally_closed: true}}\n")
    };
    let (held, other) = CONTACTORS.split_once('\n').unwrap();
    let around = format!("{}{held}\n{}{other}", spare("A", "s1"), spare("B", "s2"));
    for wiring in ["coil: ", "holding_register: 5, bit: "] {
        let rig = parse(&format!("{SOURCES}{around}"));
        let config =
            rewired(&rig, &[FAR[0], FAR[1], ("io, coil: 3", "far, coil: 3"), ("coil: ", wiring)]);
        let sim = crashed(&config, &[1, 3]).await;
        sim.unplug(0);
        let station = Station::start(sim.attach(&config).into(), Mode::Once).await.unwrap();
        station.ready().await.unwrap_err();
        assert_eq!((sim.take_violations(), sim.closed().closes(1)), (vec![], false), "{wiring}");

        let config = rewired(&parse(&format!("{SOURCES}{CHANGEOVERS}")), &[("coil: ", wiring)]);
        let sim = crashed(&config, &[0, 1]).await;
        let station = Station::start(sim.attach(&config).into(), Mode::Once).await.unwrap();
        station.ready().await.unwrap();
        assert_eq!((sim.take_violations(), sim.is_open()), (vec![], true), "{wiring}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_changeover_returns_while_another_cannot_be_read() {
    let config = apart(
        "  A: {type: changeover, common: g1, rest: m, thrown: s1}
  B: {type: changeover, common: m, rest: x, thrown: s2}
  C: {type: changeover, common: g2, rest: s3, thrown: x}",
    );
    let lab = Lab::new(&config, Mode::Service).await;
    lab.close("A").await;
    lab.close("A C").await;
    lab.close("A B C").await;
    sleep(millis(100)).await;
    // Were B still thrown, A could return first.
    lab.sim.meddle(1, false);
    lab.sim.unplug(0);
    sleep(millis(30_000)).await;
    assert_eq!((lab.sim.closed(), lab.sim.take_violations()), (lab.action("A C"), vec![]));
    assert_eq!(lab.station.panel().unconfirmed, ["A", "B", "C"]);
}

#[tokio::test(start_paused = true)]
async fn after_a_crash_changeovers_return_in_an_order_that_allows_for_a_weld() {
    let config = apart(
        "  A: {type: changeover, common: g1, rest: m, thrown: s1}
  B: {type: changeover, common: g2, rest: s2, thrown: x}
  W: {type: contactor, between: [m, x], faults: {stuck_closed: 0.01}}",
    );
    let sim = crashed(&config, &[0, 1]).await;
    sim.inject(case(&config.rig, "W=stuck_closed"));
    Station::start(sim.attach(&config).into(), Mode::Once).await.unwrap().ready().await.unwrap();
    assert_eq!((sim.take_violations(), sim.is_open()), (vec![], true));
}

#[tokio::test(start_paused = true)]
async fn an_injected_gap_is_mended_only_once_the_contacts_around_it_have_parted() {
    let rig = parse(&format!(
        "{SOURCES}  K1: {{type: contactor, between: [g1, m]}}
  K2: {{type: contactor, between: [g2, y]}}
  CB: {{type: breaker, between: [m, x]}}
  K3: {{type: contactor, between: [x, y]}}"
    ));
    let relay = ("sensors:", "injectors: {CB: {stuck_open: {device: far, coil: 0}}}\nsensors:");
    let config = rewired(&rig, &[FAR[0], FAR[1], relay]);
    for is_lost in [false, true] {
        let lab = Lab::new(&config, Mode::Service).await;
        let faults = case(&rig, "CB=stuck_open");
        let gap = Movement::Inject(Injection { faults, relays: vec![3], ..Injection::default() });
        lab.station.carry_out(Permit::forged(gap), u128::MAX).await.unwrap();
        lab.close("K1 K2 K3").await;
        if is_lost {
            lab.sim.unplug(1);
        }
        let opened = lab.station.open().await;
        sleep(millis(30_000)).await;
        assert_eq!((opened.is_err(), lab.sim.is_open()), (is_lost, !is_lost));
        assert_eq!(lab.sim.take_violations(), [""; 0], "{is_lost}");
    }
}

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
async fn no_closing_is_sent_again_to_a_device_that_has_restarted() {
    let config = wired(&parse(&format!("{SOURCES}{CONTACTORS}")));
    for cue in 1..8 {
        let lab = Lab::new(&config, Mode::Once).await;
        lab.close("").await;
        let mut notices = lab.sim.notices();
        lab.spoil(&format!("reboot@{cue}"), 0);
        let _ = lab.force("K").await;
        while let Ok(notice) = notices.try_recv() {
            assert!(!matches!(notice, Notice::Outputs(closed) if closed == ["N", "K"]), "{cue}");
        }
    }
}

const COUPLER: (&str, &str) =
    ("link: a, unit: 1", "link: a, unit: 1, profile: wago-750, watchdog: 1s");

#[tokio::test(start_paused = true)]
async fn a_watchdog_is_fed_while_a_changeover_on_another_link_is_asked_in_vain() {
    let rig = parse(&format!("{SOURCES}{CHANGEOVERS}"));
    let lab =
        Lab::new(&rewired(&rig, &[FAR[0], FAR[1], SECOND_IS_FAR, COUPLER]), Mode::Service).await;
    lab.close("X").await;
    lab.close("X Y").await;
    lab.sim.unplug(0);
    sleep(millis(30_000)).await;
    assert_eq!((lab.sim.closed(), lab.sim.take_violations()), (lab.action("X Y"), vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_watchdog_that_a_killed_process_left_running_lets_no_contact_fall_in() {
    let rig = parse(&format!("{SOURCES}{CONTACTORS}"));
    let config = rewired(&rig, &[FAR[0], FAR[1], SECOND_IS_FAR, COUPLER]);
    for mode in [Mode::Service, Mode::Once] {
        let sim = crashed(&config, &[0, 1]).await;
        let attached = sim.attach(&config);
        let mut link = Link::new(attached.links[1].clone());
        for (address, value) in [(0x1000, 10), (0x1003, 1)] {
            let call =
                link.begin(UnitId(1), Duration::ZERO, Request::WriteRegister(address, value));
            link.finish(call).await.unwrap();
        }
        sim.unplug(0);
        let _station = Station::start(attached.into(), mode).await.unwrap();
        sleep(millis(30_000)).await;
        assert_eq!((sim.closed(), sim.take_violations()), (Action::of([1]), vec![]), "{mode:?}");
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
async fn a_watchdog_that_holds_a_contact_back_is_fed_again_after_a_missed_feed() {
    let rig = parse(&format!("{SOURCES}{CONTACTORS}"));
    let quick = ("127.0.0.1", "127.0.0.1, timeout: 50ms");
    let config = rewired(&rig, &[FAR[0], FAR[1], SECOND_IS_FAR, COUPLER, quick]);
    for moment in (20_000..26_000).step_by(500) {
        let lab = Lab::new(&config, Mode::Service).await;
        lab.close("K").await;
        lab.sim.unplug(0);
        sleep(millis(moment)).await;
        lab.spoil("ignore=100%", 0);
        sleep(millis(450)).await;
        lab.spoil("", 0);
        sleep(millis(5000)).await;
        assert_eq!(
            (lab.sim.closed(), lab.sim.take_violations()),
            (lab.action("K"), vec![]),
            "{moment}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn many_slow_writes_to_a_neighbour_do_not_starve_a_watchdog() {
    let spare = |n| format!("  S{n}: {{type: contactor, between: [s1, s2]}}\n");
    let rig = parse(&format!("{SOURCES}{}{CONTACTORS}", (0..12).map(spare).collect::<String>()));
    let edits = [
        ("type: tcp, address: 127.0.0.1", "type: rtu, port: a, baud: 19200"),
        (
            "unit: 1}",
            "unit: 1, write_function: 5, gap: 100ms}, dog: {link: a, unit: 2, profile: wago-750, watchdog: 1s}",
        ),
        ("io, coil: 12", "dog, coil: 0"),
    ];
    let lab = Lab::new(&rewired(&rig, &edits), Mode::Once).await;
    lab.close(&crate::text::join((0..12).map(|n| format!("S{n}")).chain(["K".into()]), " ")).await;
    lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
}

#[tokio::test(start_paused = true)]
async fn a_trip_does_not_take_the_way_back_of_a_step_that_was_not_made() {
    // With N closed and W welded, X has to return before Y.
    let rig = parse(&format!(
        "{SOURCES}  Y: {{type: changeover, common: m, rest: x, thrown: s1}}
  X: {{type: changeover, common: g2, rest: s2, thrown: y}}
  N: {{type: contactor, between: [g1, m], normally_closed: true}}
  W: {{type: contactor, between: [x, y], faults: {{stuck_closed: 0.01}}}}"
    ));
    for cue in 1..12 {
        let lab = Lab::new(&wired(&rig), Mode::Once).await;
        lab.inject("W=stuck_closed");
        let mut session = lab.session(&|_| {});
        session.begin(Occasion::Run).await.unwrap();
        for closed in ["N Y", "N Y X"] {
            switch(&lab, &mut session, closed).await.unwrap();
        }
        session.read().await.unwrap();
        lab.spoil(&format!("ignore@{cue}"), 0);
        let _ = tokio::time::timeout(millis(200), switch(&lab, &mut session, "Y X")).await;
        lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
        assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]), "{cue}");
    }
}

fn on_a_blind_board(parts: &str) -> Config {
    let board = [
        ("type: tcp, address: 127.0.0.1", "type: serial, port: a, baud: 9600"),
        ("links: {", "links: {b: {type: tcp, address: 127.0.0.2}, "),
        ("unit: 1}", "profile: lcus, gap: 400ms}, meter: {link: b, unit: 1}"),
        ("io, discrete", "meter, discrete"),
        ("coil: 2", "channel: 3"),
        ("coil: 1", "channel: 2"),
        ("coil: 0", "channel: 1"),
    ];
    rewired(&parse(&format!("{SOURCES}{parts}")), &board)
}

#[tokio::test(start_paused = true)]
async fn a_throw_that_was_never_sent_is_not_relied_on() {
    let config = on_a_blind_board(
        "  A: {type: changeover, common: g1, rest: m, thrown: s1}
  C: {type: changeover, common: g2, rest: s3, thrown: x}
  B: {type: changeover, common: m, rest: x, thrown: s2}",
    );
    let lab = Lab::new(&config, Mode::Once).await;
    lab.close("A").await;
    lab.close("A C").await;
    tokio::time::timeout(millis(200), lab.force("A B C")).await.unwrap_err();
    lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    sleep(millis(1000)).await;
    assert_eq!((lab.sim.is_open(), lab.sim.take_violations()), (true, vec![]));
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
