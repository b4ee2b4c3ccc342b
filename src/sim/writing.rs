//! How a simulated Modbus device takes a write.

use super::cells::{Cell, bit_outputs, compose};
use super::circuit::Circuit;
use super::device::{
    DEVICE_FAILURE, Devices, ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, codes,
};
use super::dog::Dog;
use crate::config::{Address, Drive, Point};
use crate::link::Table;

impl Devices {
    pub(super) fn write(
        &mut self,
        device: usize,
        table: Table,
        start: u16,
        values: &[u16],
        many: bool,
        circuit: &mut Circuit,
    ) -> Result<(), u8> {
        let config = self.config.clone();
        let profile = &config.devices[device].profile;
        let read_at = start.checked_add(profile.read_back_offset);
        match (self.cell(device, table, Some(start)), self.cell(device, table, read_at), values) {
            (Ok(Cell::Setting(_)), _, &[value]) => {
                let point = Point { table, address: start, value };
                if self.all[device].dog.as_mut().is_some_and(|dog| !dog.write(point)) {
                    return Err(ILLEGAL_VALUE);
                }
                self.store(device, point);
                return Ok(());
            }
            (_, Ok(Cell::Bits(_)), &[value]) => {
                return match profile.drive {
                    Drive::Registers { many: own, .. } if many != own => Err(ILLEGAL_FUNCTION),
                    _ => self.write_bits(device, start, |_| value, circuit),
                };
            }
            (_, Err(DEVICE_FAILURE), _) => return Err(DEVICE_FAILURE),
            _ => {}
        }
        let codes = codes(&profile.drive);
        let refused = match profile.drive {
            Drive::Coils { many: own, insists } => insists && many != own,
            Drive::Registers { many: own, .. } => many != own,
            Drive::Commands { .. } => true,
        };
        if refused {
            return Err(ILLEGAL_FUNCTION);
        }
        let (mut writes, mut foreign) = (Vec::new(), Vec::new());
        for (n, value) in (0..).zip(values) {
            let address = start
                .checked_add(n)
                .and_then(|address| address.checked_add(profile.read_back_offset));
            let cell = self.cell(device, table, address)?;
            let on = codes.iter().position(|code| code == value).ok_or(ILLEGAL_VALUE)? == 1;
            match cell {
                Cell::Output(output) => {
                    writes.push((output, config.outputs[output].coding.value(true) == *value))
                }
                Cell::Foreign(_) => foreign.push((start + n, on)),
                _ => return Err(ILLEGAL_ADDRESS),
            }
        }
        for (address, on) in foreign {
            self.all[device]
                .cells
                .insert((table, address + profile.read_back_offset), Cell::Foreign(on));
            circuit.violation(format!(
                "{table} {address} of {} was written, and is not in the config",
                config.devices[device].name
            ));
        }
        self.all[device].dog.iter_mut().for_each(Dog::see_write);
        circuit.write(&writes);
        Ok(())
    }

    pub(super) fn write_bits(
        &mut self,
        device: usize,
        address: u16,
        change: impl Fn(u16) -> u16,
        circuit: &mut Circuit,
    ) -> Result<(), u8> {
        let (config, table) = (self.config.clone(), Table::HoldingRegister);
        let read_at = address.checked_add(config.devices[device].profile.read_back_offset);
        let (Cell::Bits(others), Some(read_at)) = (self.cell(device, table, read_at)?, read_at)
        else {
            return Err(ILLEGAL_ADDRESS);
        };
        let is_on = |circuit: &Circuit, output: usize| circuit.outputs()[output];
        let before = compose(&config, device, (table, read_at), others, circuit, is_on);
        let (after, mut named) = (change(before), 0);
        let mut writes = Vec::new();
        for output in bit_outputs(&config, device, read_at) {
            let coding = config.outputs[output].coding;
            writes.push((output, after & coding.mask() == coding.value(true)));
            named |= coding.mask();
        }
        // A sensor's bit follows the rig, whatever is written to it.
        let here = Address::Modbus(table, read_at);
        let inputs =
            config.sensors.iter().filter(|input| input.device == device && input.address == here);
        let foreign = (before ^ after) & !inputs.fold(named, |all, input| all | input.mask());
        if foreign != 0 {
            let name = &config.devices[device].name;
            circuit.violation(format!("bits {foreign:#06X} of {table} {address} of {name} were changed, and are not in the config"));
        }
        self.all[device].cells.insert((table, read_at), Cell::Bits(after));
        self.all[device].dog.iter_mut().for_each(Dog::see_write);
        circuit.write(&writes);
        Ok(())
    }
}
