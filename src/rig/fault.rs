//! The ways parts fail, and sets of such failures.

use indexmap::IndexMap;

use super::{Action, Flow, Kind, Observation, Reading, Rig, Signal, Signals, bits};
use crate::input::keyword;
use crate::text;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Dead,
    Degraded,
    StuckOpen,
    StuckClosed,
    StuckThrown,
    StuckRest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SensorFault {
    Inverted,
    StuckHigh,
    StuckLow,
    /// These two are for level sensors only.
    StuckImproper,
    Biased,
}

/// One fault of one component. Each component has three places for them: the one that stops it
/// conducting (`dead`, `stuck_open`), and then the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FaultId(u16);

/// The hidden faults of the components, in file order.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct State(Vec<FaultId>);

/// A state together with the faults of the sensors.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Case {
    pub state: State,
    pub sensors: Vec<(usize, SensorFault)>,
}

/// A sensor's priors: healthy, then [`SensorFault::ALL`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SensorPriors(pub [f64; 6]);

impl Fault {
    /// Whether it can join buses that the action leaves apart.
    pub fn makes_a_way(self) -> bool {
        matches!(self, Self::StuckClosed | Self::StuckThrown | Self::StuckRest)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Dead => "dead",
            Self::Degraded => "degraded",
            Self::StuckOpen => "stuck_open",
            Self::StuckClosed => "stuck_closed",
            Self::StuckThrown => "stuck_thrown",
            Self::StuckRest => "stuck_rest",
        }
    }
}

impl Kind {
    pub fn faults(self) -> &'static [Fault] {
        match self {
            Self::Contactor | Self::Diode => &[Fault::StuckOpen, Fault::StuckClosed],
            Self::Breaker | Self::Fuse | Self::Resistor | Self::Cable => &[Fault::StuckOpen],
            Self::Changeover => &[Fault::StuckOpen, Fault::StuckThrown, Fault::StuckRest],
            Self::Load => &[Fault::Dead],
            _ => &[Fault::Dead, Fault::Degraded],
        }
    }

    /// The fault so named. An error is a cause and a fix.
    pub fn fault(self, part: &str, mode: &str) -> Result<Fault, (String, String)> {
        named(self.faults(), Fault::name, part, mode)
    }
}

impl SensorFault {
    pub const ALL: [Self; 5] =
        [Self::Inverted, Self::StuckHigh, Self::StuckLow, Self::StuckImproper, Self::Biased];

    pub fn of_kind(reads_level: bool) -> &'static [Self] {
        if reads_level { &Self::ALL } else { &Self::ALL[..3] }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Inverted => "inverted",
            Self::StuckHigh => "stuck_high",
            Self::StuckLow => "stuck_low",
            Self::StuckImproper => "stuck_improper",
            Self::Biased => "biased",
        }
    }

    pub fn named(part: &str, mode: &str, reads_level: bool) -> Result<Self, (String, String)> {
        named(Self::of_kind(reads_level), Self::name, part, mode).map_err(|(cause, help)| {
            match named(&Self::ALL, Self::name, part, mode) {
                Ok(_) => (cause, "only a sensor with `reads: level` has it".into()),
                Err(_) => (cause, help),
            }
        })
    }

    /// What is reported where a healthy sensor would report `truth`.
    pub fn corrupt(self, truth: Signal) -> Signal {
        match (self, truth) {
            (Self::Inverted, Signal::Either) => Signal::Either,
            (Self::Inverted, Signal::High) | (Self::StuckLow, _) | (Self::Biased, Signal::Low) => {
                Signal::Low
            }
            (Self::Inverted | Self::StuckHigh, _) => Signal::High,
            (Self::StuckImproper | Self::Biased, _) => Signal::Improper,
        }
    }
}

fn named<F: Copy>(
    faults: &[F],
    name: fn(F) -> &'static str,
    part: &str,
    mode: &str,
) -> Result<F, (String, String)> {
    faults.iter().copied().find(|fault| name(*fault) == keyword(mode)).ok_or_else(|| {
        let known = faults.iter().map(|fault| name(*fault));
        (format!("`{part}` has no fault mode `{mode}`"), text::suggest(mode, known))
    })
}

/// The prior of no fault, rounded so that priors that add up to 1 leave exactly nothing.
pub(super) fn healthy_prior(faults: impl Iterator<Item = f64>) -> f64 {
    ((1.0 - faults.sum::<f64>()) * 1e12).round() / 1e12
}

