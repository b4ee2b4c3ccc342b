//! Makes every write to an output, from what the gate has allowed. No I/O.

use std::collections::BTreeMap;

use super::driver::Block;
use super::sequence::Stroke;
use crate::config::{ByteOrder, Config, Drive, Profile};
use crate::gate::Outputs;
use crate::link::{LinkError, Reply, Request, Table};

/// The most registers in one write, by the Modbus specification. Coils allow more.
const MAX_WRITE: usize = 123;

pub struct Write {
    pub request: Request,
    /// Whether it commands any output closed, even one that already is.
    pub closes: bool,
    pub outputs: Vec<usize>,
}

/// How a device's outputs are written, as far as its profile and its refusals have shown.
pub(super) struct Method {
    pub drive: Drive,
    pub bits: Bits,
}

/// How bits of a register are written.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bits {
    /// By function 22, which may be given up unless the profile insists.
    Masked { insists: bool, has_worked: bool },
    /// By reading the register and writing it back, with function 16 if `many`, otherwise 6.
    Rewritten { many: bool },
}

/// A [`Request::WriteBits`] for a device that lacks it.
pub(super) struct Rewrite {
    pub read: Request,
    address: u16,
    mask: u16,
    value: u16,
    many: bool,
}

impl Rewrite {
    /// The read shows every output in the register.
    pub fn as_read_back(&self, config: &Config, device: usize) -> Block {
        let is_in_it = |output: &usize| {
            let own = &config.outputs[*output];
            own.coding.bit().is_some() && own.address == self.address
        };
        let items = config.outputs_of(device).filter(is_in_it).map(|output| (output, 0));
        Block { device, request: self.read.clone(), items: items.collect() }
    }

    /// The write that follows this reply to the read.
    pub fn write(&self, reply: &Reply) -> Option<Request> {
        let word = reply.words().first()? & !self.mask | self.value;
        Some(match self.many {
            true => Request::WriteRegisters(self.address, vec![word]),
            false => Request::WriteRegister(self.address, word),
        })
    }
}

impl Method {
    pub fn of(profile: &Profile) -> Self {
        let bits = match profile.mask_write {
            Some(false) => Self::rewritten(&profile.drive),
            known => Bits::Masked { insists: known.is_some(), has_worked: false },
        };
        Self { drive: profile.drive.clone(), bits }
    }

    fn rewritten(drive: &Drive) -> Bits {
        Bits::Rewritten { many: matches!(drive, Drive::Registers { many: true, .. }) }
    }

    pub fn rewrite(&self, profile: &Profile, request: &Request) -> Option<Rewrite> {
        let (&Request::WriteBits { address, mask, value }, Bits::Rewritten { many }) =
            (request, self.bits)
        else {
            return None;
        };
        let read = Table::HoldingRegister.read(address + profile.read_back_offset, 1);
        Some(Rewrite { read, address, mask, value, many })
    }

    /// Goes over to another function where the profile names none. Some devices meet a function
    /// that they lack with silence or by hanging up, which counts once they are known to be there.
    pub fn try_another(&mut self, request: &Request, error: &LinkError, is_there: bool) -> bool {
        let is_unknown = *error == LinkError::ILLEGAL_FUNCTION;
        let is_ignored =
            is_there && (error.is_silence() || matches!(error, LinkError::Disconnected(_)));
        match (request, self.bits, &self.drive) {
            (Request::WriteCoils(..), _, Drive::Coils { many: true, insists: false })
                if is_unknown =>
            {
                self.drive = Drive::Coils { many: false, insists: false };
            }
            (Request::WriteBits { .. }, Bits::Masked { insists: false, has_worked }, drive)
                if is_unknown || (!has_worked && (error.is_refusal() || is_ignored)) =>
            {
                self.bits = Self::rewritten(drive);
            }
            (Request::WriteBits { .. }, Bits::Rewritten { many: false }, Drive::Coils { .. })
                if is_unknown =>
            {
                self.bits = Bits::Rewritten { many: true };
            }
            _ => return false,
        }
        true
    }
}

