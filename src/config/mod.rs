//! The station config: how a rig is wired to links and devices. No I/O beyond reading files.

mod analog;
mod clash;
mod coding;
mod devices;
mod dialect;
mod encoding;
mod file;
mod inputs;
mod links;
mod lint;
mod outputs;
mod pace;
mod point;
mod profile;
mod profile_file;
mod sensor;
mod template;
mod watchdog;
mod wiring;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use coding::Coding;
pub use encoding::{ByteOrder, Encoding, Format, WordOrder};
pub use file::ConfigFile;
pub use point::Point;
pub use profile::{Drive, Profile};
pub use profile_file::ProfileFile;
pub use sensor::{Address, Analog, Input, Sample};
pub use watchdog::Watchdog;

use crate::diagnosis::Goal;
use crate::input::{FileKind, Findings, InputError, Source, Time};
use crate::link::{Endpoint, LinkSettings, Place, Table, UnitId};
use crate::rig::{Case, Rig};

#[derive(Clone)]
pub struct Config {
    pub rig: Arc<Rig>,
    pub goal: Goal,
    pub links: Vec<LinkSettings>,
    pub devices: Vec<Device>,
    /// The contactors in the rig's order, then the injectors.
    pub outputs: Vec<Output>,
    /// In the rig's order.
    pub sensors: Vec<Input>,
    pub estop: Option<Input>,
    pub timing: Timing,
    pub source: Source,
    /// About this file. The rig has its own.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone)]
pub struct Device {
    pub name: String,
    pub link: usize,
    pub unit: UnitId,
    pub profile: Profile,
    /// The time-out, where the profile's watchdog is to be armed.
    pub watchdog: Option<Duration>,
}

#[derive(Debug, Clone)]
pub struct Output {
    pub name: String,
    pub device: usize,
    /// Absent on a board that takes commands.
    pub table: Option<Table>,
    pub address: u16,
    pub coding: Coding,
    pub purpose: Purpose,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Purpose {
    Contactor,
    /// Causes the one fault of this case.
    Injector(Case),
}

#[derive(Debug, Clone, Copy)]
pub struct Timing {
    pub dead_time: Duration,
    pub settle: Duration,
    pub samples: usize,
    pub give_up: Duration,
    pub manual_timeout: Duration,
}

impl Output {
    /// "coil 3", "holding register 5 bit 0".
    pub fn place(&self) -> String {
        let bit = self.coding.bit().map_or(String::new(), |bit| format!(" bit {bit}"));
        format!("{} {}{bit}", self.table.unwrap_or(Table::Coil), self.address)
    }

