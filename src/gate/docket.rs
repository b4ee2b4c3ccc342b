//! The evidence that stands against a station's parts.

use super::{Origin, Suspect};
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
        let is_same = |old: &&mut Suspect| {
            (&old.part, &old.mode, old.campaign) == (&suspect.part, &suspect.mode, suspect.campaign)
        };
        match self.kept.iter_mut().find(is_same) {
            Some(old) if old.probability < suspect.probability => *old = suspect,
            Some(_) => {}
            None => self.kept.push(suspect),
        }
    }

    pub fn keep_accused(&mut self, counts: impl Fn(&Suspect) -> bool) {
        self.accused.clone().into_iter().filter(counts).for_each(|suspect| self.keep(suspect));
    }

    /// For faults that no posterior has been worked out for.
    pub fn keep_all(&mut self, rig: &Rig, faults: Hazards, origin: &Origin, campaign: Option<i64>) {
        faults
            .faults(rig)
            .for_each(|fault| self.keep(Suspect { campaign, ..Suspect::of(rig, fault, origin) }));
    }
}
