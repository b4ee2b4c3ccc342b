//! Commissioning without switching: reaches every device, and looks for the cause of trouble.

use serde::Serialize;
use tokio::time::Instant;

use super::driver::{self, Block};
use super::explain;
use super::line::Line;
use super::lock::StationLock;
use super::search::search;
use super::startup::check_settings;
use super::{LinkHealth, Panel, StationError};
use crate::config::{Address, Analog, Config, Input, Sample};
use crate::link::{LinkError, Reply, Request};
use crate::rig::Level;

#[derive(Debug, Default, Serialize)]
pub struct Probe {
    pub devices: Vec<DeviceProbe>,
    pub links: Vec<LinkHealth>,
}

#[derive(Debug, Default, Serialize)]
pub struct DeviceProbe {
    pub name: String,
    pub place: String,
    /// Of its quickest request.
    pub round_trip_seconds: Option<f64>,
    pub outputs: Vec<OutputProbe>,
    pub inputs: Vec<InputProbe>,
    pub problems: Vec<String>,
    pub hints: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct OutputProbe {
    pub name: String,
    pub address: u16,
    /// The same with its table and bit.
    pub place: String,
    /// Absent where it could not be read.
    pub closed: Option<bool>,
}

#[derive(Debug, Serialize)]
pub struct InputProbe {
    pub name: String,
    pub address: String,
    pub unit: String,
    #[serde(flatten)]
    pub sample: Sample,
}

impl Probe {
    pub fn is_clean(&self) -> bool {
        self.devices.iter().all(|device| device.problems.is_empty())
    }

    /// Sends nothing but reads, and an instrument's `setup`.
    pub async fn of(config: &Config) -> Result<Self, StationError> {
        let _lock = StationLock::take(config).await.map_err(StationError::Refused)?;
        let panel = tokio::sync::watch::Sender::new(Panel::blank(config));
        let mut probe = Self::default();
        for mut line in Line::read_only(config, &panel) {
            let mut found = Vec::new();
            for device in
                line.port.devices.iter().map(|attached| attached.device).collect::<Vec<_>>()
            {
                let mut prober = Prober {
                    config,
                    line: &mut line,
                    device,
                    found: DeviceProbe::default(),
                    silent_to: None,
                    answered: None,
                    is_pressed: false,
                };
                prober.run().await;
                found.push((device, prober.found, prober.silent_to));
            }
            let (settings, counters) =
                (line.port.link.settings().clone(), line.port.link.counters());
            drop(line);
            let up = found.iter().any(|(_, device, _)| device.round_trip_seconds.is_some());
            for (device, mut report, silent_to) in found {
                if let Some(request) = silent_to {
                    report.hints.extend(search(config, &settings, device, &request, up).await);
                }
                if counters.echoes > 0 {
                    report.hints.push(
                        "the adapter echoes every request: set `echo: true` on the link".into(),
                    );
                }
                probe.devices.push(report);
            }
            probe.links.push(LinkHealth { name: settings.name, up, counters });
        }
        Ok(probe)
    }
}

struct Prober<'a> {
    config: &'a Config,
    line: &'a mut Line,
    device: usize,
    found: DeviceProbe,
    /// A request that got nothing usable, from a device that has not answered any.
    silent_to: Option<Request>,
    answered: Option<Request>,
    /// By any reply.
    is_pressed: bool,
}

impl<'a> Prober<'a> {
    async fn run(&mut self) {
        let (config, device) = (self.config, self.device);
        self.found.name = config.devices[device].name.clone();
        self.found.place = config.describe_device(device);
        let mut states = vec![None; config.outputs.len()];
        for block in &driver::read_back_blocks(config, device) {
            if let Some(reply) = self.read(&block.request).await {
                driver::outputs_in(config, block, &reply)
                    .for_each(|(output, on)| states[output] = Some(on));
            }
        }
        let output = |o: usize| OutputProbe {
            name: config.outputs[o].name.clone(),
            address: config.outputs[o].address,
            place: config.outputs[o].place(),
            closed: states[o].map(|is_on| matches!(config.position(o, is_on), "closed" | "thrown")),
        };
        self.found.outputs = config.outputs_of(device).map(output).collect();
        for block in &driver::sensor_blocks(config, device) {
            self.read_sensors(block).await;
        }
        if let Some((input, request)) = self.stop_input() {
            let sample = self.read(&request).await.map(|reply| input.sample(reply.words()));
            self.add_input("estop", input, sample.unwrap_or_default());
        }
        if self.found.round_trip_seconds.is_some()
            && let Err(trip) = check_settings(self.line, device).await
        {
            self.found.problems.push(trip.reason);
        }
        self.check_pace().await;
        if self.is_pressed {
            let problem =
                "the emergency stop input is active; if it is not pressed, flip `active_low`";
            self.found.problems.push(problem.into());
        }
    }

    /// With the request that reads it, if it is on this device.
    fn stop_input(&self) -> Option<(&'a Input, Request)> {
        let input = self.config.estop.as_ref().filter(|own| own.device == self.device)?;
        let Address::Modbus(table, address) = input.address else { return None };
        Some((input, table.read(address, 1)))
    }

    fn add_input(&mut self, name: &str, input: &Input, sample: Sample) {
        self.found.inputs.push(InputProbe {
            name: name.into(),
            address: input.place(),
            unit: input.unit().into(),
            sample,
        });
    }

