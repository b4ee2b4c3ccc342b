//! Validates which input each sensor and the emergency stop is wired to.

use super::Device;
use super::file::InputEntry;
use super::sensor::{Address, Input};
use super::wiring::{Wiring, dereference};
use crate::input::At;
use crate::link::Table;
use crate::rig::Sensor;

const OWN_INPUT: &str =
    "give each sensor an input of its own; 32 bits take two registers, and 64 four";

impl Wiring<'_> {
    pub fn sensors(self) -> Option<Vec<Input>> {
        let entries = self.entries("sensor", &self.loader.file.sensors, self.rig.sensor_names());
        let mut inputs: Vec<Option<Input>> = Vec::new();
        for (entry, sensor) in entries.iter().zip(&self.rig.sensors) {
            let input = entry.and_then(|(name, entry)| {
                let input = self.input(name, entry, Some(sensor))?;
                self.check_levels(name, entry, &input, sensor)?;
                let clashes = |other: &Option<Input>| {
                    other.as_ref().is_some_and(|other| overlap(other, &input))
                };
                match inputs.iter().position(clashes) {
                    Some(other) => {
                        let message = format!(
                            "{} and {} are on the same input",
                            self.rig.sensors[other].name, name.value
                        );
                        self.reject(name.span, message, OWN_INPUT)
                    }
                    None => Some(input),
                }
            });
            inputs.push(input);
        }
        inputs.into_iter().collect()
    }

    fn check_levels(
        self,
        name: &At<String>,
        entry: &InputEntry,
        input: &Input,
        sensor: &Sensor,
    ) -> Option<()> {
        let sensor_name = &name.value;
        match &input.analog {
            _ if !sensor.reads_level => {}
            None => {
                let message =
                    format!("`{sensor_name}` has `reads: level`, and this input is one bit");
                let help = "wire it to an analog input, or remove `reads` in the rig file";
                return self.reject(name.span, message, help);
            }
            Some(analog) if entry.live_above.is_none() => {
                let taken = format!("up to {} is taken for dead", analog.live_above as f32);
                self.loader.findings.warn(
                    name.span,
                    format!("`{sensor_name}` reads levels, and has no `live_above`"),
                    taken + ", and more for improper; set it above what a dead bus can show",
                )
            }
            Some(_) => {}
        }
        Some(())
    }

    pub fn estop(self, entry: &At<InputEntry>) -> Option<Input> {
        let name = At { value: "estop".to_owned(), span: entry.span };
        let (_, device) = self.device(&entry.device)?;
        if !is_one_bit(&self.address(&name, entry, device)?, entry) {
            let help = "give `discrete_input`, `coil`, or a register with `bit`";
            return self.reject(entry.span, "the emergency stop is one bit", help);
        }
        if entry.settle.or(entry.settle_off).is_some() {
            let help = "the stop acts at once";
            self.loader.findings.warn(entry.span, "`settle` has no effect on `estop`", help);
        }
        self.input(&name, entry, None)
    }

    fn address(self, name: &At<String>, entry: &InputEntry, device: &Device) -> Option<Address> {
        let mut given: Vec<Address> = [
            (Table::DiscreteInput, entry.discrete_input),
            (Table::Coil, entry.coil),
            (Table::InputRegister, entry.input_register),
            (Table::HoldingRegister, entry.holding_register),
        ]
        .into_iter()
        .filter_map(|(table, address)| Some(Address::Modbus(table, address?.0)))
        .collect();
        if let Some(reference) = entry.reference {
            match dereference(reference.value) {
                Some((table, address)) => given.push(Address::Modbus(table, address)),
                None => {
                    return self.reject(
                        reference.span,
                        "this is no reference to an input",
                        "inputs are 00001, 10001, 30001, 40001 and up",
                    );
                }
            }
        }
        let query =
            entry.query.as_ref().map(|query| &query.value).or(device.profile.query.as_ref());
        let is_meter = device.profile.query.is_some();
        match (given.as_slice(), query) {
            ([], Some(query)) if is_meter => Some(Address::Query(query.clone())),
            ([address], None) if device.profile.drive.table().is_some() => Some(address.clone()),
            _ if is_meter => self.reject(
                name.span,
                "a SCPI meter has no addresses",
                "give a `query`, or none for the profile's",
            ),
            _ => self.reject(
                name.span,
                format!("`{}` needs exactly one address on a Modbus device", name.value),
                "give `discrete_input`, `coil`, `input_register`, `holding_register` or `reference`",
            ),
        }
    }

    fn input(
        self,
        name: &At<String>,
        entry: &InputEntry,
        sensor: Option<&Sensor>,
    ) -> Option<Input> {
        let (place, device) = self.device(&entry.device)?;
        let address = self.address(name, entry, device)?;
        let findings = self.loader.findings;
        let bit = self.bit(entry.bit)?;
        let is_register = matches!(address, Address::Modbus(table, _) if !table.holds_bits());
        if let Some(bit) = entry.bit.filter(|_| !is_register) {
            return self.reject(bit.span, "only a register has bits", "remove `bit`");
        }
        let analog = if is_one_bit(&address, entry) {
            let analog_keys = [
                ("format", At::place(&entry.format)),
                ("word_order", At::place(&entry.word_order)),
                ("byte_order", At::place(&entry.byte_order)),
                (
                    "invalid",
                    entry.invalid.as_ref().map(|all| all.first().map_or(name.span, |m| m.span)),
                ),
                ("valid", At::place(&entry.valid)),
                ("scale", At::place(&entry.scale)),
                ("offset", At::place(&entry.offset)),
                ("unit", At::place(&entry.unit)),
                ("live_above", At::place(&entry.live_above)),
                ("proper", At::place(&entry.proper)),
                ("above", At::place(&entry.above)),
            ];
            findings.check_keys(
                name,
                &[if is_register {
                    "bit"
                } else if entry.coil.is_some() {
                    "coil"
                } else {
                    "discrete_input"
                }],
                &analog_keys,
            );
            if device.profile.silent_when_dead {
                return self.reject(
                    name.span,
                    "a `silent_when_dead` device can only measure its own bus",
                    "",
                );
            }
            None
        } else {
            findings.check_keys(name, &["proper"], &[("active_low", At::place(&entry.active_low))]);
            Some(self.analog(name, entry, device, sensor, &address)?)
        };
        let settle = entry.settle.map_or(self.timing.settle, |settle| settle.0);
        let input = Input {
            device: place,
            address,
            bit,
            refresh: device.profile.refresh,
            analog,
            active_low: entry.active_low.is_some_and(|flag| flag.value),
            settle,
            settle_off: entry.settle_off.map_or(settle, |time| time.0),
        };
        if matches!(input.address, Address::Modbus(_, start) if start.checked_add(input.width() - 1).is_none())
        {
            return self.reject(name.span, "this value runs past the last register", "");
        }
        Some(input)
    }
}

fn is_one_bit(address: &Address, entry: &InputEntry) -> bool {
    entry.bit.is_some() || matches!(address, Address::Modbus(table, _) if table.holds_bits())
}

fn overlap(a: &Input, b: &Input) -> bool {
    a.device == b.device
        && match (&a.address, &b.address) {
            (Address::Modbus(table, x), Address::Modbus(other, y)) => {
                table == other
                    && a.mask() & b.mask() != 0
                    && x.abs_diff(*y) < if x < y { a.width() } else { b.width() }
            }
            (x, y) => x == y,
        }
}
