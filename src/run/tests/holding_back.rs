//! Watchdogs whose expiry would let a contact fall in, judged by the simulator.

use super::falling_in::*;
use super::*;
use crate::link::{Link, Request, UnitId};
use crate::rig::testing::parse;
use crate::station::Station;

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