    /// Unlike the station's calls, these never get back in step by way of a write.
    async fn call(&mut self, request: &Request) -> Result<Reply, LinkError> {
        let device = &self.config.devices[self.device];
        let call = self.line.port.link.begin(device.unit, device.profile.gap, request.clone());
        let reply = self.line.port.link.finish(call).await?;
        if let Some((input, _)) = self.stop_input().filter(|(_, own)| own == request) {
            self.is_pressed |= input.sample(reply.words()).bit == Some(true);
        }
        Ok(reply)
    }

    async fn read(&mut self, request: &Request) -> Option<Reply> {
        if self.silent_to.is_some() {
            return None;
        }
        let started = Instant::now();
        let result = self.call(request).await;
        if matches!(result, Ok(_) | Err(LinkError::Exception(1..=4) | LinkError::Unreadable(_))) {
            let seconds = started.elapsed().as_secs_f64();
            self.found.round_trip_seconds =
                Some(self.found.round_trip_seconds.map_or(seconds, |best| best.min(seconds)));
        }
        let error = match result {
            Ok(reply) => {
                self.answered = Some(request.clone());
                return Some(reply);
            }
            Err(error) => error,
        };
        if error.is_silence() && self.config.devices[self.device].profile.silent_when_dead {
            self.found.hints.push("it is silent, as it should be while its bus is dead".into());
            return None;
        }
        let failure = self.line.port.failure(self.device, request, &error).reason;
        self.found
            .problems
            .push(failure.split("; `rigdx probe`").next().unwrap_or_default().to_owned());
        if error == LinkError::ILLEGAL_ADDRESS {
            self.look_nearby(request).await;
        } else if self.found.round_trip_seconds.is_none()
            && (error.is_silence() || error.is_noise())
            && !matches!(error, LinkError::Unreadable(_) | LinkError::OtherUnit(_))
        {
            self.silent_to = Some(request.clone());
        }
        None
    }

    async fn look_nearby(&mut self, request: &Request) {
        let &Request::Read { table, start, count } = request else { return };
        for (other, hint) in [
            (start.checked_sub(1), "1 lower; manuals often count from 1, and rigdx from 0"),
            (start.checked_add(1), "1 higher"),
        ] {
            if let Some(other) = other
                && self.call(&table.read(other, count)).await.is_ok()
            {
                return self.found.hints.push(format!("the address may be off by one: the same read works from {table} {other}, {hint}"));
            }
        }
    }

    async fn read_sensors(&mut self, block: &Block) {
        let (config, reply) = (self.config, self.read(&block.request).await);
        let samples: Vec<_> =
            reply.iter().flat_map(|reply| driver::samples_in(config, block, reply)).collect();
        for (item, &(sensor, place)) in block.items.iter().enumerate() {
            let (name, input) = (&config.rig.sensors[sensor].name, &config.sensors[sensor]);
            let sample = samples.get(item).map(|(_, sample)| *sample);
            self.add_input(name, input, sample.unwrap_or_default());
            let (Some(sample), Some(analog), Some(reply)) = (sample, &input.analog, &reply) else {
                continue;
            };
            let words = reply.words().get(place..).unwrap_or_default();
            let mut hint = explain::hint(analog, sample, words);
            if let Some(problem) = explain::problem(analog, sample) {
                self.found.problems.push(format!("{name} {problem}"));
                if hint.is_none() && explain::is_nonsense(analog, sample) {
                    hint = Some(self.look_beside(input, analog).await);
                }
            }
            self.found.hints.extend(hint.map(|hint| format!("{name}: {hint}")));
        }
    }

    async fn look_beside(&mut self, input: &Input, analog: &Analog) -> String {
        let Address::Modbus(table, address) = input.address else {
            return "check its `query`, its `scale`, and the instrument's range".into();
        };
        for other in [address.checked_sub(1), address.checked_add(1)].into_iter().flatten() {
            let reply = self.call(&table.read(other, input.width())).await;
            if let Ok(Sample { level: Some(Level::Proper), value: Some(value), .. }) =
                reply.map(|reply| input.sample(reply.words()))
            {
                let value = crate::text::quantity(value, &analog.unit);
                return format!("the address may be off by one: {table} {other} reads {value}");
            }
        }
        // The value may be wider than the config says.
        for width in [2, 4].into_iter().filter(|width| *width > input.width()) {
            if address.checked_add(width - 1).is_some()
                && let Ok(reply) = self.call(&table.read(address, width)).await
                && let Some(hint) = explain::other_format(analog, reply.words())
            {
                return hint;
            }
        }
        "check its `format` and `scale` against the manual".into()
    }

    /// A device that needs a pause misses the request that follows a reply at once, every time.
    async fn check_pace(&mut self) {
        let Some(request) = self.answered.clone() else { return };
        for round in 0..3 {
            let before = self.line.port.link.counters().requests;
            let is_answered = self.call(&request).await.is_ok();
            // A request that gets the link back in step may be the one that is missed.
            if round > 0 && is_answered && self.line.port.link.counters().requests == before + 1 {
                return;
            }
        }
        let hint =
            "it misses a request that comes right after a reply: try `gap: 100ms` on the device";
        self.found.hints.push(hint.into());
    }
}
