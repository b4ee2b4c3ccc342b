//! From the rig file as written to a [`Rig`], with every mistake of meaning reported.

mod interlocks;

use std::path::Path;

use super::fault::healthy_prior;
use super::file::{ComponentEntry, Priors, Reads, RuleEntry, SensorEntry, SensorKind};
use super::*;
use crate::input::{At, FileKind, Findings, InputError, Probability, Span};

const MAX_BUSES: usize = 2048;
const MAX_COMPONENTS: usize = 512;
const MAX_CONTACTORS: usize = 64;
const MAX_SENSORS: usize = 128;
const MAX_RULES: usize = 255;
const MAX_INTERLOCKS: usize = 1024;
const DEFAULT_MAX_RISK: f64 = 0.001;

impl Rig {
    pub fn load(path: &Path) -> Result<Self, InputError> {
        Self::parse(&Source::read(path)?)
    }

    pub fn parse(source: &Source) -> Result<Self, InputError> {
        let findings = &Findings::new(source);
        let rig =
            findings.read_as(FileKind::Rig).and_then(|file| Loader { file: &file, findings }.rig());
        findings.finish(rig)
    }
}

#[derive(Clone, Copy)]
struct Loader<'a> {
    file: &'a RigFile,
    findings: &'a Findings<'a>,
}

/// Every item is looked at before any failure counts, so that all mistakes are reported.
fn all<T>(items: impl Iterator<Item = Option<T>>) -> Option<Vec<T>> {
    items.collect::<Vec<_>>().into_iter().collect()
}

