//! Opens a line's outputs whatever has gone wrong, and finds out which of them surely are open.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::Trip;
use super::driver;
use super::line::{Feed, Line};
use super::port::Port;
use super::release::{Release, falls_in, sharing_an_interlock};
use super::switching::READ_BACK_LAG;
use super::writes::Write;
use crate::config::Config;
use crate::link::{LinkError, Reply, Request};

const LONGEST_HOLD_UP: Duration = Duration::from_secs(10);
const FIRST_WRITES: Duration = Duration::from_millis(50);

/// On a board that takes one relay at a time, the order of the writes matters.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Urgency {
    Timed,
    Energised,
    Off,
}

impl Urgency {
    const ALL: [Self; 3] = [Self::Timed, Self::Energised, Self::Off];

    fn of(line: &Line, output: usize) -> Self {
        match line.port.config.rig.timed().closed().any(|contactor| contactor == output) {
            _ if line.port.is_released(output) => Self::Off,
            true => Self::Timed,
            false => Self::Energised,
        }
    }
}

/// One device's outputs that are not yet confirmed open.
pub(super) struct Pending {
    pub place: usize,
    pub outputs: Vec<usize>,
    pub trouble: Option<Trip>,
    /// Rounds in a row in which the device said nothing.
    pub silent_rounds: u8,
    /// In this round: whether it has, the writes that have failed, and those still to make.
    heard: bool,
    failures: usize,
    writes: Vec<Write>,
    /// Not even tried, since another output could not be confirmed.
    pub is_held_back: bool,
}

impl Pending {
    fn begin_round(&mut self, line: &Line) {
        self.writes = line.port.openings(&line.port.devices[self.place], &self.outputs);
        let count = self.writes.len().max(1);
        self.writes.rotate_left(2 * usize::from(self.silent_rounds) % count);
        (self.heard, self.failures) = (false, 0);
    }

    /// A device that seems deaf is left after two writes, so each round starts with other ones.
    fn next_write(&mut self, is_due: impl Fn(&Write) -> bool) -> Option<Write> {
        let place =
            self.writes.iter().position(is_due).filter(|_| self.heard || self.failures < 2)?;
        Some(self.writes.remove(place))
    }
}

/// One group of outputs after the other. A device that fails holds back only the contacts that
/// might break an interlock together with its own.
/// Gives what is still pending on each line, with what has `failed` already. Devices that were `given_up` get one round only.
pub(super) async fn open_in_order(
    lines: &mut [Line],
    config: &Config,
    groups: &[Release],
    mut given_up: Vec<Vec<Pending>>,
    mut failed: Vec<Vec<Pending>>,
) -> Vec<Vec<Pending>> {
    failed.resize_with(lines.len(), Vec::new);
    given_up.resize_with(lines.len(), Vec::new);
    for (place, Release { outputs, makes_contact }) in groups.iter().enumerate() {
        note_holders(lines, &failed);
        // It would energise again what is released now.
        let lands = lines.iter().map(|line| line.doubt.rewrite_lands).max();
        if let Some(until) = lands.filter(|until| place > 0 && *until > Instant::now()) {
            stand_by_until(lines, until).await;
        }
        if *makes_contact {
            stand_by_until(lines, Instant::now() + config.timing.dead_time).await;
        }
        let silent = |(before, now): (&Vec<Pending>, &Vec<Pending>)| {
            before
                .iter()
                .chain(now)
                .filter(|pending| pending.silent_rounds > 0)
                .map(|pending| pending.place)
                .collect()
        };
        let silent: Vec<Vec<usize>> = given_up.iter().zip(&failed).map(silent).collect();
        let unconfirmed =
            failed.iter().flatten().flat_map(|pending| pending.outputs.iter().copied());
        let blocked = sharing_an_interlock(config, &unconfirmed.collect::<Vec<_>>());
        let is_held =
            |output| *makes_contact && outputs.contains(&output) && blocked.contains(&output);
        let more =
            open_everywhere(lines, |output| outputs.contains(&output) && !is_held(output), &silent)
                .await;
        for (line, failed) in lines.iter().zip(&mut failed) {
            let held = pending_on(line, is_held).filter(|pending| !pending.outputs.is_empty());
            failed.extend(held.map(|pending| Pending { is_held_back: true, ..pending }));
        }
        failed.iter_mut().zip(more).for_each(|(all, more)| all.extend(more));
    }
    note_holders(lines, &failed);
    failed
}

