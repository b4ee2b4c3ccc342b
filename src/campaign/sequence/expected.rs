//! What one sensor has to show.

use std::fmt;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Config, Input, Sample};
use crate::input::{Either, keyword, real};
use crate::rig::{HighWhen, Level, Watches};
use crate::text;

/// `dead`, `improper`, `proper`, `live`, 0 or 1.
#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(try_from = "String")]
#[schemars(with = "serde_json::Value", extend("type" = ["integer", "string"]))]
pub struct Word(Expected);

pub type Written = Either<Word, Vec<f64>>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expected {
    Level(Level),
    Live,
    Bit(bool),
    /// In the sensor's unit, both ends included.
    Range([f64; 2]),
}

impl TryFrom<String> for Word {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Ok(Self(match keyword(&text).as_str() {
            "dead" => Expected::Level(Level::Dead),
            "improper" => Expected::Level(Level::Improper),
            "proper" => Expected::Level(Level::Proper),
            "live" => Expected::Live,
            "0" | "false" => Expected::Bit(false),
            "1" | "true" => Expected::Bit(true),
            _ if real(&text).is_ok() => {
                return Err(format!(
                    "no sensor reads exactly {text}\nwrite a range, as in `[22, 26]`"
                ));
            }
            _ => {
                return Err(format!(
                    "`{text}` is no reading\nwrite `dead`, `improper`, `proper`, `live`, 0, 1 or `[low, high]`"
                ));
            }
        }))
    }
}

impl Expected {
    pub fn of(written: &Written) -> Result<Self, &'static str> {
        match written {
            Either::Word(Word(expected)) => Ok(*expected),
            Either::Structure(ends) => match ends[..] {
                [low, high] if low <= high => Ok(Self::Range([low, high])),
                _ => Err("a range is `[low, high]`, with the lower number first"),
            },
        }
    }

    /// Why the sensor, as it is wired, could never show this.
    pub fn check(self, config: &Config, sensor: usize) -> Result<(), String> {
        let (part, input) = (&config.rig.sensors[sensor], &config.sensors[sensor]);
        let is_voltage = matches!(part.watches, Watches::Bus { .. });
        let name = &part.name;
        match self {
            Self::Bit(_) => Ok(()),
            Self::Range(_) if input.analog.is_some() => Ok(()),
            Self::Range(_) => Err(format!("{name} is wired as one bit, and has no value")),
            _ if !is_voltage => Err(format!("{name} is no voltage sensor, and has no levels")),
            _ if input.analog.is_some() || self.bit_for(part.high_when()).is_some() => Ok(()),
            _ => {
                Err(format!("{name} is wired as one bit, which cannot show that its bus is {self}"))
            }
        }
    }

    fn allows(self, level: Level) -> bool {
        self == Self::Level(level) || (self == Self::Live && level != Level::Dead)
    }

    /// The bit that means just this, if there is one.
    fn bit_for(self, high_when: HighWhen) -> Option<bool> {
        let means = |bit: &bool| {
            Level::ALL.iter().all(|level| (high_when.reads(*level) == *bit) == self.allows(*level))
        };
        [true, false].into_iter().find(means)
    }

    /// `None` where the sensor gave no reading.
    pub fn holds(self, sample: Sample, high_when: HighWhen) -> Option<bool> {
        let bit = sample.bit?;
        Some(match (self, sample.level) {
            (Self::Bit(wanted), _) => bit == wanted,
            (Self::Range([low, high]), _) => {
                sample.value.is_some_and(|value| (low..=high).contains(&value))
            }
            (_, Some(level)) => self.allows(level),
            (_, None) => self.bit_for(high_when) == Some(bit),
        })
    }

    pub fn words(self, input: &Input) -> String {
        match self {
            Self::Range(_) => format!("{self} {}", input.unit()).trim_end().to_owned(),
            _ => self.to_string(),
        }
    }

    /// What the sensor showed, in as much detail as it takes to see why this does not hold.
    pub fn measured(self, sample: Sample, input: &Input) -> String {
        let Some(bit) = sample.bit else { return "no reading".into() };
        let value = sample.value.map(|value| match self {
            Self::Range(_) => {
                format!("{} {}", (value * 1e6).round() / 1e6, input.unit()).trim_end().to_owned()
            }
            _ => text::quantity(value, input.unit()),
        });
        let word = match (self, sample.level) {
            (Self::Bit(_), _) | (_, None) => Self::Bit(bit),
            (_, Some(level)) => Self::Level(level),
        };
        value.map_or(word.to_string(), |value| format!("{value} ({word})"))
    }
}

/// A faked fault changes a sample's bit or level alone. Its value and level are made to agree.
pub fn as_reported(sample: Sample, input: &Input, reads_level: bool) -> Sample {
    let (Some(analog), Some(value), Some(bit)) = (&input.analog, sample.value, sample.bit) else {
        return sample;
    };
    let fits = |level: &Level| {
        analog.high_when.reads(*level) == bit && (!reads_level || sample.level == Some(*level))
    };
    if fits(&analog.level(value)) {
        return sample;
    }
    let [low, high] = analog.proper;
    match [Level::Proper, Level::Dead, Level::Improper].into_iter().find(fits) {
        Some(level @ Level::Proper) => {
            Sample { value: Some(low.midpoint(high)), ..analog.at(level) }
        }
        Some(level @ Level::Dead) => Sample { value: Some(0.0), ..analog.at(level) },
        Some(level) => Sample { value: Some(analog.live_above.midpoint(low)), ..analog.at(level) },
        None => sample,
    }
}

impl fmt::Display for Expected {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Level(level) => crate::rig::Reported::Level(*level).fmt(f),
            Self::Live => f.write_str("live"),
            Self::Bit(bit) => u8::from(*bit).fmt(f),
            Self::Range([low, high]) => write!(f, "{low} to {high}"),
        }
    }
}
