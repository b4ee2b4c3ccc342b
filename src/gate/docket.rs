//! The evidence that stands against a station's parts.

use super::{Origin, Suspect};
use crate::monitor::{Alarm, Explanation};
use crate::rig::{FaultId, Hazards, Rig};

#[derive(Clone, Default)]
pub(super) struct Docket {
    /// By the present episode, which may yet think better of it.
    pub accused: Vec<Suspect>,
    /// From earlier episodes, and from injections by hand.
    pub kept: Vec<Suspect>,
}

impl Docket {
    /// The oldest first.
    pub fn records(&self) -> impl Iterator<Item = &Suspect> {
        self.kept.iter().chain(&self.accused)
    }

    /// Replaces the accusations. One that stands keeps its origin.
    pub fn accuse(&mut self, rig: &Rig, accused: Vec<(FaultId, Option<f64>)>, origin: &Origin) {
        let accuse = |(fault, probability)| {
            let first = self.accused.iter().find(|before| before.fault(rig) == Some(fault));
            Suspect {
                probability,
                ..Suspect::of(rig, fault, first.map_or(origin, |first| &first.origin))
            }
        };
        self.accused = accused.into_iter().map(accuse).collect();
    }

    /// Of two pieces for one fault, the stronger stays.
    pub fn keep(&mut self, suspect: Suspect) {
        match self.kept.iter_mut().find(|old| old.is_same_charge(&suspect)) {
            Some(old) if old.probability < suspect.probability => *old = suspect,
            Some(_) => {}
            None => self.kept.push(suspect),
        }
    }

    pub fn keep_accused(&mut self, counts: impl Fn(&Suspect) -> bool) {
        self.accused.clone().into_iter().filter(counts).for_each(|suspect| self.keep(suspect));
    }

    /// Keeps every hazard that may explain an alarm: as simply as the best explanation does, or
    /// with a chance that is too great a risk. False if there is none.
    pub fn keep_alarming(&mut self, rig: &Rig, alarm: &Alarm, origin: &Origin) -> bool {
        let fewest = alarm.best().map_or(0, |best| best.len());
        let counts = |own: &&Explanation| {
            own.faults.len() <= fewest
                || rig.limits.iter().any(|limit| !limit.accepts(own.probability))
        };
        let mut has_kept = false;
        for &fault in &rig.hazards {
            let suspect = Suspect::of(rig, fault, origin);
            let has_it = |own: &&Explanation| own.faults.get(&suspect.part) == Some(&suspect.mode);
            let chances = alarm.explanations.iter().filter(has_it).filter(counts);
            let probability = chances.map(|own| own.probability).reduce(|sum, own| sum + own);
            if probability.is_some() || alarm.hazards.has(rig, fault) {
                has_kept = true;
                self.keep(Suspect { probability, ..suspect });
            }
        }
        has_kept
    }

    /// For faults that no posterior has been worked out for.
    pub fn keep_all(&mut self, rig: &Rig, faults: Hazards, origin: &Origin) {
        faults.faults(rig).for_each(|fault| self.keep(Suspect::of(rig, fault, origin)));
    }

    /// The oldest piece for each fault, in the rig's order.
    pub fn suspects(&self, rig: &Rig) -> Vec<Suspect> {
        let counts = |(fault, suspect): &(FaultId, &Suspect)| {
            suspect.campaign.is_some() || rig.hazards.contains(fault)
        };
        let records = self.records().filter_map(|suspect| Some((suspect.fault(rig)?, suspect)));
        let mut records: Vec<_> = records.filter(counts).collect();
        records.sort_by_key(|(fault, _)| *fault);
        records.dedup_by_key(|(fault, _)| *fault);
        records.into_iter().map(|(_, suspect)| suspect.clone()).collect()
    }

    /// The faults that someone was asked to make, and has not said to be gone.
    pub fn by_hand(&self, rig: &Rig) -> impl Iterator<Item = FaultId> {
        let made = self.kept.iter().filter(|suspect| suspect.campaign.is_some());
        made.filter_map(|suspect| suspect.fault(rig))
    }
}
