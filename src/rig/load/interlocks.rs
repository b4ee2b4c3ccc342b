//! The interlocks of a rig file.

use super::{Loader, all};
use crate::input::At;
use crate::rig::file::InterlockEntry;
use crate::rig::{FaultId, Hazards, Interlock, Kind, Rig, Rule};
use crate::text;

impl Loader<'_> {
    pub(super) fn hazards(self, rig: &Rig) -> Option<Vec<FaultId>> {
        let mut all = std::collections::BTreeSet::new();
        for (interlock, entry) in rig.interlocks.iter().zip(&self.file.interlocks.0) {
            all.extend(interlock.rule.hazards(rig));
            if all.len() > Hazards::MOST {
                let message =
                    format!("more than {} faults could break the interlocks", Hazards::MOST);
                return self.findings.reject(entry.span, message, "merge parts that are in series");
            }
        }
        Some(all.into_iter().collect())
    }

    pub(super) fn interlock(self, entry: &At<InterlockEntry>) -> Option<Interlock> {
        let parts = |names: &[At<String>], least, wanted, fits| {
            self.check_distinct(names);
            if names.len() < least {
                let message =
                    format!("this interlock needs at least {}", text::count(least, "name"));
                return self.findings.reject(entry.span, message, "");
            }
            all(names.iter().map(|name| self.part(name, wanted, fits)))
        };
        let is_contactor = |name: &At<String>| {
            let mut parts = self.file.components.0.iter();
            parts.any(|(known, part)| known.value == name.value && part.kind == Kind::Contactor)
        };
        let rule = match (&entry.never_parallel, &entry.never_all_closed) {
            (Some(names), None) if !names.is_empty() && names.iter().all(is_contactor) => {
                let message = "`never_parallel` takes sources or converters, not contactors";
                self.findings.reject(entry.span, message, "for contactors, use `never_all_closed`")
            }
            (Some(names), None) => {
                parts(names, 2, "a source or converter", Kind::is_supply).map(Rule::NeverParallel)
            }
            (None, Some(names)) => parts(names, 1, "a contactor", |kind| kind == Kind::Contactor)
                .map(Rule::NeverAllClosed),
            _ => self.findings.reject(
                entry.span,
                "an interlock is one of `never_parallel` and `never_all_closed`",
                "start each rule with its own `- `",
            ),
        };
        Some(Interlock { rule: rule?, max_risk: entry.max_risk.map(|risk| risk.0) })
    }
}
