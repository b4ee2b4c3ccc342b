//! How a simulated Modbus device answers a read.

use super::cells::{Cell, compose, estop_level};
use super::circuit::Circuit;
use super::device::{Devices, ILLEGAL_VALUE, codes};
use crate::config::{Drive, Point};
use crate::link::Table;

fn pack(bits: &[u16]) -> Vec<u8> {
    bits.chunks(8)
        .map(|byte| byte.iter().rev().fold(0, |all, bit| all << 1 | u8::from(*bit != 0)))
        .collect()
}

impl Devices {
    pub(super) fn read(
        &self,
        device: usize,
        table: Table,
        start: u16,
        count: u16,
        circuit: &mut Circuit,
    ) -> Result<Option<Vec<u8>>, u8> {
        let profile = &self.config.devices[device].profile;
        if !(1..=table.max_read()).contains(&count) {
            return Err(ILLEGAL_VALUE);
        }
        let cells: Result<Vec<Cell>, u8> =
            (0..count).map(|n| self.cell(device, table, start.checked_add(n))).collect();
        let bank = profile
            .whole_bank
            .map(|size| (profile.address_base.saturating_add(profile.read_back_offset), size));
        let is_bank = Some(table) == profile.drive.table() && bank == Some((start, count));
        if bank.is_some()
            && !is_bank
            && !matches!(
                cells.as_deref(),
                Ok([Cell::Sensor(..) | Cell::Estop | Cell::Bits(_) | Cell::Setting(_), ..])
            )
        {
            return Ok(None);
        }
        let (mut words, mut value) = (Vec::new(), Vec::new());
        for (cell, address) in cells?.into_iter().zip(start..=u16::MAX) {
            words.push(match cell {
                Cell::Output(output) => {
                    let value = self.config.outputs[output].coding.value(circuit.read_back(output));
                    self.read_back(device, value == codes(&profile.drive)[1])
                }
                Cell::Bits(others) => compose(
                    &self.config,
                    device,
                    (table, address),
                    others,
                    circuit,
                    Circuit::read_back,
                ),
                Cell::Foreign(on) => self.read_back(device, on),
                Cell::Estop => estop_level(&self.config, circuit).into(),
                Cell::Sensor(sensor, word) => {
                    if word == 0 || words.is_empty() {
                        let (raw, analog) =
                            (circuit.raw(sensor), &self.config.sensors[sensor].analog);
                        value = analog
                            .as_ref()
                            .map_or(vec![raw as u16], |analog| analog.encoding.encode(raw));
                    }
                    value.get(word).copied().unwrap_or(0)
                }
                Cell::Setting(value) => {
                    let dog = self.all[device].dog.as_ref();
                    dog.and_then(|dog| dog.status(&Point { table, address, value }))
                        .unwrap_or(value)
                }
            });
        }
        let mut bytes = if table.holds_bits() {
            pack(&words)
        } else {
            words.iter().flat_map(|w| w.to_be_bytes()).collect()
        };
        if is_bank && profile.has_reversed_bytes() {
            bytes.reverse();
        }
        Ok(Some([vec![bytes.len() as u8], bytes].concat()))
    }

    /// Boards whose commands are codes read back 0 and 1. Others hold what was written.
    fn read_back(&self, device: usize, on: bool) -> u16 {
        match self.config.devices[device].profile.drive {
            Drive::Registers { values, .. } if values.contains(&0) || values[0] == 1 => {
                values[usize::from(on)]
            }
            _ => on.into(),
        }
    }
}
