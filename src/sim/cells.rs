//! A simulated Modbus device's address map.

use std::collections::HashMap;

use super::circuit::Circuit;
use crate::config::{Address, Config, Input, Point};
use crate::link::Table;

/// Some set and some clear, so that a careless read or write shows.
const OTHER_BITS: u16 = 0xA5A5;

/// What stands at an address.
#[derive(Clone, Copy)]
pub enum Cell {
    Output(usize),
    /// An output of the same board that the config does not name.
    Foreign(bool),
    /// A sensor, and which of its words.
    Sensor(usize, usize),
    Estop,
    /// A register with outputs or inputs among its bits. This is the value of the other bits.
    Bits(u16),
    Setting(u16),
}

pub fn cells(config: &Config, device: usize) -> HashMap<(Table, u16), Cell> {
    let profile = &config.devices[device].profile;
    let mut cells = HashMap::new();
    let own = || config.outputs.iter().enumerate().filter(|(_, output)| output.device == device);
    let outputs = || own().filter(|(_, output)| output.coding.bit().is_none());
    if let (Some(table), Some(last)) =
        (profile.drive.table(), outputs().map(|(_, o)| o.address).max())
    {
        // Boards come in eights.
        let size =
            profile.channels.unwrap_or(((last - profile.address_base) | 7).saturating_add(1));
        let read_at = |address: u16| (table, address.saturating_add(profile.read_back_offset));
        cells.extend(
            (0..size)
                .map(|n| (read_at(profile.address_base.saturating_add(n)), Cell::Foreign(false))),
        );
        cells.extend(
            outputs().map(|(index, output)| (read_at(output.address), Cell::Output(index))),
        );
    }
    for (_, output) in own().filter(|(_, output)| output.coding.bit().is_some()) {
        cells.insert(
            (Table::HoldingRegister, output.address + profile.read_back_offset),
            Cell::Bits(OTHER_BITS),
        );
    }
    for check in &profile.checks {
        let Point { table, address, value } = check.first;
        cells.extend((0..check.count).map(|n| ((table, address + n), Cell::Setting(value))));
    }
    if let Some(dog) = &profile.watchdog {
        let points = dog.written().chain([&dog.status]);
        cells.extend(points.map(|point| ((point.table, point.address), Cell::Setting(0))));
    }
    for (sensor, input) in
        config.sensors.iter().enumerate().filter(|(_, input)| input.device == device)
    {
        if let Address::Modbus(table, start) = input.address {
            let cell = |word: u16| {
                input.bit.map_or(Cell::Sensor(sensor, word.into()), |_| Cell::Bits(OTHER_BITS))
            };
            cells.extend((0..input.width()).map(|word| ((table, start + word), cell(word))));
        }
    }
    if let Some(&Input { address: Address::Modbus(table, address), bit, .. }) =
        config.estop.as_ref().filter(|input| input.device == device)
    {
        cells.insert((table, address), bit.map_or(Cell::Estop, |_| Cell::Bits(OTHER_BITS)));
    }
    cells
}

/// The outputs that are bits of the register that is read at `address`.
pub fn bit_outputs(config: &Config, device: usize, address: u16) -> impl Iterator<Item = usize> {
    let offset = config.devices[device].profile.read_back_offset;
    config.outputs_of(device).filter(move |&output| {
        config.outputs[output].coding.bit().is_some()
            && config.outputs[output].address + offset == address
    })
}

pub fn estop_level(config: &Config, circuit: &Circuit) -> bool {
    circuit.estop_pressed != config.estop.as_ref().is_some_and(|input| input.active_low)
}

/// A register of bits, with each output as `is_on` has it.
pub fn compose(
    config: &Config,
    device: usize,
    (table, address): (Table, u16),
    others: u16,
    circuit: &mut Circuit,
    is_on: fn(&Circuit, usize) -> bool,
) -> u16 {
    let mut word = others;
    let mut put = |mask: u16, is_set: bool| word = if is_set { word | mask } else { word & !mask };
    for output in bit_outputs(config, device, address).filter(|_| table == Table::HoldingRegister) {
        let coding = config.outputs[output].coding;
        put(coding.mask(), coding.value(is_on(circuit, output)) != 0);
    }
    let is_here =
        |input: &Input| input.device == device && input.address == Address::Modbus(table, address);
    for (sensor, input) in config.sensors.iter().enumerate().filter(|(_, input)| is_here(input)) {
        put(input.mask(), circuit.raw(sensor) != 0.0);
    }
    if let Some(input) = config.estop.as_ref().filter(|input| is_here(input)) {
        put(input.mask(), estop_level(config, circuit));
    }
    word
}
