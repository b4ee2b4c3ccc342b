//! Simulated devices that do not speak Modbus.

use super::circuit::Circuit;
use super::device::Devices;
use crate::config::{Address, Drive, Input};
use crate::link::Dialect;

impl Devices {
    /// Takes one plain serial request off the front of `inbox`. `None` wants more bytes.
    pub fn take_plain(&self, device: usize, inbox: &mut Vec<u8>) -> Option<Vec<u8>> {
        let profile = &self.config.devices[device].profile;
        let commands = self.plain_commands(device);
        let is_command = |(command, ..): &(Vec<u8>, _, _)| inbox.starts_with(command);
        if profile.speaks_text() && !commands.iter().any(is_command) {
            let len = match profile.dialect.line_end.as_bytes() {
                [] => Some(inbox.len()).filter(|len| *len > 0)?,
                end => inbox.windows(end.len()).position(|window| window == end)? + end.len(),
            };
            return Some(inbox.drain(..len).collect());
        }
        while !inbox.is_empty() {
            if let Some((command, ..)) =
                commands.iter().find(|(command, ..)| inbox.starts_with(command))
            {
                return Some(inbox.drain(..command.len()).collect());
            }
            if commands.iter().any(|(command, ..)| command.starts_with(inbox)) {
                break;
            }
            inbox.remove(0);
        }
        None
    }

    /// Each command's bytes, its output, and the state it sets. The read command sets none.
    fn plain_commands(&self, device: usize) -> Vec<(Vec<u8>, usize, Option<bool>)> {
        let Drive::Commands { commands: [off, on], read } =
            &self.config.devices[device].profile.drive
        else {
            return vec![];
        };
        let templates = [
            (Some(off), Some(false)),
            (Some(on), Some(true)),
            (read.as_ref().map(|read| &read.0), None),
        ];
        let own =
            self.config.outputs.iter().enumerate().filter(|(_, output)| output.device == device);
        own.flat_map(|(index, output)| {
            templates.iter().filter_map(move |(template, state)| {
                Some((template.as_ref()?.bytes(output.address), index, *state))
            })
        })
        .collect()
    }

    /// An instrument says nothing until it has had its whole setup, and ends its replies as it
    /// wants its queries ended.
    fn answer_text(
        &mut self,
        device: usize,
        request: &[u8],
        circuit: &mut Circuit,
    ) -> Option<String> {
        let config = self.config.clone();
        let Dialect { line_end, setup } = &config.devices[device].profile.dialect;
        let line = str::from_utf8(request).ok()?.strip_suffix(line_end)?;
        let commands = self.commands_of(device);
        if circuit.is_unpowered(device) {
            commands.clear();
            return None;
        }
        commands.extend(setup.iter().find(|command| *command == line).cloned());
        if !setup.iter().all(|command| commands.contains(command)) {
            return None;
        }
        if line == "*IDN?" {
            return Some(format!("rigdx,simulated meter,0,1{line_end}"));
        }
        let asked = Address::Query(line.into());
        let is_asked = |input: &Input| input.device == device && input.address == asked;
        let sensor = config.sensors.iter().position(is_asked)?;
        Some(format!("{:+.8E}{line_end}", circuit.raw(sensor)))
    }

    pub fn answer_plain(
        &mut self,
        device: usize,
        request: &[u8],
        circuit: &mut Circuit,
    ) -> Option<Vec<u8>> {
        let mut commands = self.plain_commands(device).into_iter();
        let Some((_, output, state)) = commands.find(|(command, ..)| command == request) else {
            return self.answer_text(device, request, circuit).map(String::into_bytes);
        };
        let profile = &self.config.devices[device].profile;
        let coding = self.config.outputs[output].coding;
        match (state, &profile.drive) {
            (Some(on), _) => circuit.write(&[(output, coding.value(true) == u16::from(on))]),
            (None, Drive::Commands { read: Some((_, replies)), .. }) => {
                return Some(
                    replies[usize::from(coding.value(circuit.read_back(output)))]
                        .bytes(self.config.outputs[output].address),
                );
            }
            (None, _) => {}
        }
        None
    }
}
