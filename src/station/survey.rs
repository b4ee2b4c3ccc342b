//! Finds out where the changeovers stand, before an opening lets them return.

use futures_util::future::join_all;
use tokio::sync::watch;

use super::driver;
use super::line::{Feed, Line};
use super::opening::{Pending, attempt, clear_watchdog, pending_on, stand_by_for_others};
use crate::link::LinkError;

/// Puts what the outputs read back into `known`. Gives the interlocked changeovers that could not be
/// read: no order is safe without knowing where they stand.
pub(super) async fn survey(
    lines: &mut [Line],
    failed: &[Vec<Pending>],
    known: &mut [Option<bool>],
) -> Vec<Vec<Pending>> {
    let busy = &watch::Sender::new(lines.len());
    let work = |(index, line)| async move {
        let (index, line): (usize, &mut Line) = (index, line);
        let (rig, mut found) = (line.port.config.rig.clone(), Vec::new());
        let matters = |output| rig.interlocked_changeovers().closed().any(|k| k == output);
        let mut devices: Vec<Pending> = pending_on(line, matters).collect();
        for device in &mut devices {
            let is_silent =
                failed[index].iter().any(|own| own.place == device.place && own.silent_rounds > 0);
            let tries = if is_silent { 1 } else { line.port.link.settings().retries.min(8) + 2 };
            if read_outputs(line, device, tries, &mut found).await {
                device.outputs.clear();
            }
        }
        devices.retain(|device| !device.outputs.is_empty());
        stand_by_for_others(line, busy).await;
        (found, devices)
    };
    let all = join_all(lines.iter_mut().enumerate().map(work).collect::<Vec<_>>()).await;
    let (found, unread): (Vec<_>, _) = all.into_iter().unzip();
    found.into_iter().flatten().for_each(|(output, is_on)| known[output] = Some(is_on));
    unread
}

async fn read_outputs(
    line: &mut Line,
    pending: &mut Pending,
    mut tries: u8,
    found: &mut Vec<(usize, bool)>,
) -> bool {
    let device = line.port.devices[pending.place].device;
    for block in line.port.devices[pending.place].read_backs.clone().iter() {
        let reply = loop {
            match attempt(line, pending, &block.request).await {
                Ok(reply) => break reply,
                Err(LinkError::Exception(4)) => clear_watchdog(line, device).await,
                Err(_) => line.hold_back(Feed::Answering).await,
            }
            tries -= 1;
            if tries == 0 {
                return false;
            }
        };
        found.extend(driver::outputs_in(&line.port.config, block, &reply));
    }
    true
}