impl SensorPriors {
    pub const NEVER_FAILS: Self = Self([1.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    /// Every mode, in the order of the priors.
    pub const MODES: [Option<SensorFault>; 6] = [
        None,
        Some(SensorFault::Inverted),
        Some(SensorFault::StuckHigh),
        Some(SensorFault::StuckLow),
        Some(SensorFault::StuckImproper),
        Some(SensorFault::Biased),
    ];

    pub fn of(self, mode: Option<SensorFault>) -> f64 {
        self.0[mode.map_or(0, |fault| fault as usize + 1)]
    }
}

impl FaultId {
    pub const PLACES: usize = 3;

    pub fn new(component: usize, fault: Fault) -> Self {
        let place = match fault {
            Fault::Dead | Fault::StuckOpen => 0,
            Fault::Degraded | Fault::StuckClosed | Fault::StuckThrown => 1,
            Fault::StuckRest => 2,
        };
        Self((component * Self::PLACES + place) as u16)
    }

    /// With a prior or without.
    pub fn all(rig: &Rig) -> impl Iterator<Item = Self> {
        rig.components.iter().enumerate().flat_map(|(part, own)| {
            own.kind.faults().iter().map(move |fault| Self::new(part, *fault))
        })
    }

    pub fn component(self) -> usize {
        self.index() / Self::PLACES
    }

    /// Its place in a table with [`Self::PLACES`] entries per component.
    pub fn index(self) -> usize {
        self.0.into()
    }

    pub fn fault(self, rig: &Rig) -> Fault {
        rig.components[self.component()].kind.faults()[self.index() % Self::PLACES]
    }

    /// "K3 stuck_closed".
    pub fn name(self, rig: &Rig) -> String {
        format!("{} {}", rig.components[self.component()].name, self.fault(rig).name())
    }

    pub fn prior(self, rig: &Rig) -> f64 {
        let mut priors = rig.components[self.component()].faults.iter();
        priors.find(|(fault, _)| *fault == self.fault(rig)).map_or(0.0, |(_, prior)| *prior)
    }

    pub fn has_prior(self, rig: &Rig) -> bool {
        rig.components[self.component()].faults.iter().any(|(fault, _)| *fault == self.fault(rig))
    }
}

impl FromIterator<FaultId> for State {
    fn from_iter<I: IntoIterator<Item = FaultId>>(faults: I) -> Self {
        let mut faults: Vec<FaultId> = faults.into_iter().collect();
        faults.sort_unstable();
        Self(faults)
    }
}

impl State {
    pub fn healthy() -> &'static Self {
        static HEALTHY: State = State(Vec::new());
        &HEALTHY
    }

    /// With these faults too, each in place of any other of its part.
    pub fn and(&self, other: &Self) -> Self {
        other.faults().fold(self.clone(), |state, fault| state.with(fault))
    }

    pub fn faults(&self) -> impl ExactSizeIterator<Item = FaultId> + '_ {
        self.0.iter().copied()
    }

    pub fn has(&self, fault: FaultId) -> bool {
        self.0.contains(&fault)
    }

    /// With this fault, in place of any other of its part.
    pub fn with(&self, fault: FaultId) -> Self {
        self.faults().filter(|id| id.component() != fault.component()).chain([fault]).collect()
    }

    pub fn is_healthy(&self) -> bool {
        self.0.is_empty()
    }

    pub fn by_name(&self, rig: &Rig) -> IndexMap<String, String> {
        let name = |id: FaultId| rig.components[id.component()].name.clone();
        self.faults().map(|id| (name(id), id.fault(rig).name().to_owned())).collect()
    }
}

impl Case {
    /// Adds a fault by name. An error is a cause and a fix.
    pub fn add(&mut self, rig: &Rig, part: &str, mode: &str) -> Result<(), (String, String)> {
        if self.by_name(rig).contains_key(part) {
            return Err((
                format!("`{part}` is given twice"),
                "a part has one fault at a time".into(),
            ));
        }
        if let Some(component) = rig.component_names().position(|name| name == part) {
            let fault = FaultId::new(component, rig.components[component].kind.fault(part, mode)?);
            self.state = self.state.faults().chain([fault]).collect();
        } else if let Some(sensor) = rig.sensor_names().position(|name| name == part) {
            self.sensors
                .push((sensor, SensorFault::named(part, mode, rig.sensors[sensor].reads_level)?));
            self.sensors.sort_unstable_by_key(|(sensor, _)| *sensor);
        } else {
            let known = rig.component_names().chain(rig.sensor_names());
            return Err((format!("unknown part `{part}`"), text::suggest(part, known)));
        }
        Ok(())
    }

