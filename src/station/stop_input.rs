//! Polls the emergency stop input.

use std::time::Duration;

use tokio::time::Instant;

use super::port::Port;
use super::vigil::Vigil;
use super::{Trip, TripKind};
use crate::config::{Address, Config};

pub(super) const POLL_PERIOD: Duration = Duration::from_millis(40);
/// A poll that takes longer may show a press from well after its beginning.
const SLOW_ANSWER: Duration = Duration::from_millis(100);

pub(super) struct StopInput {
    /// Off while a pressed emergency stop has already tripped the station.
    pub trips: bool,
    /// Absent on a link without the input.
    pub due: Option<Instant>,
    /// Whether a poll is under way, or was cancelled.
    pub is_polling: bool,
    /// When a poll last found it pressed, even with the station tripped.
    pub pressed_at: Option<Instant>,
}

impl StopInput {
    pub fn on(config: &Config, link: usize) -> Self {
        let input = config.estop.as_ref().filter(|own| config.devices[own.device].link == link);
        Self {
            trips: true,
            due: input.map(|_| Instant::now()),
            is_polling: false,
            pressed_at: None,
        }
    }

    pub async fn poll(&mut self, port: &mut Port, vigil: &Vigil) -> Result<(), Trip> {
        let config = port.config.clone();
        let (Some(input), Some(_)) = (&config.estop, self.due) else { return Ok(()) };
        let Address::Modbus(table, address) = input.address else { return Ok(()) };
        let (begun, request) = (Instant::now(), table.read(address, 1));
        let call = port.begin(input.device, request.clone()).vital();
        self.is_polling = true;
        let reply = port.finish(input.device, request, call).await;
        self.is_polling = false;
        let is_pressed = |words: &[u16]| input.sample(words).bit != Some(false);
        let was_pressed = port.link.take_overheard().chunks(1).any(is_pressed);
        if reply.is_ok() {
            self.due = Some(Instant::now() + POLL_PERIOD);
        }
        let is_pressed = was_pressed || reply.as_ref().is_ok_and(|own| is_pressed(own.words()));
        let sampled = Instant::now().checked_sub(SLOW_ANSWER).map_or(begun, |time| time.max(begun));
        self.pressed_at = is_pressed.then_some(sampled).or(self.pressed_at);
        port.panel.send_if_modified(|panel| {
            panel.halted_at = panel.halted_at.max(self.pressed_at);
            false
        });
        if self.trips && is_pressed {
            let trip = TripKind::EmergencyStop.because("the emergency stop input is active");
            port.panel.send_modify(|panel| panel.pressed = Some(trip.clone()));
            return Err(trip);
        }
        reply.map(|_| vigil.stop_was_read(begun))
    }
}
