//! A script's trials, one at a time, and the same on every run.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::grade::Grader;
use super::script::{Agenda, Cases, Entry, Script};
use crate::diagnosis::describe;
use crate::input::InputError;
use crate::rig::Case;
use crate::text;

const LONGEST_LIVE: Duration = Duration::from_secs(14 * 24 * 3600);
/// Each trial closes a contactor a few times, and contacts wear.
const MOST_LIVE_TRIALS: u64 = 50_000;

pub struct Trial<'s> {
    /// From 1, over the whole script.
    pub number: u64,
    pub name: String,
    pub case: Case,
    pub seed: u64,
    pub(super) entry: &'s Entry,
    pub(super) grader: &'s Grader,
}

impl Trial<'_> {
    /// Absent where its faults, if it has any, are there all along.
    pub(super) fn onset(&self) -> Option<(usize, f64)> {
        self.entry.onset.filter(|_| self.case != Case::default())
    }

    /// Whether the rig stays as it is, and reads so.
    pub(super) fn is_steady(&self) -> bool {
        self.onset().is_none() && self.entry.glitches == 0.0
    }
}

/// Which trials are run.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Selection {
    #[default]
    All,
    /// Every N-th trial from the I-th, as `[I, N]`.
    Shard(u64, u64),
    Trial(u64),
}

impl Selection {
    fn takes(self, number: u64) -> bool {
        match self {
            Self::All => true,
            Self::Shard(index, count) => {
                (number - 1).checked_rem(count).map(|rest| rest + 1) == Some(index)
            }
            Self::Trial(only) => number == only,
        }
    }

    /// From the words that it is stored in.
    pub(super) fn recall(words: &str) -> Self {
        let own = match words.split_once(' ') {
            Some(("shard", shard)) => shard.parse().ok(),
            Some(("trial", number)) => number.parse().ok().map(Self::Trial),
            _ => None,
        };
        own.unwrap_or_default()
    }

    pub fn count(self, agenda: &Agenda) -> u64 {
        (1..=agenda.trial_count).filter(|number| self.takes(*number)).count() as u64
    }

    /// Refuses a selection that is empty by mistake, or that a real rig would never finish.
    pub fn check_size(self, script: &Script, mock: bool) -> Result<(), InputError> {
        let refuse = |cause: String| {
            Err(InputError::new(format!("{}: {cause}", script.agenda.source.path.display())))
        };
        let (count, timing) = (self.count(&script.agenda), script.config.timing);
        if let (Selection::Trial(number), 0) = (self, count) {
            return refuse(format!(
                "there is no trial {number}; they count from 1 to {}",
                script.agenda.trial_count
            ));
        }
        // Hardly a trial takes fewer than three actions.
        let least = (timing.settle + timing.dead_time).mul_f64(3.0 * count as f64);
        if !mock && (least > LONGEST_LIVE || count > MOST_LIVE_TRIALS) {
            let (trials, least) = (text::count(count as usize, "trial"), text::span(least));
            return refuse(format!(
                "{trials} are too many for a real rig, and would take over {least}; sweep over fewer faults, or use `sample`"
            ));
        }
        Ok(())
    }

    /// The selected trials with numbers above `after`.
    pub fn trials(self, agenda: &Agenda, after: u64) -> impl Iterator<Item = Trial<'_>> + Send {
        let mut seeds = fastrand::Rng::with_seed(agenda.seed);
        let repeated = agenda.entries.iter().flat_map(move |entry| {
            let mut rng = seeds.fork();
            let cases: Box<dyn Iterator<Item = Case> + Send> = match entry.cases {
                Cases::One(ref case) => Box::new(std::iter::once(case.clone())),
                Cases::Sweep { components, sensors } => {
                    Box::new(agenda.pool.sweep(components, sensors))
                }
                Cases::Sample(count) => {
                    Box::new((0..count).map(move |_| agenda.pool.draw(&mut rng)))
                }
            };
            cases.flat_map(move |case| {
                (1..=entry.repeat).map(move |round| (entry, case.clone(), round))
            })
        });
        let selected =
            (1..).zip(repeated).filter(move |(number, _)| *number > after && self.takes(*number));
        selected.map(move |(number, (entry, case, round))| {
            let faults = || describe(&case.by_name(&agenda.rig));
            let name = match (&entry.name, &entry.cases) {
                (Some(name), Cases::One(_)) => name.clone(),
                (Some(name), _) => format!("{name}: {}", faults()),
                (None, _) if entry.sequence.is_some() => format!("sequence with {}", faults()),
                (None, _) => faults(),
            };
            let name = if entry.repeat > 1 { format!("{name} #{round}") } else { name };
            Trial {
                number,
                name,
                case,
                seed: fastrand::Rng::with_seed(agenda.seed.rotate_left(32) ^ number).u64(..),
                entry,
                grader: &agenda.grader,
            }
        })
    }
}

impl FromStr for Selection {
    type Err = &'static str;

    fn from_str(shard: &str) -> Result<Self, Self::Err> {
        match shard.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => {
                Ok(Self::Shard(index, count))
            }
            _ => Err("write I/N with I from 1 to N, as in 2/4"),
        }
    }
}

impl fmt::Display for Selection {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::All => f.write_str("every trial"),
            Self::Shard(index, count) => write!(f, "shard {index}/{count}"),
            Self::Trial(number) => write!(f, "trial {number}"),
        }
    }
}