    pub fn from_names(
        rig: &Rig,
        faults: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, String> {
        let mut case = Self::default();
        for (part, mode) in faults {
            case.add(rig, &part, &mode).map_err(|(cause, help)| format!("{cause}; {help}"))?;
        }
        Ok(case)
    }

    pub fn by_name(&self, rig: &Rig) -> IndexMap<String, String> {
        let mut named = self.state.by_name(rig);
        let sensors = self.sensors.iter();
        named.extend(sensors.map(|(s, fault)| (rig.sensors[*s].name.clone(), fault.name().into())));
        named
    }

    /// The case with each of its faults in turn left out.
    pub fn each_without_one(&self) -> impl Iterator<Item = Self> + '_ {
        let components = self.state.faults().map(|gone| Self {
            state: self.state.faults().filter(|id| *id != gone).collect(),
            ..self.clone()
        });
        let sensors = self.sensors.iter().map(|gone| Self {
            sensors: self.sensors.iter().filter(|own| *own != gone).copied().collect(),
            ..self.clone()
        });
        components.chain(sensors)
    }

    /// What the rest of the rig would be like if one of its faults, or all, were a wrong guess.
    pub fn in_doubt(&self) -> impl Iterator<Item = Self> + '_ {
        self.each_without_one().filter(|rest| *rest != Self::default()).chain([Self::default()])
    }

    /// Each of its faults by itself.
    pub fn singles(&self) -> impl Iterator<Item = Self> + '_ {
        let component = |fault| Self { state: State(vec![fault]), sensors: Vec::new() };
        let sensor = |&fault| Self { state: State::default(), sensors: vec![fault] };
        self.state.faults().map(component).chain(self.sensors.iter().map(sensor))
    }

    /// Whether the other has all of its faults.
    pub fn is_within(&self, other: &Self) -> bool {
        self.state.faults().all(|fault| other.state.has(fault))
            && self.sensors.iter().all(|fault| other.sensors.contains(fault))
    }

    /// With the sensor in this mode. `None` is healthy.
    pub fn with_sensor(&self, sensor: usize, mode: Option<SensorFault>) -> Self {
        let others = self.sensors.iter().copied().filter(|(other, _)| *other != sensor);
        let mut sensors: Vec<_> = others.chain(mode.map(|fault| (sensor, fault))).collect();
        sensors.sort_unstable_by_key(|(sensor, _)| *sensor);
        Self { state: self.state.clone(), sensors }
    }

    pub fn fault_of_sensor(&self, sensor: usize) -> Option<SensorFault> {
        self.sensors.iter().find(|(s, _)| *s == sensor).map(|(_, fault)| *fault)
    }

    /// What the sensors report where healthy ones would report `truth`.
    pub fn report(&self, mut truth: Signals) -> Signals {
        self.sensors
            .iter()
            .for_each(|&(sensor, fault)| truth.set(sensor, fault.corrupt(truth.of(sensor))));
        truth
    }

    /// What the sensors report under an action, without glitches.
    pub fn signals(&self, rig: &Rig, action: Action) -> Signals {
        self.report(Flow::of(rig, action, &self.state).signals())
    }

    pub fn observe(&self, rig: &Rig, action: Action) -> Observation {
        Observation {
            action,
            reading: Reading::of_signals(rig.all_sensors(), self.signals(rig, action)),
        }
    }

    /// The same, with each sensor's glitches at `times` the rate that the rig file states.
    pub fn observe_noisily(
        &self,
        rig: &Rig,
        action: Action,
        times: f64,
        rng: &mut fastrand::Rng,
    ) -> Observation {
        let mut signals = self.signals(rig, action);
        for sensor in bits(rig.glitching) {
            if rng.f64() < rig.sensors[sensor].glitch * times {
                signals.set(sensor, rig.sensors[sensor].other_than(signals.of(sensor), rng));
            }
        }
        Observation { action, reading: Reading::of_signals(rig.all_sensors(), signals) }
    }

    /// Whether every sensor that gave a reading gave the one that this case would.
    pub fn explains(&self, rig: &Rig, Observation { action, reading }: Observation) -> bool {
        reading.unlike(self.signals(rig, action)) == 0
    }

    /// Why the rig file gives this case no prior, if it gives none.
    pub fn outside_model(&self, rig: &Rig) -> Option<String> {
        let no_prior =
            |part: &str, mode: &str| format!("the rig file gives {part} no prior for {mode}");
        for id in self.state.faults() {
            let (component, fault) = (&rig.components[id.component()], id.fault(rig));
            if !component.faults.iter().any(|(known, _)| *known == fault) {
                return Some(no_prior(&component.name, fault.name()));
            }
        }
        for &(sensor, fault) in &self.sensors {
            if rig.sensors[sensor].priors_in(&self.state).of(Some(fault)) == 0.0 {
                return Some(no_prior(&rig.sensors[sensor].name, fault.name()));
            }
        }
        let most = rig.max_faults.filter(|most| self.state.faults().len() > *most)?;
        Some(format!("the rig file has `max_faults: {most}`"))
    }
}