impl Loader<'_> {
    fn rig(self) -> Option<Rig> {
        let file = self.file;
        self.check_sizes()?;
        self.check_names();
        let components = all(file.components.0.iter().map(|(n, entry)| self.component(n, entry)));
        let sensors = all(file.sensors.0.iter().map(|(name, entry)| self.sensor(name, entry)));
        let interlocks =
            all(file.interlocks.0.iter().map(|entry| self.interlock(entry, components.as_deref())));
        let (components, interlocks) = (components?, interlocks?);
        self.check_glitch(file.glitch);
        let test_points = file.test_points.iter().filter_map(|bus| self.bus(bus)).collect();
        let sensors: Vec<Sensor> = sensors?;
        let those = |is: fn(&Sensor) -> bool| super::set_of(sensors.iter().map(is));
        let max_risk = file.max_risk.map_or(DEFAULT_MAX_RISK, |risk| risk.0);
        let is_contactor = |c: &usize| components[*c].kind.is_commanded();
        let contactors: Vec<usize> = (0..components.len()).filter(is_contactor).collect();
        let entries = || contactors.iter().map(|&part| &file.components.0[part].1);
        let mut rig = Rig {
            name: file.name.value.clone(),
            buses: file.buses.iter().map(|bus| bus.value.clone()).collect(),
            rest: entries()
                .map(|entry| entry.normally_closed.is_some_and(|flag| flag.value))
                .collect(),
            max_closed: entries()
                .enumerate()
                .filter_map(|(k, entry)| Some((k, entry.max_closed?.0)))
                .collect(),
            changeovers: entries().map(|entry| entry.kind == Kind::Changeover).collect(),
            contactors,
            network: Network::of(&components),
            components,
            level_sensors: those(|sensor| sensor.reads_level),
            current_sensors: those(Sensor::is_current),
            glitching: those(|sensor| sensor.glitch > 0.0),
            sensors,
            has_step_rules: interlocks.iter().any(|interlock| interlock.rule.judges_steps()),
            limits: Limit::all(&interlocks, max_risk),
            interlocks,
            interlocked: Action::ALL_OPEN,
            hazards: Vec::new(),
            rare_hazards: Hazards::NONE,
            max_faults: file.max_faults.map(|most| most.value as usize),
            test_points,
            source: self.findings.source.clone(),
            warnings: Vec::new(),
        };
        if self.findings.is_clean() {
            let each = rig.interlocks.iter().map(|interlock| interlock.rule.depends_on(&rig));
            rig.interlocked = each.fold(Action::ALL_OPEN, Action::and);
            rig.hazards = self.hazards(&rig)?;
            rig.rare_hazards = Hazards::rare(&rig, max_risk);
            lint::check(&rig, file, self.findings);
        }
        rig.warnings = self.findings.warnings();
        Some(rig)
    }

    fn check_sizes(self) -> Option<()> {
        let RigFile { buses, components, sensors, interlocks, .. } = self.file;
        let contactors = components.0.iter().filter(|(_, entry)| entry.kind.is_commanded());
        let first_interlock = interlocks.0.first().map_or(Span::default(), |entry| entry.span);
        let split = "split the rig into parts that are diagnosed apart";
        let sizes = [
            ("buses", buses.len(), MAX_BUSES, buses.span),
            ("components", components.0.len(), MAX_COMPONENTS, components.span),
            ("contactors", contactors.count(), MAX_CONTACTORS, components.span),
            ("sensors", sensors.0.len(), MAX_SENSORS, sensors.span),
            ("interlocks", interlocks.0.len(), MAX_INTERLOCKS, first_interlock),
        ];
        for (what, count, most, span) in sizes {
            if count > most {
                let message = format!("the rig has {count} {what}; the limit is {most}");
                return self.findings.reject(span, message, split);
            }
        }
        if sensors.0.is_empty() && self.findings.is_clean() {
            self.findings.error(sensors.span, "the rig has no sensors", "add at least one");
        }
        Some(())
    }

    fn check_names(self) {
        let RigFile { name, buses, components, sensors, .. } = self.file;
        name.check_label(self.findings);
        self.check_distinct(buses);
        buses.iter().for_each(|bus| bus.check_label(self.findings));
        components.0.iter().for_each(|(name, _)| name.check_name(self.findings));
        for (name, _) in &sensors.0 {
            name.check_name(self.findings);
            if components.get(name).is_some() {
                let message = format!("`{}` names both a component and a sensor", name.value);
                self.findings.error(name.span, message, "rename one of them");
            }
        }
    }

    fn check_distinct(self, names: &[At<String>]) {
        let mut seen = std::collections::HashSet::new();
        for name in names.iter().filter(|name| !seen.insert(name.as_str())) {
            self.findings.error(
                name.span,
                format!("`{}` is listed twice", name.value),
                "remove one",
            );
        }
    }

    fn bus(self, name: &At<String>) -> Option<usize> {
        self.findings.find("bus", name, self.file.buses.iter().map(|bus| bus.as_str()))
    }

    /// The component so named, if it is of a kind that `fits`.
    fn part(self, name: &At<String>, wanted: &str, fits: fn(Kind) -> bool) -> Option<usize> {
        let components = &self.file.components;
        let place = self.findings.find("component", name, components.names())?;
        if !fits(components.0[place].1.kind) {
            return self.findings.reject(
                name.span,
                format!("`{}` is not {wanted}", name.value),
                "",
            );
        }
        Some(place)
    }

    fn two_buses(self, a: &At<String>, b: &At<String>) -> Option<[usize; 2]> {
        if a.value == b.value {
            let message = format!("both ends are on the bus `{}`", a.value);
            return self.findings.reject(b.span, message, "name two different buses");
        }
        let ends = [self.bus(a), self.bus(b)];
        Some([ends[0]?, ends[1]?])
    }

    fn component(self, name: &At<String>, entry: &ComponentEntry) -> Option<Component> {
        let ComponentEntry { kind, bus, from, to, between, faults, common, rest, thrown, .. } =
            entry;
        let given = [
            ("bus", At::place(bus)),
            ("from", At::place(from)),
            ("to", At::place(to)),
            ("between", At::place(between)),
            ("common", At::place(common)),
            ("rest", At::place(rest)),
            ("thrown", At::place(thrown)),
        ];
        if let Some(flag) = entry.normally_closed.filter(|_| *kind != Kind::Contactor) {
            self.findings.error(flag.span, "only a contactor has `normally_closed`", "remove it");
        }
        let rests_open =
            *kind == Kind::Contactor && !entry.normally_closed.is_some_and(|flag| flag.value);
        if let Some(time) = entry.max_closed.filter(|_| !rests_open) {
            self.findings.error(
                time.span,
                "only a normally open contactor has `max_closed`",
                "remove it",
            );
        }
        if let Some(time) = entry.max_closed.filter(|time| time.0.is_zero()) {
            self.findings.error(
                time.span,
                "no step is this short",
                "lock a contactor out with `never_all_closed`",
            );
        }
        let faults = self.priors(name, faults, |mode| kind.fault(name, mode));
        let role = match kind {
            Kind::Generator | Kind::Battery | Kind::Load => {
                self.findings.check_keys(name, &["bus"], &given);
                let bus = self.bus(bus.as_ref()?)?;
                if *kind == Kind::Load { Role::Load { bus } } else { Role::Source { bus } }
            }
            Kind::Rectifier | Kind::Inverter | Kind::Transformer | Kind::Diode => {
                self.findings.check_keys(name, &["from", "to"], &given);
                let [from, to] = self.two_buses(from.as_ref()?, to.as_ref()?)?;
                if *kind == Kind::Diode {
                    Role::Diode { from, to }
                } else {
                    Role::Converter { from, to }
                }
            }
            Kind::Changeover => {
                self.findings.check_keys(name, &["common", "rest", "thrown"], &given);
                let (common, rest, thrown) = (common.as_ref()?, rest.as_ref()?, thrown.as_ref()?);
                let [_, resting] = self.two_buses(common, rest)?;
                self.two_buses(rest, thrown)?;
                let [common, thrown] = self.two_buses(common, thrown)?;
                Role::Changeover { common, rest: resting, thrown }
            }
            Kind::Contactor | Kind::Breaker | Kind::Fuse | Kind::Resistor | Kind::Cable => {
                self.findings.check_keys(name, &["between"], &given);
                let [a, b] = &between.as_ref()?.value;
                Role::Switch { ends: self.two_buses(a, b)? }
            }
        };
        Some(Component { name: name.value.clone(), kind: *kind, role, faults: faults? })
    }

    fn priors<F: PartialEq>(
        self,
        part: &str,
        written: &Priors,
        fault: impl Fn(&str) -> Result<F, (String, String)>,
    ) -> Option<Vec<(F, f64)>> {
        let mut priors: Vec<(F, f64)> = Vec::new();
        for (mode, prior) in &written.0 {
            match fault(mode) {
                Ok(fault) if priors.iter().any(|(known, _)| *known == fault) => {
                    self.findings.error(
                        mode.span,
                        format!("duplicate key `{}`", mode.value),
                        "remove one",
                    );
                }
                Ok(fault) => priors.push((fault, prior.0)),
                Err((cause, _)) if mode.starts_with(|c: char| c.is_ascii_digit()) => {
                    self.findings.error(mode.span, cause, "write numbers with a decimal point");
                }
                Err((cause, help)) => self.findings.error(mode.span, cause, help),
            }
        }
        let healthy = healthy_prior(priors.iter().map(|(_, prior)| *prior));
        if healthy < 0.0 {
            let message =
                format!("the priors of `{part}` add up to {:.6}, which is above 1", 1.0 - healthy);
            return self.findings.reject(written.span, message, "a part has one fault at a time");
        }
        priors.retain(|(_, prior)| *prior > 0.0);
        Some(priors)
    }

    fn sensor_priors(
        self,
        sensor: &str,
        reads_level: bool,
        written: &Priors,
    ) -> Option<SensorPriors> {
        let faults =
            self.priors(sensor, written, |mode| SensorFault::named(sensor, mode, reads_level))?;
        let mut priors =
            [healthy_prior(faults.iter().map(|(_, prior)| *prior)), 0.0, 0.0, 0.0, 0.0, 0.0];
        for (fault, prior) in faults {
            priors[fault as usize + 1] = prior;
        }
        Some(SensorPriors(priors))
    }

    fn rule(
        self,
        sensor: &str,
        reads_level: bool,
        rule: &RuleEntry,
    ) -> Option<(FaultId, SensorPriors)> {
        let priors = self.sensor_priors(sensor, reads_level, &rule.faults);
        let component = self.part(&rule.component, "a component", |_| true)?;
        match self.file.components.0[component].1.kind.fault(&rule.component, &rule.is) {
            Ok(fault) => Some((FaultId::new(component, fault), priors?)),
            Err((cause, help)) => self.findings.reject(rule.is.span, cause, help),
        }
    }

    fn check_glitch(self, rate: Option<At<Probability>>) {
        if let Some(rate) = rate.filter(|rate| rate.0 >= 0.5) {
            self.findings.error(
                rate.span,
                "a sensor that is wrong this often tells nothing",
                "keep `glitch` below 50%; 1% is usual",
            );
        }
    }

    fn sensor(self, name: &At<String>, entry: &SensorEntry) -> Option<Sensor> {
        let SensorEntry { kind, bus, high_when, of, faults, faults_if, reads, glitch } = entry;
        let reads_level = reads.is_some_and(|reads| reads.value == Reads::Level);
        if faults_if.len() > MAX_RULES {
            let message = format!("a sensor has at most {MAX_RULES} rules");
            return self.findings.reject(faults_if.span, message, "");
        }
        self.check_glitch(*glitch);
        let priors = self.sensor_priors(name, reads_level, faults);
        let rules = all(faults_if.iter().map(|rule| self.rule(name, reads_level, rule)));
        let given = [
            ("bus", At::place(bus)),
            ("of", At::place(of)),
            ("high_when", At::place(high_when)),
            ("reads", At::place(reads).filter(|_| reads_level)),
        ];
        let watches = match kind {
            SensorKind::Voltage => {
                self.findings.check_keys(name, &["bus"], &given[..2]);
                if let Some(when) = high_when.filter(|_| reads_level) {
                    self.findings.error(
                        when.span,
                        "a level sensor has no `high_when`",
                        "remove that, or `reads: level`",
                    );
                }
                let high_when = high_when.unwrap_or_default().value;
                Watches::Bus { bus: self.bus(bus.as_ref()?)?, high_when }
            }
            SensorKind::Position => {
                self.findings.check_keys(name, &["of"], &given);
                let component = self.part(
                    of.as_ref()?,
                    "a contactor, breaker or other switch",
                    Kind::is_switch,
                )?;
                Watches::Switch { component }
            }
            SensorKind::Current => {
                self.findings.check_keys(name, &["of"], &given);
                Watches::Current { component: self.part(of.as_ref()?, "a component", |_| true)? }
            }
        };
        Some(Sensor {
            name: name.value.clone(),
            watches,
            reads_level,
            glitch: glitch.or(self.file.glitch).map_or(0.0, |rate| rate.0),
            priors: priors?,
            rules: rules?,
        })
    }
}
