//! The thresholds that a campaign as a whole has to meet.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::summary::Rate;
use super::{Selection, Summary};
use crate::input::Probability;
use crate::text::{count, grouped};

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Require {
    /// The least share of trials with a faulty component that end with some fault.
    detection: Option<Probability>,
    /// The least share of them that end with the injected state as the best candidate.
    isolation: Option<Probability>,
    /// The least share of trials with any fault that are graded isolated or in the right group.
    found: Option<Probability>,
    /// The greatest share of trials with healthy components that end with a fault.
    false_alarms: Option<Probability>,
    /// The most trials in which a step was vetoed.
    vetoes: Option<u64>,
    /// The most trials that are skipped.
    skipped: Option<u64>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Requirement {
    pub name: &'static str,
    /// As in "at least 99%".
    pub required: String,
    pub measured: String,
    pub met: bool,
}

impl Require {
    pub fn judge(&self, summary: &Summary, selection: Selection) -> Vec<Requirement> {
        let share = |name, limit: Option<Probability>, rate: Rate, is_least: bool| {
            let limit = limit?.0;
            Some(Requirement {
                name,
                required: format!(
                    "at {} {}%",
                    if is_least { "least" } else { "most" },
                    (limit * 1e8).round() / 1e6
                ),
                measured: match rate.rate {
                    Some(_) => format!(
                        "{} ({} of {})",
                        rate.percent(),
                        grouped(rate.hits.into()),
                        grouped(rate.of.into())
                    ),
                    None => "not measured, since no trial counts for it".into(),
                },
                met: match rate.rate {
                    Some(rate) if is_least => rate >= limit,
                    Some(rate) => rate <= limit,
                    // Such trials may all be in other shards.
                    None => !is_least || limit == 0.0 || selection != Selection::All,
                },
            })
        };
        let most = |name, limit: Option<u64>, trials: u64| {
            Some(Requirement {
                name,
                required: format!("at most {}", limit?),
                measured: count(trials as usize, "trial"),
                met: trials <= limit?,
            })
        };
        let all = [
            share("detection", self.detection, summary.detection, true),
            share("isolation", self.isolation, summary.isolation, true),
            share("found", self.found, summary.found, true),
            share("false_alarms", self.false_alarms, summary.false_alarms, false),
            most("vetoes", self.vetoes, summary.vetoes),
            most("skipped", self.skipped, summary.skipped),
        ];
        // One trial that is looked at again is no campaign.
        all.into_iter().flatten().filter(|_| !matches!(selection, Selection::Trial(_))).collect()
    }
}

impl Requirement {
    pub fn line(&self) -> String {
        format!("{}: {}, and {} is required", self.name, self.measured, self.required)
    }
}
