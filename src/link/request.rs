//! What can be asked of a device.

use std::fmt;

use crate::text;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct UnitId(pub u8);

/// One of the four Modbus address spaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Table {
    Coil,
    DiscreteInput,
    HoldingRegister,
    InputRegister,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Request {
    Read {
        table: Table,
        start: u16,
        count: u16,
    },
    WriteCoil(u16, bool),
    WriteCoils(u16, Vec<bool>),
    WriteRegister(u16, u16),
    WriteRegisters(u16, Vec<u16>),
    /// Gives the bits of `mask` their `value`, and leaves the register's others alone.
    WriteBits {
        address: u16,
        mask: u16,
        value: u16,
    },
    /// Plain serial: bytes that get no reply.
    Command(Vec<u8>),
    /// Plain serial: bytes that get one of two replies, for off and for on.
    Poll {
        command: Vec<u8>,
        replies: [Vec<u8>; 2],
    },
    /// A line of text that gets a number.
    Query(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Reply {
    Done,
    /// Registers, or bits as 0 and 1. Bits come in whole bytes, so there may be more than asked for.
    Words(Vec<u16>),
    Number(f64),
    /// A number that came with a unit, in that unit without its prefix.
    Quantity(f64),
}

impl Table {
    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::DiscreteInput)
    }

    /// The data bytes in the reply to a read of `count` items.
    pub fn reply_bytes(self, count: u16) -> usize {
        if self.holds_bits() { usize::from(count).div_ceil(8) } else { usize::from(count) * 2 }
    }

    /// The most items in one read, by the Modbus specification.
    pub fn max_read(self) -> u16 {
        if self.holds_bits() { 2000 } else { 125 }
    }

    pub fn read(self, start: u16, count: u16) -> Request {
        Request::Read { table: self, start, count }
    }
}

impl Reply {
    pub fn words(&self) -> &[u16] {
        match self {
            Self::Words(words) => words,
            _ => &[],
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Coil => "coil",
            Self::DiscreteInput => "discrete input",
            Self::HoldingRegister => "holding register",
            Self::InputRegister => "input register",
        })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (verb, table, start, count) = match self {
            Self::Read { table, start, count } => ("reading", *table, start, usize::from(*count)),
            Self::WriteCoil(address, _) => ("writing", Table::Coil, address, 1),
            Self::WriteCoils(start, values) => ("writing", Table::Coil, start, values.len()),
            Self::WriteRegister(address, _) => ("writing", Table::HoldingRegister, address, 1),
            Self::WriteRegisters(start, values) => {
                ("writing", Table::HoldingRegister, start, values.len())
            }
            Self::WriteBits { address, .. } => {
                ("writing bits of", Table::HoldingRegister, address, 1)
            }
            Self::Command(command) | Self::Poll { command, .. } => {
                return write!(f, "sending {}", text::hex(command));
            }
            Self::Query(query) => return write!(f, "asking {query}"),
        };
        match count {
            0 | 1 => write!(f, "{verb} {table} {start}"),
            _ => write!(f, "{verb} {table}s {start} to {}", usize::from(*start) + count - 1),
        }
    }
}
