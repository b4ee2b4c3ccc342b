//! Contacts that close as their output is released, judged by the simulator.

use super::*;
use crate::config::Config;
use crate::gate::{Injection, Movement, Occasion, Permit};
use crate::rig::testing::{case, parse};
use crate::sim::Simulator;
use crate::station::Station;

pub(super) const SOURCES: &str = "version: 1\nname: two\nbuses: [g1, g2, m, x, y, s1, s2, s3]\n\
    sensors: {V: {type: voltage, bus: m}}\ninterlocks: [{never_parallel: [G1, G2]}]\ncomponents:
  G1: {type: generator, bus: g1}
  G2: {type: generator, bus: g2}\n";
pub(super) const CHANGEOVERS: &str = "  X: {type: changeover, common: m, rest: g1, thrown: x}
  Y: {type: changeover, common: m, rest: y, thrown: g2}";
pub(super) const CONTACTORS: &str =
    "  N: {type: contactor, between: [g1, m], normally_closed: true}
  K: {type: contactor, between: [g2, m]}";

pub(super) const SECOND_IS_FAR: (&str, &str) = ("io, coil: 1", "far, coil: 1");

/// With the second of the two parts on a link of its own.
pub(super) fn apart(parts: &str) -> Config {
    rewired(&parse(&format!("{SOURCES}{parts}")), &[FAR[0], FAR[1], SECOND_IS_FAR])
}

/// A rig as a process has left it that energised these outputs.
pub(super) async fn crashed(config: &Config, outputs: &[usize]) -> Simulator {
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