    pub fn is_contactor(&self) -> bool {
        self.purpose == Purpose::Contactor
    }
}

#[derive(Clone, Copy)]
struct Loader<'a> {
    file: &'a ConfigFile,
    findings: &'a Findings<'a>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Source::read(path)?)
    }

    pub fn parse(source: &Source) -> Result<Self, InputError> {
        Self::parse_with(source, Source::read)
    }

    /// `read_rig` gets the path that the config names.
    pub fn parse_with(
        source: &Source,
        read_rig: impl FnOnce(&Path) -> Result<Source, InputError>,
    ) -> Result<Self, InputError> {
        let findings = &Findings::new(source);
        let Some(file) = findings.read_as::<ConfigFile>(FileKind::Config) else {
            return findings.finish(None);
        };
        let loader = Loader { file: &file, findings };
        let devices = loader.devices();
        let links = loader.links(&devices);
        let rig = match read_rig(&source.beside(&file.rig)) {
            Ok(source) => Rig::parse(&source),
            Err(error) => {
                findings.error(
                    file.rig.span,
                    error.to_string(),
                    "the path is relative to this file",
                );
                return findings.finish(None);
            }
        };
        let rig = rig.map_err(|error| findings.before(error))?;
        findings.finish(loader.config(Arc::new(rig), links, devices))
    }

    /// Points links at other ports or addresses, where no two devices may then be one.
    pub fn redirect(&mut self, targets: &[(String, String)]) -> Result<(), InputError> {
        targets.iter().try_for_each(|(link, target)| self.point(link, target))?;
        let link = |device: usize| &self.links[self.devices[device].link];
        let is_moved = |device: usize| targets.iter().any(|(name, _)| *name == link(device).name);
        let is_one = |&(a, b): &(usize, usize)| {
            let (own, other) = (self.place(a), self.place(b));
            let is_shared = own.unit == other.unit || link(a).is_serial();
            link(a).name != link(b).name && is_shared && own.shares_endpoint(&other)
        };
        let all = 0..self.devices.len();
        let moved = all.clone().filter(|&device| is_moved(device));
        let displaced = moved.flat_map(|a| all.clone().map(move |b| (a, b))).find(is_one);
        let cause = displaced.map(|(a, b)| {
            format!(
                "{} would be in the place of {}",
                self.describe_device(a),
                self.describe_device(b)
            )
        });
        cause
            .or_else(|| self.clash().map(|clash| format!("{}; {}", clash.cause, clash.help)))
            .map_or(Ok(()), |cause| Err(InputError::new(format!("--link: {cause}"))))
    }

    fn point(&mut self, link: &str, target: &str) -> Result<(), InputError> {
        let help = crate::text::suggest(link, self.links.iter().map(|link| link.name.as_str()));
        let found = self.links.iter_mut().find(|known| known.name == link);
        let found =
            found.ok_or(InputError::new(format!("--link: unknown link `{link}`; {help}")))?;
        match &mut found.endpoint {
            Endpoint::Serial { port, .. } => *port = target.into(),
            Endpoint::Tcp { address } => {
                *address = links::with_port(target, found.framing)
                    .map_err(|e| InputError::new(format!("--link: {e}")))?;
            }
            Endpoint::Memory(_) => {}
        }
        Ok(())
    }

    /// "`relays` (unit 1 on rs485, /dev/ttyUSB0)".
    pub fn describe_device(&self, device: usize) -> String {
        let Device { name, link, unit, .. } = &self.devices[device];
        let link = &self.links[*link];
        let unit =
            if !link.framing.is_modbus() { String::new() } else { format!("unit {} ", unit.0) };
        format!("`{name}` ({unit}on {}, {})", link.name, link.endpoint)
    }

    /// Where the links really lead, which tells one bench from another and from a simulator.
    pub fn endpoints(&self) -> String {
        crate::text::join(
            self.links.iter().map(|link| format!("{}={}", link.name, link.endpoint)),
            " ",
        )
    }

    /// What an output commands, in a word.
    pub fn position(&self, output: usize, is_energised: bool) -> &'static str {
        match self.outputs[output].is_contactor() {
            true => self.rig.position(output, is_energised != self.rig.rest.closes(output)),
            false if is_energised => "closed",
            false => "open",
        }
    }

    pub fn outputs_of(&self, device: usize) -> impl Iterator<Item = usize> + '_ {
        (0..self.outputs.len()).filter(move |&output| self.outputs[output].device == device)
    }

    pub fn output_devices(&self) -> impl Iterator<Item = usize> + '_ {
        (0..self.devices.len()).filter(|&device| self.outputs_of(device).next().is_some())
    }

    pub fn place(&self, device: usize) -> Place {
        let Device { link, unit, .. } = self.devices[device];
        Place { endpoint: self.links[link].endpoint.to_string(), unit }
    }

    /// Where the outputs are, which is what makes a station the same station.
    pub fn places(&self) -> Vec<Place> {
        self.output_devices().map(|device| self.place(device)).collect()
    }

    /// The output that causes one fault.
    pub fn injector(&self, fault: &Case) -> Option<usize> {
        self.outputs
            .iter()
            .position(|output| matches!(&output.purpose, Purpose::Injector(f) if f == fault))
    }
}

impl Loader<'_> {
    fn config(
        self,
        rig: Arc<Rig>,
        links: Vec<Option<LinkSettings>>,
        devices: Vec<Option<Device>>,
    ) -> Option<Config> {
        let file = self.file;
        let timing = self.timing();
        let wiring = wiring::Wiring { loader: self, rig: &rig, devices: &devices, timing };
        let (outputs, sensors) = (wiring.outputs(), wiring.sensors());
        let estop = file.estop.as_ref().and_then(|entry| wiring.estop(entry));
        if let Some(budget) = file.budget.filter(|budget| budget.value == 0) {
            self.findings.error(budget.span, "a budget of 0 allows no action", "write 1 or more");
        }
        let goal = Goal { confidence: file.confidence.map(|c| c.0), ..Goal::default() };
        let mut config = Config {
            goal: goal.with(file.budget.map(|budget| budget.value), file.policy),
            links: links.into_iter().collect::<Option<_>>()?,
            outputs: outputs?,
            sensors: sensors?,
            devices: devices.into_iter().collect::<Option<_>>()?,
            rig,
            estop,
            timing,
            source: self.findings.source.clone(),
            warnings: Vec::new(),
        };
        for (index, device) in config.devices.iter_mut().enumerate() {
            if config.outputs.iter().all(|output| output.device != index) {
                // An expiry would drop someone else's outputs.
                device.watchdog = None;
            }
        }
        self.lint(&config);
        self.check_pace(&config);
        self.check_clashes(&config);
        config.warnings = self.findings.warnings();
        Some(config)
    }

    fn timing(self) -> Timing {
        let entry = &self.file.timing;
        let or_millis =
            |time: Option<Time>, default| time.map_or(Duration::from_millis(default), |t| t.0);
        if let Some(samples) = entry.samples.filter(|samples| samples.value == 0) {
            self.findings.error(samples.span, "a reading needs at least 1 sample", "");
        }
        Timing {
            dead_time: or_millis(entry.dead_time, 50),
            settle: or_millis(entry.settle, 200),
            samples: entry.samples.map_or(2, |samples| samples.value.into()),
            give_up: or_millis(entry.give_up, 2000),
            manual_timeout: or_millis(entry.manual_timeout, 60_000),
        }
    }
}
