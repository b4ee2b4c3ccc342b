//! The couplers' watchdogs, from one process to the next.

use std::sync::Arc;

use super::*;
use crate::config::Config;
use crate::link::{Link, LinkError, Reply, Request, Table, UnitId};
use crate::sim::Simulator;
use crate::station::Station;

const BECKHOFF: (&str, &str) = ("unit: 1}", "unit: 1, profile: beckhoff-bk9000, watchdog: 1s}");

async fn ask(config: &Config, request: Request) -> Result<Reply, LinkError> {
    let mut link = Link::new(config.links[0].clone());
    let call = link.begin(UnitId(1), Duration::ZERO, request);
    link.finish(call).await
}

#[tokio::test(start_paused = true)]
async fn one_run_never_locks_the_next_out() {
    for coupler in [WAGO, BECKHOFF] {
        let config = edited("testbed-tcp", &[coupler]);
        let sim = Simulator::new(&config);
        let config = Arc::new(sim.attach(&config));
        // How long each run lasts, whether it loses its cable, and the pause after it.
        let runs =
            [(0, false, 0), (0, false, 5000), (0, true, 5000), (300, true, 0), (0, false, 0)];
        for (lasts, is_cut, pause) in runs {
            let station = Station::start(config.clone(), Mode::Once).await.unwrap();
            station.ready().await.unwrap();
            sleep(millis(lasts)).await;
            sim.spoil(if is_cut { "cut@1" } else { "" }.parse().unwrap(), 0);
            assert_eq!(station.shut_down().await.is_err(), is_cut);
            sim.spoil(Default::default(), 0);
            // Somebody's output drops only if the watchdog was left running.
            sim.meddle(3, true);
            sleep(millis(pause)).await;
            assert!(pause == 0 || sim.is_open() == is_cut, "{coupler:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_beckhoff_coupler_is_fed_and_drops_its_outputs_when_the_cable_goes() {
    let lab = Lab::new(&edited("testbed-tcp", &[BECKHOFF, LONG_SETTLE]), Mode::Once).await;
    lab.close("K1").await;
    lab.station.measure().await.unwrap();
    assert_eq!((lab.sim.closed(), trip_kind(&lab)), (lab.action("K1"), None));
    lab.spoil("cut@1", 0);
    sleep(millis(1001)).await;
    assert!(lab.sim.is_open());
}

#[tokio::test(start_paused = true)]
async fn the_simulated_watchdogs_are_as_strict_as_the_manuals() {
    let config = edited("testbed-tcp", &[WAGO]);
    let wago = Simulator::new(&config).attach(&config);
    // Each write, and the status after it.
    let steps = [(0x1000, 10, 0), (0x1003, 1, 1), (0x1008, 0xAA55, 1), (0x1008, 0x55AA, 1)];
    let restart = [(0x1008, 0xAA55, 0), (0x1003, 1, 0), (0x1003, 2, 1)];
    let status = Table::HoldingRegister.read(0x1006, 1);
    for (address, value, expected) in steps.into_iter().chain(restart) {
        ask(&wago, Request::WriteRegister(address, value)).await.unwrap();
        assert_eq!(ask(&wago, status.clone()).await.unwrap().words(), [expected]);
    }
    assert_eq!(ask(&wago, Request::WriteRegister(0x1000, 5)).await, Err(LinkError::Exception(3)));
    sleep(millis(1001)).await;
    assert_eq!(ask(&wago, status).await.unwrap().words(), [2]);
    assert_eq!(ask(&wago, Table::Coil.read(512, 1)).await, Err(LinkError::Exception(4)));

    let config = edited("testbed-tcp", &[BECKHOFF]);
    let sim = Simulator::new(&config);
    let beckhoff = sim.attach(&config);
    ask(&beckhoff, Request::WriteCoils(0, vec![true])).await.unwrap();
    assert!(!sim.is_open());
    sleep(millis(1001)).await;
    let status = ask(&beckhoff, Table::HoldingRegister.read(0x100C, 1)).await.unwrap();
    assert!(sim.is_open() && status.words() == [0x8000]);
}

#[tokio::test(start_paused = true)]
async fn a_reply_lost_anywhere_in_the_arming_does_no_harm() {
    for (coupler, cue) in (1..20).flat_map(|cue| [(WAGO, cue), (BECKHOFF, cue)]) {
        let lab = Lab::new(&edited("testbed-tcp", &[coupler]), Mode::Once).await;
        lab.spoil(&format!("drop@{cue}"), 0);
        lab.close("K1").await;
        lab.spoil("cut@1", 0);
        sleep(millis(1001)).await;
        assert!(lab.sim.is_open(), "{coupler:?} at {cue}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_watchdog_lets_a_contact_fall_in_that_is_held_back() {
    let edits = [
        ("links:", "links:\n  far: {type: tcp, address: \"127.0.0.1:5099\"}"),
        ("devices:", "devices:\n  other: {link: far, unit: 1}"),
        ("KBYP: {device: io", "KBYP: {device: other"),
    ];
    // A command may come at any moment of the retries.
    for (mode, lag) in (0..6).flat_map(|lag| [(Mode::Service, lag), (Mode::Once, lag)]) {
        let lab = Lab::new(&edited("ups", &edits), mode).await;
        lab.close("KIN KBAT KOUT KBYP").await;
        lab.close("KIN KBAT KBYP").await;
        lab.sim.unplug(0);
        sleep(millis(lag * 100)).await;
        let _ = lab.station.measure().await;
        sleep(millis(60_000)).await;
        assert_eq!(trip_kind(&lab), Some(TripKind::Link));
        assert!(matches!(lab.station.shut_down().await, Err(StationError::Unconfirmed(_))));
        sleep(millis(60_000)).await;
        assert_eq!(lab.sim.closed(), lab.action("KIN KBAT KBYP"), "{mode:?} {lag}");
        assert_eq!(lab.sim.take_violations(), [""; 0]);
    }
}
