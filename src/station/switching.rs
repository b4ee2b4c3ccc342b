//! Sets a line's outputs, and believes only their read-back.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Trip;
use super::driver::Block;
use super::line::{Closing, Line, READ_BACK_PERIOD};
use super::port::Port;
use super::writes::{Write, writes};
use crate::gate::Outputs;
use crate::link::{Request, Table};

/// A coupler shows a written value only after its next cycle.
pub(super) const READ_BACK_LAG: Duration = Duration::from_millis(15);
const READ_BACK_TRIES: usize = 3;

/// Brings this line's outputs to `target` and reads them back. Gives the time of the last write.
pub async fn set(line: &mut Line, target: &Outputs) -> Result<Option<Instant>, Trip> {
    let (mut written_at, mut written) = (None, Vec::new());
    let config = &line.port.config;
    let mut injectors = config.rig.contactors.len()..target.len();
    let rests_on_outputs = config.rig.needs_routes() || injectors.any(|output| target[output]);
    for place in 0..line.port.devices.len() {
        let own = line.port.config.outputs_of(line.port.devices[place].device);
        let changed: Vec<usize> =
            own.filter(|&output| line.port.expected[output] != target[output]).collect();
        if !changed.is_empty() {
            changed.iter().for_each(|&output| line.port.expected.follow(target, output));
            // A write that only de-energises must not close a neighbour again that a restart has dropped.
            let spares = rests_on_outputs && changed.iter().all(|&output| !target[output]);
            let refusal = write(line, place, &changed, spares).await?;
            written_at = Some(Instant::now());
            written.push((place, changed, refusal));
        }
    }
    let readable =
        line.port.devices.iter().filter(|attached| !attached.read_backs.is_empty()).count();
    let all_read = written.len() >= readable && written_at.is_some();
    for (place, changed, refusal) in written {
        for tries_left in (0..READ_BACK_TRIES).rev() {
            let wrong = line.read_back(place).await?;
            if wrong.is_empty() {
                break;
            }
            if tries_left == 0 || wrong.iter().any(|output| !changed.contains(output)) {
                let is_long = |block: &Block| {
                    matches!(block.request, Request::Read { table: Table::Coil, count: 9.., .. })
                };
                let hint = match line.port.devices[place].read_backs.iter().any(is_long) {
                    true => {
                        "check the device's profile, and that nothing else writes to it; some boards need `whole_bank` and `byte_order: reversed`"
                    }
                    false => "check the device's profile, and that nothing else writes to it",
                };
                return Err(refusal.unwrap_or_else(|| line.not_as_commanded(place, &wrong, hint)));
            }
            sleep(READ_BACK_LAG).await;
            written_at = Some(Instant::now());
        }
    }
    line.doubt.is_unverified = false;
    if written_at.is_some() {
        line.watch_due = Instant::now();
    }
    if all_read {
        line.read_back_due = Instant::now() + READ_BACK_PERIOD;
    }
    Ok(written_at)
}

/// Gives a failed write's error. Only the read-back can tell whether it matters. One that
/// `spares` them covers no energised outputs.
async fn write(
    line: &mut Line,
    place: usize,
    changed: &[usize],
    spares: bool,
) -> Result<Option<Trip>, Trip> {
    let device = line.port.devices[place].device;
    let Port { config, expected, .. } = &line.port;
    let own = config.outputs_of(device).filter(|&output| !(spares && expected[output]));
    let (own, mut refusal) = (own.collect::<Vec<_>>(), None);
    for Write { request, closes, .. } in writes(
        &line.port.config,
        device,
        &own,
        &line.port.devices[place].method.drive,
        changed,
        &line.port.expected,
    ) {
        let closes = closes || line.port.config.order_matters(changed);
        if closes {
            line.doubt.await_read_back();
        }
        let (before, earlier) = (line.port.link.counters(), line.doubt.sending(closes));
        let result = line
            .ask_guarded(device, &request, closes.then_some(Closing { place, changed }))
            .await?;
        let was_clean = line.port.link.counters().error_count() == before.error_count();
        line.doubt.sent(earlier, was_clean);
        let was_reopened = line.port.link.counters().disconnects > before.disconnects;
        if was_reopened
            && !line.port.devices[place].method.drive.reads_back()
            && line.holds_any(place, changed)
        {
            return Err(line.port_was_lost(place));
        }
        match result {
            Ok(_) => {}
            Err(error) if line.port.try_other_function(place, &request, &error) => {
                return Box::pin(write(line, place, changed, spares)).await;
            }
            Err(error)
                if error.is_noise() && line.port.devices[place].method.drive.reads_back() =>
            {
                refusal = Some(line.port.failure(device, &request, &error));
            }
            Err(error) => return Err(line.port.failure(device, &request, &error)),
        }
    }
    Ok(refusal)
}
