//! The station config as written.

use schemars::JsonSchema;
use serde::Deserialize;

use super::encoding::{ByteOrder, Format, Marker, WordOrder};
use super::profile_file::with_profile_keys;
use crate::diagnosis::Policy;
use crate::input::{Address, At, Named, Probability, Time, Version};
use crate::link::Parity;

/// A station config: how a circuit is wired to I/O.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ConfigFile {
    #[serde(rename = "version")]
    _version: Version,
    /// The rig file, relative to this one.
    pub(super) rig: At<String>,
    /// The most actions in a run. Default 20.
    pub(super) budget: Option<At<u32>>,
    pub(super) policy: Option<Policy>,
    /// Stop once one group of indistinguishable states has this posterior.
    pub(super) confidence: Option<Probability>,
    pub(super) links: At<Named<LinkEntry>>,
    pub(super) devices: At<Named<DeviceEntry>>,
    #[serde(default)]
    pub(super) contactors: At<Named<OutputEntry>>,
    pub(super) sensors: At<Named<InputEntry>>,
    /// For a part and a fault mode, the relay that causes that fault.
    #[serde(default)]
    pub(super) injectors: Named<Named<OutputEntry>>,
    /// A one-bit input that is active while the emergency stop is pressed.
    pub(super) estop: Option<At<InputEntry>>,
    #[serde(default)]
    pub(super) timing: TimingEntry,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(super) enum LinkKind {
    Rtu,
    Ascii,
    /// Modbus TCP, or a raw socket to one device with a `query`.
    Tcp,
    RtuOverTcp,
    AsciiOverTcp,
    /// Plain serial, for one device that does not speak Modbus.
    Serial,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct LinkEntry {
    #[serde(rename = "type")]
    pub kind: LinkKind,
    pub port: Option<At<String>>,
    pub baud: Option<At<u32>>,
    pub parity: Option<At<Parity>>,
    /// 8 (default) or 7.
    pub data_bits: Option<At<u8>>,
    pub stop_bits: Option<At<u8>>,
    /// The level of the DTR line once the port is open.
    pub dtr: Option<At<bool>>,
    /// The level of the RTS line once the port is open.
    pub rts: Option<At<bool>>,
    /// The wait after opening the port, for a device that restarts then.
    pub start_delay: Option<Time>,
    /// The adapter repeats what it sends.
    pub echo: Option<At<bool>>,
    /// `host:port`.
    pub address: Option<At<String>>,
    /// Default 500ms.
    pub timeout: Option<At<Time>>,
    /// Default 2.
    pub retries: Option<u8>,
    /// The least silence before a request.
    pub gap: Option<Time>,
}

with_profile_keys! {
    pub(super) struct DeviceEntry {
        pub link: At<String>,
        /// The Modbus unit id.
        pub unit: Option<At<u8>>,
        /// A built-in profile's name, or a file of your own.
        pub profile: Option<At<String>>,
        /// The watchdog's time-out. Default 2s where the profile has one; 0s leaves it alone.
        pub watchdog: Option<At<Time>>,
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct OutputEntry {
    pub device: At<String>,
    /// The address on the wire, from 0.
    pub coil: Option<At<Address>>,
    /// The number printed on the device, from 1.
    pub channel: Option<At<u16>>,
    /// A manual's 1-based reference, such as 00017.
    pub reference: Option<At<u32>>,
    pub holding_register: Option<At<Address>>,
    /// The output is this bit of the register, from 0.
    pub bit: Option<At<u8>>,
    /// The output is energised while its coil or bit is 0.
    pub active_low: Option<At<bool>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct InputEntry {
    pub device: At<String>,
    pub discrete_input: Option<At<Address>>,
    pub coil: Option<At<Address>>,
    pub input_register: Option<At<Address>>,
    pub holding_register: Option<At<Address>>,
    /// A manual's 1-based reference, such as 10001, 30001 or 400001.
    pub reference: Option<At<u32>>,
    /// The input is this bit of the register, from 0.
    pub bit: Option<At<u8>>,
    /// The SCPI query, in place of the profile's.
    pub query: Option<At<String>>,
    pub active_low: Option<At<bool>>,
    pub format: Option<At<Format>>,
    pub word_order: Option<At<WordOrder>>,
    /// `reversed` where the low byte of each register comes first.
    pub byte_order: Option<At<ByteOrder>>,
    /// Raw numbers that mean "no value".
    pub invalid: Option<Vec<At<Marker>>>,
    /// The lowest and highest value that a working sensor gives, in its unit.
    pub valid: Option<At<[f64; 2]>>,
    /// The value is raw × scale + offset.
    pub scale: Option<At<f64>>,
    pub offset: Option<At<f64>>,
    pub unit: Option<At<String>>,
    /// At or below this, the bus is dead.
    pub live_above: Option<At<f64>>,
    /// The lowest and highest proper value.
    pub proper: Option<At<[f64; 2]>>,
    /// For a current sensor: a greater magnitude counts as flowing.
    pub above: Option<At<f64>>,
    /// For a sensor slower than `timing.settle`.
    pub settle: Option<Time>,
    /// The wait after an opening while its bus may be discharging. Default its `settle`.
    pub settle_off: Option<Time>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TimingEntry {
    /// Between opening and closing. Default 50ms.
    pub dead_time: Option<Time>,
    /// Between switching and reading. Default 200ms.
    pub settle: Option<Time>,
    /// How many samples in a row must agree. Default 2.
    pub samples: Option<At<u8>>,
    /// How long after `settle` an unsteady reading becomes null. Default 2s.
    pub give_up: Option<Time>,
    /// How long a manual closing lasts. Default 60s.
    pub manual_timeout: Option<Time>,
}