/// The writes that bring a device's `changed` outputs to their `target`. A write may pass over
/// an unchanged output of the same kind among those that it `may_cover`, and over nothing else.
pub(super) fn writes(
    config: &Config,
    device: usize,
    may_cover: &[usize],
    drive: &Drive,
    changed: &[usize],
    target: &Outputs,
) -> Vec<Write> {
    let mut registers = BTreeMap::<u16, Vec<usize>>::new();
    let mut whole = Vec::new();
    for &output in may_cover {
        match config.outputs[output].coding.bit() {
            Some(_) => registers.entry(config.outputs[output].address).or_default().push(output),
            None => whole.push(output),
        }
    }
    let bits = registers
        .iter()
        .filter_map(|(address, own)| bit_write(config, *address, own, changed, target));
    whole_writes(config, device, whole, drive, changed, target).into_iter().chain(bits).collect()
}

/// Outputs of one kind go to rest together.
fn kind_of(config: &Config, output: usize) -> (bool, Stroke) {
    (config.outputs[output].is_contactor(), Stroke::of(&config.rig, output, false))
}

fn bit_write(
    config: &Config,
    address: u16,
    own: &[usize],
    changed: &[usize],
    target: &Outputs,
) -> Option<Write> {
    let kind = kind_of(config, *own.iter().find(|output| changed.contains(output))?);
    // What should be open is written so, and can never be closed by way of a stale read.
    let is_written = |output: &&usize| {
        changed.contains(output) || (!target[**output] && kind_of(config, **output) == kind)
    };
    let (mask, value) = own.iter().filter(is_written).fold((0, 0), |(mask, value), &output| {
        let coding = config.outputs[output].coding;
        (mask | coding.mask(), value | coding.value(target[output]))
    });
    let closes = own.iter().any(|&output| target[output]);
    let outputs = own.iter().filter(is_written).copied().collect();
    Some(Write { request: Request::WriteBits { address, mask, value }, closes, outputs })
}

fn whole_writes(
    config: &Config,
    device: usize,
    mut own: Vec<usize>,
    drive: &Drive,
    changed: &[usize],
    target: &Outputs,
) -> Vec<Write> {
    own.sort_by_key(|&output| config.outputs[output].address);
    let many =
        matches!(drive, Drive::Coils { many: true, .. } | Drive::Registers { many: true, .. });
    let neighbours = |a: &usize, b: &usize| {
        let gap = config.outputs[*b].address - config.outputs[*a].address;
        many && gap == 1 && kind_of(config, *a) == kind_of(config, *b)
    };
    let write = |run: &[usize]| {
        let first = run.iter().position(|output| changed.contains(output))?;
        let last = run.iter().rposition(|output| changed.contains(output))?;
        let (start, run) = (config.outputs[run[first]].address, &run[first..=last]);
        let value = |&output: &usize| config.outputs[output].coding.value(target[output]);
        let (one, all) = (value(&run[0]), run.iter().map(value));
        let request = match drive {
            Drive::Coils { many: true, .. } => {
                Request::WriteCoils(start, all.map(|value| value != 0).collect())
            }
            Drive::Coils { many: false, .. } => Request::WriteCoil(start, one != 0),
            Drive::Registers { many: true, .. } => Request::WriteRegisters(start, all.collect()),
            Drive::Registers { many: false, .. } => Request::WriteRegister(start, one),
            Drive::Commands { commands, .. } => {
                Request::Command(commands[usize::from(one != 0)].bytes(start))
            }
        };
        let closes = run.iter().any(|&output| target[output]);
        Some(Write { request, closes, outputs: run.to_vec() })
    };
    // Some boards take the bytes of a longer write last first, and then close the wrong relays.
    let is_order_known = config.devices[device].profile.byte_order == Some(ByteOrder::Normal);
    let most = if drive.table() == Some(Table::Coil) && !is_order_known { 8 } else { MAX_WRITE };
    own.chunk_by(neighbours).flat_map(|run| run.chunks(most)).filter_map(write).collect()
}
