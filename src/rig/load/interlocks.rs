//! The interlocks of a rig file.

use super::{Loader, all};
use crate::input::{At, Named, Span};
use crate::rig::dependence::loop_closers;
use crate::rig::file::InterlockEntry;
use crate::rig::network::Network;
use crate::rig::{Component, Condition, FaultId, Guard, Hazards, Interlock, Kind, Rig, Rule};
use crate::text;

const KINDS: &str =
    "`never_parallel`, `never_all_closed`, `no_loops`, `keep_live`, `close` and `open`";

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

    /// The `components` are absent if one of them has a mistake.
    pub(super) fn interlock(
        self,
        entry: &At<InterlockEntry>,
        components: Option<&[Component]>,
    ) -> Option<Interlock> {
        let InterlockEntry {
            never_parallel,
            never_all_closed,
            no_loops,
            keep_live,
            close,
            open,
            only_if,
            max_risk,
        } = &entry.value;
        let kinds = [
            never_parallel.is_some(),
            never_all_closed.is_some(),
            no_loops.is_some(),
            keep_live.is_some(),
            close.is_some(),
            open.is_some(),
        ];
        if kinds.into_iter().filter(|is_given| *is_given).count() != 1 {
            let message = format!("an interlock is one of {KINDS}");
            return self.findings.reject(entry.span, message, "start each rule with its own `- `");
        }
        let guarded = close.as_ref().or(open.as_ref());
        if guarded.is_some() != only_if.is_some() {
            let message = "`only_if` and one of `close` and `open` go together";
            return self.findings.reject(
                entry.span,
                message,
                "write `{close: K2, only_if: {link: proper}}`",
            );
        }
        let rule = if let Some(names) = never_parallel {
            self.never_parallel(entry.span, names)?
        } else if let Some(names) = never_all_closed {
            Rule::NeverAllClosed(self.list(entry.span, names, 1, |name| self.contact(name))?)
        } else if let Some(names) = keep_live {
            Rule::KeepLive(self.list(entry.span, names, 1, |name| self.bus(name))?)
        } else if let Some((name, conditions)) = guarded.zip(only_if.as_ref()) {
            Rule::OnlyIf(self.guard(name, close.is_some(), conditions)?)
        } else if *no_loops == Some(true) {
            Rule::NoLoops(loop_closers(
                components?,
                &Network::of(components?),
                self.file.buses.len(),
            ))
        } else {
            return self.findings.reject(
                entry.span,
                "this forbids nothing",
                "write `no_loops: true`, or remove it",
            );
        };
        Some(Interlock { rule, max_risk: max_risk.map(|risk| risk.0) })
    }

    fn list(
        self,
        span: Span,
        names: &[At<String>],
        least: usize,
        find: impl Fn(&At<String>) -> Option<usize>,
    ) -> Option<Vec<usize>> {
        self.check_distinct(names);
        if names.len() < least {
            let message = format!("this interlock needs at least {}", text::count(least, "name"));
            return self.findings.reject(span, message, "");
        }
        all(names.iter().map(find))
    }

    fn kind_of(self, name: &str) -> Option<Kind> {
        self.file.components.get(name).map(|entry| entry.kind)
    }

    fn never_parallel(self, span: Span, names: &[At<String>]) -> Option<Rule> {
        if !names.is_empty() && names.iter().all(|name| self.kind_of(name) == Some(Kind::Contactor))
        {
            let message = "`never_parallel` takes sources or converters, not contactors";
            return self.findings.reject(span, message, "for contactors, use `never_all_closed`");
        }
        let supply = |name: &At<String>| self.part(name, "a source or converter", Kind::is_supply);
        self.list(span, names, 2, supply).map(Rule::NeverParallel)
    }

    /// A contactor, for a rule about whether it conducts.
    fn contact(self, name: &At<String>) -> Option<usize> {
        self.warn_of_changeover(name);
        self.part(name, "a contactor", Kind::is_commanded)
    }

    fn warn_of_changeover(self, name: &At<String>) {
        if self.kind_of(name) == Some(Kind::Changeover) {
            let message = format!(
                "the changeover `{}` counts as closed on both of its sides here",
                name.value
            );
            self.findings.warn(
                name.span,
                message,
                "a condition under `only_if` can ask for `rest` or `thrown`",
            );
        }
    }

    fn guard(
        self,
        name: &At<String>,
        closes: bool,
        conditions: &Named<At<Condition>>,
    ) -> Option<Guard> {
        let condition = |(subject, condition): &(At<String>, At<Condition>)| {
            let found = match condition.value {
                _ if condition.is_of_bus()
                    && self.file.buses.iter().all(|bus| bus.value != subject.value)
                    && self.file.sensors.get(subject).is_some() =>
                {
                    let message = format!("`{}` is a sensor", subject.value);
                    self.findings.reject(subject.span, message, "name the bus that it is on")
                }
                Condition::Dead | Condition::Live | Condition::Proper => self.bus(subject),
                Condition::Rest | Condition::Thrown => {
                    self.part(subject, "a changeover", |kind| kind == Kind::Changeover)
                }
                Condition::Open | Condition::Closed => {
                    self.warn_of_changeover(subject);
                    self.part(subject, "a switch", Kind::is_switch)
                }
            };
            Some((found?, condition.value))
        };
        let conditions = all(conditions.0.iter().map(condition));
        let part = self.part(name, "a contactor", Kind::is_commanded)?;
        let before =
            self.file.components.0[..part].iter().filter(|(_, entry)| entry.kind.is_commanded());
        Some(Guard { contactor: before.count(), closes, conditions: conditions? })
    }
}
