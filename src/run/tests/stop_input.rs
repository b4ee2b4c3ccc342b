//! A stop that is over before the owner has time for it.

use super::*;
use crate::config::Config;

/// The input has a link of its own, and the relays' link has that speed.
fn button(baud: u32, relays: &str) -> Config {
    let links = format!(
        "  other: {{type: rtu, port: b, baud: {baud}}}\ndevices:\n  button: {{link: other, unit: 3}}"
    );
    let stop = ("timing:", "estop: {device: button, discrete_input: 0}\ntiming:");
    edited("testbed", &[("devices:", &links), stop, ("19200", relays)])
}

async fn press_briefly(lab: &Lab) {
    lab.sim.toggle_estop();
    sleep(millis(150)).await;
    lab.sim.toggle_estop();
}

#[tokio::test(start_paused = true)]
async fn it_latches_although_an_opening_cuts_its_poll_short() {
    let config = button(1200, "19200");
    let times = (0..200).step_by(25).flat_map(|a| (220..420).step_by(25).map(move |b| (a, b)));
    for ((pressed, halted), is_last) in times.flat_map(|times| [(times, true), (times, false)]) {
        let lab = Lab::new(&config, Mode::Once).await;
        lab.close("K1").await;
        let before = Instant::now();
        sleep(millis(pressed)).await;
        let press = async {
            lab.sim.toggle_estop();
            // Just longer than from one poll to the next.
            sleep(millis(220)).await;
            lab.sim.toggle_estop();
        };
        let halt = async {
            sleep(millis(halted)).await;
            match is_last {
                true => lab.station.shut_down().await.unwrap(),
                false => lab.station.open().await.unwrap(),
            }
        };
        tokio::join!(press, halt);
        assert_eq!(trip_kind(&lab), Some(TripKind::EmergencyStop), "{pressed} {halted}");
        assert!(lab.station.reset_as_of(before).await.is_err(), "{pressed} {halted}");
    }
}

#[tokio::test(start_paused = true)]
async fn it_latches_although_a_device_is_missing_at_start_up() {
    let lab = Lab::new(&button(115_200, "19200"), Mode::Service).await;
    lab.sim.unplug(0);
    press_briefly(&lab).await;
    sleep(millis(20_000)).await;
    assert_eq!(trip_kind(&lab), Some(TripKind::EmergencyStop));
}

#[tokio::test(start_paused = true)]
async fn it_is_known_for_the_latch_before_a_long_opening_has_ended() {
    let lab = Lab::new(&button(115_200, "300"), Mode::Service).await;
    lab.close("K1").await;
    let _opening = lab.station.open();
    sleep(millis(10)).await;
    press_briefly(&lab).await;
    let panel = lab.station.panel();
    assert!(panel.pressed.is_some() && panel.trip.is_none());
}

#[tokio::test(start_paused = true)]
async fn a_reset_from_before_it_is_refused() {
    let lab = Lab::new(&button(115_200, "300"), Mode::Service).await;
    lab.station.ready().await.unwrap();
    lab.station.trip(TripKind::Store.because("test")).await.unwrap();
    let mut reasons = String::new();
    // A reset has to wait for whatever slow request is on the relays' link.
    for delay in (5000..5700).step_by(100) {
        sleep(millis(delay)).await;
        let (reset, ()) = tokio::join!(lab.station.reset(), press_briefly(&lab));
        reasons += &reset.unwrap_err().to_string();
    }
    assert!(reasons.contains("pressed meanwhile"), "{reasons}");
    sleep(millis(100)).await;
    lab.station.reset().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_stop_that_is_asked_for_during_the_last_opening_latches() {
    let lab = Lab::new(&button(115_200, "300"), Mode::Service).await;
    lab.close("K1").await;
    let ending = lab.station.shut_down();
    sleep(millis(10)).await;
    lab.station.trip(TripKind::EmergencyStop.because("test")).await.unwrap();
    ending.await.unwrap();
    let panel = lab.station.panel();
    assert!(panel.is_latched && panel.unrecorded.len() == 1);
    assert_eq!(trip_kind(&lab), Some(TripKind::EmergencyStop));
}

#[tokio::test(start_paused = true)]
async fn a_reset_from_during_a_slow_poll_does_not_clear_what_that_finds() {
    let config = button(300, "19200");
    for delay in (0..800).step_by(50) {
        let lab = Lab::new(&config, Mode::Once).await;
        lab.station.ready().await.unwrap();
        sleep(millis(delay)).await;
        lab.sim.toggle_estop();
        lab.station.tripped().await;
        let asked = Instant::now() - millis(150);
        lab.sim.toggle_estop();
        lab.station.ready().await.unwrap_err();
        assert!(lab.station.reset_as_of(asked).await.is_err(), "{delay}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_poll_that_a_slow_meter_has_held_up_comes_before_a_closing_on_another_link() {
    let rig = crate::rig::testing::parse(&format!(
        "{}  K: {{type: contactor, between: [g2, m]}}",
        falling_in::SOURCES
    ));
    let slow = ("type: tcp, address: 127.0.0.2", "type: rtu, port: b, baud: 1200");
    let stop = ("sensors:", "estop: {device: far, coil: 9}\nsensors:");
    let config =
        rewired(&rig, &[FAR[0], FAR[1], slow, stop, ("V: {device: io", "V: {device: far")]);
    for (moment, is_pressed) in (2000..3500).step_by(20).flat_map(|at| [(at, true), (at, false)]) {
        let lab = Lab::new(&config, Mode::Service).await;
        sleep(millis(moment)).await;
        if is_pressed {
            lab.sim.toggle_estop();
        }
        // Long enough for a poll that has just missed it, and for the pause before the next.
        sleep(millis(250)).await;
        let mut notices = lab.sim.notices();
        let _ = lab.force("K").await;
        let mut seen = std::iter::from_fn(|| notices.try_recv().ok());
        let has_closed = seen.any(|notice| matches!(notice, crate::sim::Notice::Outputs(_)));
        assert_eq!(has_closed, !is_pressed, "{moment}");
    }
}
