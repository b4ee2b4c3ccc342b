//! Looks over a config whose parts are each sound, for what is unsafe together or has no effect.

use super::file::DeviceEntry;
use super::{Address, Config, Device, Drive, Input, Loader, Output};
use crate::input::{At, Span};
use crate::link::{Dialect, Table};
use crate::rig::{Action, Change, Move, State};
use crate::text;

impl Loader<'_> {
    pub(super) fn lint(self, config: &Config) {
        for (index, (name, entry)) in self.file.devices.0.iter().enumerate() {
            let outputs: Vec<_> = config.outputs_of(index).map(|o| &config.outputs[o]).collect();
            if !outputs.is_empty() {
                self.check_protection(config, &config.devices[index], name.span, entry);
                self.check_drop(config, index, name.span);
                self.check_outputs(&config.devices[index], &outputs, name.span);
            }
            self.check_idle_keys(config, index, &outputs, name, entry);
        }
        for (index, (name, _)) in self.file.links.0.iter().enumerate() {
            if config.devices.iter().all(|device| device.link != index) {
                let message = format!("the link `{}` has no effect", name.value);
                self.findings.warn(name.span, message, "no device is on it");
            }
        }
        for (sensor, input) in config.rig.sensor_names().zip(&config.sensors) {
            let written = self.file.sensors.0.iter().find(|(name, _)| name.value == sensor);
            self.check_input(config, sensor, input, written.map(|(name, _)| name.span));
        }
        if let Some(input) = &config.estop {
            self.check_input(config, "estop", input, At::place(&self.file.estop));
        }
    }

    /// Warns of an output device that nothing would open, or that cannot be checked.
    fn check_protection(self, config: &Config, device: &Device, span: Span, entry: &DeviceEntry) {
        let name = &device.name;
        match device.watchdog {
            None => self.findings.warn(
                span,
                format!("`{name}` has outputs and no watchdog"),
                "its outputs stay closed if rigdx is killed or the cable is lost; see docs/safety.md",
            ),
            Some(watchdog) if watchdog < config.links[device.link].timeout * 2 => self.findings.warn(
                At::place(&entry.watchdog).unwrap_or(span),
                "one lost reply can make this watchdog expire",
                "make it at least twice the link's `timeout`",
            ),
            Some(_) => {}
        }
        if !device.profile.drive.reads_back() {
            self.findings.warn(
                span,
                format!("the outputs of `{name}` cannot be read back"),
                "rigdx has to trust that they open; use a board that reports its relays. If this \
                 one restarts when its port is opened, give the link a `start_delay`",
            );
        }
        if device.profile.silent_when_dead {
            self.findings.error(span, "a device with outputs cannot be `silent_when_dead`", "");
        }
    }

    /// A watchdog knows nothing of the way back to rest, nor of break before make.
    fn check_drop(self, config: &Config, device: usize, span: Span) {
        let (rig, Device { name, watchdog, profile, .. }) = (&config.rig, &config.devices[device]);
        if !rig.needs_routes()
            || !rig.needs_look()
            || (watchdog.is_none() && !profile.drops_outputs)
        {
            return;
        }
        let own = Action::of(
            config.outputs_of(device).filter(|&output| config.outputs[output].is_contactor()),
        );
        let breach = |from: Action| {
            let to = rig.energised(rig.energised(from).without(own));
            // A contact may fall in before another has let go.
            let overlap = to.and(from.without(rig.changeovers));
            let broken = |change| rig.broken_by(change, &State::default());
            let interlock = broken(Change::Step(Move { from, to }))
                .or_else(|| broken(Change::Hold(overlap)))?;
            let closed = rig.closed_names(from).join(" ");
            Some(format!("`{}`, as with {closed} closed", rig.interlock_name(interlock)))
        };
        let what = match rig.allowed_actions() {
            Some(actions) => actions.into_iter().find_map(breach),
            None => Some("an interlock".into()),
        };
        if let Some(what) = what {
            self.findings.warn(
                span,
                format!(
                    "the watchdog of `{name}` drops its outputs at once, which can break {what}"
                ),
                "a trip can do so too; where the rig cannot stand that, sequence it in hardware",
            );
        }
    }

    fn check_outputs(self, device: &Device, outputs: &[&Output], span: Span) {
        let name = &device.name;
        let inverted = outputs.iter().filter(|output| output.coding.closes_when_cleared());
        let inverted = text::series(inverted.map(|output| &output.name), "and");
        if !inverted.is_empty() {
            let also = if device.watchdog.is_some() { ", or its watchdog expires" } else { "" };
            self.findings.warn(
                span,
                format!("if `{name}` loses power or restarts{also}, its outputs go to 0, which energises {inverted}"),
                "no software can prevent that: wire `active_low` outputs so that 0 means open, or \
                 interlock them in hardware",
            );
        }
        let has_bits = outputs.iter().any(|output| output.coding.bit().is_some());
        if has_bits && device.profile.mask_write != Some(true) {
            self.findings.warn(
                span,
                format!("without function 22, the bits of `{name}` are switched by reading their register and writing it back"),
                "a change to its other bits in between is lost; if the device has function 22, set `mask_write: true`",
            );
        }
    }

    fn check_input(self, config: &Config, name: &str, input: &Input, span: Option<Span>) {
        let Address::Modbus(table, address) = input.address else { return };
        let (span, profile) = (span.unwrap_or_default(), &config.devices[input.device].profile);
        for output in config.outputs_of(input.device).map(|output| &config.outputs[output]) {
            if (output.table, output.address + profile.read_back_offset) != (Some(table), address) {
                continue;
            }
            let overlaps = output.coding.mask() & input.mask() != 0;
            let message = format!("{name} and {} are both on {}", output.name, output.place());
            let help = "it would show what rigdx commanded, and not what the rig does";
            match (overlaps, &input.analog) {
                (true, None) => self.findings.error(span, message, help),
                (true, Some(_)) => self.findings.warn(span, message, help),
                (false, _) if name == "estop" && profile.mask_write != Some(true) => self.findings.error(
                    span,
                    "writing this register back for its outputs could clear a pressed stop",
                    "use another register, or set `mask_write: true` if the device has function 22",
                ),
                (false, _) => {}
            }
        }
    }

    /// Only the entry's own keys count: a profile describes the whole device, used or not.
    fn check_idle_keys(
        self,
        config: &Config,
        index: usize,
        outputs: &[&Output],
        name: &At<String>,
        entry: &DeviceEntry,
    ) {
        let idle = |key: &str, why: &str| {
            self.findings.warn(
                name.span,
                format!("`{key}` has no effect on `{}`", name.value),
                why,
            );
        };
        macro_rules! unless {
            ($matters:expr, $why:literal, $($key:ident),*) => {$(
                if entry.$key.is_some() && !$matters {
                    idle(stringify!($key), $why);
                }
            )*};
        }
        let profile = &config.devices[index].profile;
        let sensors = || config.sensors.iter().filter(|input| input.device == index);
        let is_modbus = config.links[config.devices[index].link].framing.is_modbus();
        let has_bits = outputs.iter().any(|output| output.coding.bit().is_some());
        let has_whole = outputs.iter().any(|output| output.coding.bit().is_none());
        let takes_commands = matches!(profile.drive, Drive::Commands { .. });
        unless!(is_modbus, "it does not speak Modbus", unit);
        unless!(
            is_modbus && !outputs.is_empty(),
            "no Modbus output is wired to it",
            write_function,
            read_back_offset,
            watchdog
        );
        unless!(
            is_modbus && has_whole,
            "no coil or whole register of it is an output",
            on_value,
            off_value,
            whole_bank
        );
        unless!(
            has_whole && profile.drive.table() == Some(Table::Coil),
            "here it is about coils; for the bytes of a register, set it on the sensor",
            byte_order
        );
        unless!(has_whole, "it has no numbered outputs", address_base, channels);
        unless!(
            !outputs.is_empty(),
            "no output is wired to it",
            drops_outputs,
            on_command,
            off_command
        );
        unless!(has_bits, "none of its outputs has a `bit`", mask_write);
        unless!(
            takes_commands && !outputs.is_empty(),
            "it has no outputs that take an `on_command`",
            read_command,
            on_reply,
            off_reply
        );
        // These count in a profile too: without a query, nothing could ever use them.
        let usual = Dialect::default();
        let has_end = entry.line_end.is_some() || profile.dialect.line_end != usual.line_end;
        let has_setup = entry.setup.is_some() || !profile.dialect.setup.is_empty();
        for (key, is_set) in [("line_end", has_end), ("setup", has_setup)] {
            if is_set && !profile.speaks_text() {
                idle(key, "it is no meter with a `query`");
            }
        }
        let is_wide = |input: &Input| is_modbus && input.width() > 1;
        let defaults = entry.sensor_defaults.as_ref();
        if defaults.is_some_and(|defaults| defaults.word_order.is_some()) && !sensors().any(is_wide)
        {
            idle("word_order", "no value of it takes several registers; `byte_order` swaps bytes");
        }
        unless!(sensors().next().is_some(), "no sensor is wired to it", refresh, silent_when_dead);
        unless!(
            sensors().any(|input| input.analog.is_some()),
            "no analog sensor is wired to it",
            sensor_defaults
        );
    }
}
