//! The far end of a link: cuts bytes into requests, and sends the replies in their time.

use std::collections::HashMap;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, sleep_until};

use super::faults::WireFault::{self, *};
use super::{Simulator, World, frames};
use crate::link::{Framing, LinkSettings, Stream};

const BUSY: u8 = 6;
const TARGET_SILENT: u8 = 11;
/// The share of the link's `start_delay` for which a device is really deaf.
const STARTED_AFTER: f64 = 0.8;
/// How long a server that hangs up takes over it, while it reads nothing more.
const HANG_UP_LAG: Duration = Duration::from_millis(10);
const RELEASE_LAG: Duration = Duration::from_millis(100);
const IDLE_LIMIT: Duration = Duration::from_millis(30);

struct Server {
    simulator: Simulator,
    link: usize,
    settings: LinkSettings,
    inbox: Vec<u8>,
    /// Bytes to send, in order of time.
    outbox: Vec<(Instant, Vec<u8>)>,
    /// When the last byte of the latest request has crossed the wire.
    received_at: Instant,
    /// When each unit's latest reply is due. A device answers in order.
    busy_until: HashMap<u8, Instant>,
    last_sent: Option<Instant>,
    unanswered_unit: Option<u8>,
    deaf_until: Instant,
    /// When the connection is to be closed, and by which habit.
    hang_up: Option<(Instant, WireFault)>,
}

/// Serves one connection until it closes or the link vanishes.
pub async fn serve(simulator: Simulator, link: usize, mut stream: impl Stream) {
    let settings = simulator.config.links[link].clone();
    if settings.is_serial() && !settings.start_delay.is_zero() {
        // Opening the port is what restarts such a board.
        let World { circuit, devices, .. } = &mut *simulator.world();
        let own = simulator.config.devices.iter().enumerate().filter(|(_, d)| d.link == link);
        own.for_each(|(device, _)| devices.reboot(device, circuit));
    }
    let mut server = Server {
        deaf_until: Instant::now() + settings.start_delay.mul_f64(STARTED_AFTER),
        hang_up: None,
        settings,
        simulator,
        link,
        inbox: Vec::new(),
        outbox: Vec::new(),
        received_at: Instant::now(),
        busy_until: HashMap::new(),
        last_sent: None,
        unanswered_unit: None,
    };
    loop {
        let due = server.outbox.first().map(|(due, _)| *due);
        if due.is_some_and(|due| due <= Instant::now()) {
            let (_, bytes) = server.outbox.remove(0);
            server.last_sent = Some(Instant::now());
            if stream.write_all(&bytes).await.is_err() {
                return;
            }
            continue;
        }
        let hangs_up_at = server.hang_up.map(|(time, _)| time);
        tokio::select! {
            biased;
            () = sleep_until(hangs_up_at.unwrap_or_else(Instant::now)), if hangs_up_at.is_some() && due.is_none() => {
                if let Some((_, OneConnection)) = server.hang_up {
                    server.simulator.world().saboteur.keep_away(link, RELEASE_LAG);
                }
                return;
            }
            read = stream.read_buf(&mut server.inbox) => if !matches!(read, Ok(1..)) { return },
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => continue,
        }
        server.hang_up.take_if(|(_, habit)| *habit == Idle);
        if Instant::now() < server.deaf_until || server.hang_up.is_some() {
            server.inbox.clear();
        }
        while let Some(request) = server.take_request() {
            if server.handle(&request).is_none() {
                return;
            }
        }
    }
}

impl Server {
    fn device(&self, unit: u8) -> Option<usize> {
        self.simulator
            .config
            .devices
            .iter()
            .position(|device| device.link == self.link && device.unit.0 == unit)
    }

    fn take_request(&mut self) -> Option<Vec<u8>> {
        match self.settings.framing {
            Framing::Plain | Framing::Text => {
                self.inbox.drain(..self.inbox.len().saturating_sub(frames::MOST_KEPT));
                self.simulator.world().devices.take_plain(self.device(0)?, &mut self.inbox)
            }
            framing => frames::take_request(framing, &mut self.inbox),
        }
    }

    fn wire_time(&self, bytes: &[u8]) -> Duration {
        self.settings.char_time * bytes.len() as u32
    }

    fn post(&mut self, due: Instant, bytes: Vec<u8>) {
        let place = self.outbox.partition_point(|(earlier, _)| *earlier <= due);
        self.outbox.insert(place, (due, bytes));
    }

    /// `None` when the link vanishes.
    fn handle(&mut self, request: &[u8]) -> Option<()> {
        let simulator = self.simulator.clone();
        let world = &mut *simulator.world();
        let fault = world.saboteur.next(self.link);
        if world.saboteur.absence(self.link).is_some() {
            return None;
        }
        self.received_at = self.received_at.max(Instant::now())
            + self.wire_time(&frames::spell(self.settings.framing, request));
        world.circuit.audit.requests += 1;
        let can_echo = matches!(self.settings.framing, Framing::Rtu | Framing::Ascii);
        if can_echo && (self.settings.echo || fault == Some(Echo)) {
            self.post(self.received_at, frames::spell(self.settings.framing, request));
        }
        let unit = match self.settings.framing {
            Framing::Rtu | Framing::Ascii => request[0],
            Framing::Tcp => request[6],
            Framing::Plain | Framing::Text => 0,
        };
        if fault == Some(Linger) && !self.settings.is_serial() {
            self.linger(unit, request);
            return Some(());
        }
        let mut reply = self.reply(world, unit, request, fault);
        self.unanswered_unit = reply.is_none().then_some(unit).filter(|_| fault != Some(Neighbour));
        let is_networked = !self.settings.is_serial();
        if fault == Some(Gateway) && is_networked {
            self.received_at = world.saboteur.queue(self.link, self.received_at, reply.is_none());
            if reply.is_none() && self.settings.framing == Framing::Tcp {
                reply = Some(frames::wrap(
                    self.settings.framing,
                    unit,
                    request,
                    vec![request[7] | 0x80, TARGET_SILENT],
                ));
            }
        }
        if let Some(reply) = reply {
            self.deliver(unit, reply, fault, &mut world.saboteur.rng);
            if let Some(habit @ (HangUp | OneConnection | Idle)) = fault.filter(|_| is_networked) {
                let lag = if habit == Idle { IDLE_LIMIT } else { HANG_UP_LAG };
                self.hang_up = Some((self.received_at + lag, habit));
            }
        }
        Some(())
    }

