//! What a line's devices go through before anything may close.

use super::line::Line;
use super::sampling::read_sensors;
use super::{Trip, TripKind};
use crate::config::Point;

/// With the outputs open: arms the watchdogs, checks the devices' settings, reads every input.
pub(super) async fn commission(line: &mut Line) -> Result<(), Trip> {
    // The emergency stop may be on a device that an expired watchdog has made deaf.
    for timer in &mut line.watchdogs {
        timer.stop(&mut line.port).await?;
    }
    for place in 0..line.port.devices.len() {
        let device = line.port.devices[place].device;
        check_settings(line, device).await?;
        if let Some(timer) = line.watchdogs.iter_mut().find(|timer| timer.device == device) {
            timer.arm(&mut line.port).await?;
        }
    }
    read_sensors(line).await?;
    line.check_estop().await
}

pub(super) async fn check_settings(line: &mut Line, device: usize) -> Result<(), Trip> {
    let config = line.port.config.clone();
    for check in &config.devices[device].profile.checks {
        let Point { table, address, value } = check.first;
        let reply = line.require(device, &table.read(address, check.count)).await?;
        let words = reply.words().iter().take(check.count.into()).enumerate();
        if let Some((place, found)) = words.into_iter().find(|(_, found)| **found != value) {
            return Err(TripKind::Setting.because(format!(
                "{table} {} of {} is {found} and must be {value}: {}",
                usize::from(address) + place,
                config.describe_device(device),
                check.why
            )));
        }
    }
    Ok(())
}