/// A watchdog is worth feeding while its device has a contact that is waiting to fall in. One that an
/// earlier process has left is not spared if its expiry may be all that can open the device's others.
fn note_holders(lines: &mut [Line], failed: &[Vec<Pending>]) {
    for (Line { port, watchdogs, .. }, failed) in lines.iter_mut().zip(failed) {
        for timer in watchdogs {
            let is_own = |own: &Pending| port.devices[own.place].device == timer.device;
            let has_failed = failed.iter().any(|own| is_own(own) && !own.is_held_back);
            let may_be_on =
                |output: usize| port.expected[output] || port.is_inherited[output] && !has_failed;
            let waits = |output| may_be_on(output) && falls_in(&port.config, output);
            timer.holds_back = port.config.outputs_of(timer.device).any(waits);
        }
    }
}

/// After its watchdog has expired, a coupler refuses everything until that is cleared.
pub(super) async fn clear_watchdog(line: &mut Line, device: usize) {
    if let Some(timer) = line.watchdogs.iter_mut().find(|timer| timer.device == device) {
        timer.clear_if_expired(&mut line.port).await;
    }
}

/// For each of a line's devices, those of its outputs that are `chosen`.
pub(super) fn pending_on(
    line: &Line,
    chosen: impl Fn(usize) -> bool,
) -> impl Iterator<Item = Pending> {
    line.port.devices.iter().enumerate().map(move |(place, attached)| Pending {
        place,
        outputs: line
            .port
            .config
            .outputs_of(attached.device)
            .filter(|output| chosen(*output))
            .collect(),
        trouble: None,
        silent_rounds: 0,
        heard: false,
        failures: 0,
        writes: Vec::new(),
        is_held_back: false,
    })
}

pub(super) async fn stand_by_until(lines: &mut [Line], time: Instant) {
    join_all(lines.iter_mut().map(|line| line.stand_by(sleep_until(time))).collect::<Vec<_>>())
        .await;
}

/// A line that has finished watches the emergency stop and feeds its watchdogs, until none is `busy`.
pub(super) async fn stand_by_for_others(line: &mut Line, busy: &watch::Sender<usize>) {
    busy.send_modify(|count| *count -= 1);
    line.stand_by(busy.subscribe().wait_for(|count| *count == 0).map(drop)).await;
}

/// On all lines at once.
async fn open_everywhere(
    lines: &mut [Line],
    chosen: impl Fn(usize) -> bool,
    given_up: &[Vec<usize>],
) -> Vec<Vec<Pending>> {
    let (busy, chosen) = (&watch::Sender::new(lines.len()), &chosen);
    let work = |(index, line)| async move {
        let (index, line): (usize, &mut Line) = (index, line);
        let failed = open(line, chosen, &given_up[index]).await;
        stand_by_for_others(line, busy).await;
        failed
    };
    join_all(lines.iter_mut().enumerate().map(work).collect::<Vec<_>>()).await
}

/// Opens the outputs that `chosen` picks, and gives those that could not be confirmed. Devices
/// take turns one attempt at a time, so that a dead one cannot hold up the others for long.
/// Devices among `given_up` get one round only.
async fn open(line: &mut Line, chosen: impl Fn(usize) -> bool, given_up: &[usize]) -> Vec<Pending> {
    let retries = line.port.link.settings().retries.min(8);
    let mut all: Vec<Pending> = pending_on(line, chosen).collect();
    let silent = all.iter_mut().filter(|pending| given_up.contains(&pending.place));
    silent.for_each(|pending| pending.silent_rounds = retries + 1);
    // What is energised must not wait for a silent neighbour, least of all if its time is running out.
    let urgencies: Vec<Urgency> =
        (0..line.port.expected.len()).map(|output| Urgency::of(line, output)).collect();
    let urgency = |outputs: &[usize]| outputs.iter().map(|&output| urgencies[output]).min();
    all.sort_by_key(|pending| urgency(&pending.outputs));
    if all.iter().all(|pending| pending.outputs.is_empty()) {
        // Nothing is asked, so nothing is learnt about the link's health.
        return Vec::new();
    }
    all.iter().flat_map(|pending| &pending.outputs).for_each(|&output| line.port.release(output));
    let is_worth_trying =
        |p: &&mut Pending| !p.outputs.is_empty() && p.silent_rounds <= retries + 1;
    let (mut round, began) = (0, Instant::now());
    while round < 2 * retries + 4 {
        for pending in all.iter_mut().filter(is_worth_trying) {
            pending.begin_round(line);
        }
        for turn in Urgency::ALL {
            for pending in all.iter_mut().filter(is_worth_trying) {
                let is_due = |write: &Write| urgency(&write.outputs) <= Some(turn);
                while let Some(write) = pending.next_write(is_due) {
                    feed_if_long(line, began).await;
                    write_open(line, pending, &write.request).await;
                }
            }
        }
        for pending in all.iter_mut().filter(is_worth_trying) {
            feed_if_long(line, began).await;
            confirm_open(line, pending).await;
        }
        if !all.iter_mut().any(|pending| is_worth_trying(&pending)) {
            break;
        }
        // Waiting for a gateway to finish with a silent neighbour is no try of one's own.
        let waits = |pending: &Pending| !pending.outputs.is_empty() && is_held_up(line, pending);
        round +=
            u8::from(round == 0 || !all.iter().any(waits) || began.elapsed() > LONGEST_HOLD_UP);
        sleep(READ_BACK_LAG * u32::from(round)).await;
    }
    all.retain(|pending| !pending.outputs.is_empty());
    line.port.publish_health(all.iter().all(|pending| pending.silent_rounds == 0));
    all
}