    /// The request takes effect even if its connection has been closed by then.
    fn linger(&self, unit: u8, request: &[u8]) {
        let (Some(device), Some(pdu)) = (self.device(unit), self.pdu(request)) else { return };
        let (simulator, pdu) = (self.simulator.clone(), pdu.to_vec());
        let due = self.received_at + self.settings.timeout.mul_f64(1.5);
        tokio::spawn(async move {
            sleep_until(due).await;
            let World { circuit, devices, .. } = &mut *simulator.world();
            devices.answer(device, &pdu, circuit);
        });
    }

    /// `None` where the device does not speak Modbus.
    fn pdu<'r>(&self, request: &'r [u8]) -> Option<&'r [u8]> {
        match self.settings.framing {
            Framing::Plain | Framing::Text => None,
            Framing::Rtu | Framing::Ascii => Some(&request[1..request.len() - 2]),
            Framing::Tcp => Some(&request[7..]),
        }
    }

    fn reply(
        &self,
        world: &mut World,
        unit: u8,
        request: &[u8],
        fault: Option<WireFault>,
    ) -> Option<Vec<u8>> {
        let World { circuit, devices, .. } = world;
        if fault == Some(Estop) {
            circuit.toggle_estop();
        }
        circuit.has_no_values = fault == Some(NoValue);
        let device = self.device(unit)?;
        let gap = self.simulator.config.devices[device].profile.gap;
        let too_soon = self.last_sent.is_some_and(|sent| sent.elapsed() < gap);
        let distracted =
            fault == Some(Neighbour) && self.unanswered_unit.is_some_and(|other| other != unit);
        if fault == Some(Reboot) {
            devices.reboot(device, circuit);
        }
        if too_soon || distracted || matches!(fault, Some(Ignore | Reboot)) {
            return None;
        }
        let Some(pdu) = self.pdu(request) else {
            return devices.answer_plain(device, request, circuit);
        };
        let mut reply = match (fault, pdu) {
            (Some(Exception), [function, ..]) => vec![function | 0x80, BUSY],
            (Some(FalseAck), [5 | 6 | 15 | 16, _, _, _, _, ..]) => pdu[..5].to_vec(),
            (Some(FalseAck), [22, ..]) => pdu.to_vec(),
            _ => devices.answer(device, pdu, circuit)?,
        };
        match (fault, reply.as_slice()) {
            (Some(WrongReply), &[function @ 1..=4, count, ..]) => {
                reply[1] = count.saturating_sub(if function <= 2 { 1 } else { 2 });
                reply.truncate(2 + usize::from(reply[1]));
            }
            (Some(WrongReply), [5 | 6 | 15 | 16 | 22, _, _, ..]) => reply[2] ^= 0x40,
            _ => {}
        }
        Some(frames::wrap(self.settings.framing, unit, request, reply))
    }

    fn deliver(
        &mut self,
        unit: u8,
        mut reply: Vec<u8>,
        fault: Option<WireFault>,
        rng: &mut fastrand::Rng,
    ) {
        let turnaround = self.settings.char_time * 7 / 2;
        let start = (self.received_at + turnaround)
            .max(self.busy_until.get(&unit).copied().unwrap_or(self.received_at));
        let late = self.settings.timeout.mul_f64(1.1 + rng.f64() * 1.5);
        let mut due = start + self.wire_time(&reply);
        match (fault, self.settings.framing) {
            (Some(Drop), _) => return,
            (Some(Late), _) => due += late,
            (Some(Split | LateTail), _) if reply.len() > 1 => {
                let head: Vec<u8> = reply.drain(..rng.usize(1..reply.len())).collect();
                self.post(start + self.wire_time(&head), head);
                due += if fault == Some(Split) {
                    self.settings.timeout.mul_f64(rng.f64() / 2.0)
                } else {
                    late
                };
            }
            // TCP's own checksum protects the data, so what goes wrong there is the header.
            (Some(Corrupt), Framing::Tcp) => reply[rng.usize(..7)] ^= 1 << rng.u8(..8),
            // Without a checksum, only damage that makes nonsense can be noticed at all.
            (Some(Corrupt), Framing::Plain | Framing::Text) => reply[0] ^= 0x80,
            (Some(Corrupt), Framing::Rtu | Framing::Ascii) => {
                let place = rng.usize(..reply.len());
                reply[place] ^= 1 << rng.u8(..8);
            }
            (Some(Stray), _) => reply = [&[0x00, 0xFF][..rng.usize(1..=2)], &reply].concat(),
            _ => {}
        }
        self.busy_until.insert(unit, due);
        self.post(due, reply);
    }
}