fn is_held_up(line: &Line, pending: &Pending) -> bool {
    let device = line.port.devices[pending.place].device;
    line.port.link.is_held_up(line.port.config.devices[device].unit)
}

pub(super) async fn attempt(
    line: &mut Line,
    pending: &mut Pending,
    request: &Request,
) -> Result<Reply, LinkError> {
    let device = line.port.devices[pending.place].device;
    let mut call = line.port.begin(device, request.clone());
    let result = line.port.link.attempt(&mut call).await;
    line.port.note(device, request, &result);
    match &result {
        Ok(_) => pending.heard = true,
        Err(error) => {
            let gone = error.is_outage();
            pending.heard |= !gone && !error.is_silence();
            // The first refusal says more than what follows from it.
            if pending.trouble.is_none() || !error.is_noise() {
                pending.trouble = Some(line.port.failure(device, request, error));
            }
            if gone {
                sleep(Duration::from_millis(10)).await;
            }
        }
    }
    result
}

async fn attempt_write(
    line: &mut Line,
    pending: &mut Pending,
    request: &Request,
) -> Result<Reply, LinkError> {
    let rewrite = line.port.rewrite(line.port.devices[pending.place].device, request);
    // A register that is read too soon would be written back as it was before the latest write.
    if let Some(shown) = rewrite.as_ref().and_then(|_| line.doubt.shown_by()) {
        sleep_until(shown).await;
    }
    let write = match &rewrite {
        Some(rewrite) => rewrite.write(&attempt(line, pending, &rewrite.read).await?),
        None => Some(request.clone()),
    };
    let write = write.ok_or(LinkError::WrongReply("without data".into()))?;
    // If it came late, a rewrite would close the other outputs again, and any write be out of order.
    let could_harm = rewrite.is_some() || line.port.config.order_matters(&pending.outputs);
    let earlier = line.doubt.sending(could_harm);
    let result = attempt(line, pending, &write).await;
    if line.doubt.sent(earlier, result.is_ok())
        && let Some(until) = line.doubt.ends().filter(|_| rewrite.is_some())
    {
        line.doubt.rewrite_lands = until;
    }
    result
}

async fn write_open(line: &mut Line, pending: &mut Pending, request: &Request) {
    let mut result = attempt_write(line, pending, request).await;
    // Found out now, so that a closing need not. A coil's other function needs other writes.
    while let Err(error) = &result
        && line.port.try_other_function(pending.place, request, error)
        && matches!(request, Request::WriteBits { .. })
    {
        pending.trouble = None;
        result = attempt_write(line, pending, request).await;
    }
    pending.failures += usize::from(result.is_err());
}

/// The first writes wait for no watchdog, but many slow ones must not starve it.
async fn feed_if_long(line: &mut Line, began: Instant) {
    if began.elapsed() > FIRST_WRITES {
        line.hold_back(Feed::Answering).await;
    }
}

async fn confirm_open(line: &mut Line, pending: &mut Pending) {
    if !line.port.devices[pending.place].method.drive.reads_back() && pending.failures == 0 {
        pending.outputs.clear();
    }
    let mut refused = false;
    for block in line.port.devices[pending.place].read_backs.clone().iter() {
        if block.items.iter().all(|(output, _)| !pending.outputs.contains(output)) {
            continue;
        }
        match attempt(line, pending, &block.request).await {
            Ok(reply) => {
                let open: Vec<_> = driver::outputs_in(&line.port.config, block, &reply)
                    .filter(|(_, on)| !on)
                    .collect();
                let is_off = |output: &usize| open.contains(&(*output, false));
                pending.outputs.retain(|output| !is_off(output));
                let Port { unseen_injectors, is_inherited, .. } = &mut line.port;
                unseen_injectors.retain(|output| !(is_inherited[*output] && is_off(output)));
            }
            Err(_) if !pending.heard => break,
            Err(error) => refused |= error == LinkError::Exception(4),
        }
    }
    pending.silent_rounds = match (pending.heard, is_held_up(line, pending)) {
        (true, _) => 0,
        (false, true) => pending.silent_rounds.max(1),
        (false, false) => pending.silent_rounds + 1,
    };
    if refused {
        clear_watchdog(line, line.port.devices[pending.place].device).await;
    }
}
