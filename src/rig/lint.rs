//! Checks that need the whole circuit.

use super::states::MAX_STATES;
use super::{Action, Fault, Flow, Kind, Lanes, Level, Rig, RigFile, Rule, State, bits};
use crate::input::{At, Findings, Probability};
use crate::text;

pub fn check(rig: &Rig, file: &RigFile, findings: &Findings) {
    check_state_count(rig, file, findings);
    let mut flow = Flow::of(rig, rig.rest, &State::default());
    for (interlock, entry) in rig.interlocks.iter().zip(&file.interlocks.0) {
        if flow.breaks(&interlock.rule).any() {
            let message = match rig.has_break_contacts() {
                true => "this interlock is broken at rest, with every output de-energised",
                false => "this interlock is broken even with every contactor open",
            };
            findings.error(
                entry.span,
                message,
                "no switching could be safe; check what it names, and how that is joined",
            );
        }
        let Rule::KeepLive(buses) = &interlock.rule else { continue };
        for &bus in buses.iter().filter(|&&bus| flow.level(bus) == Level::Dead) {
            let message =
                format!("this forbids nothing for `{}`, which is dead at rest", rig.buses[bus]);
            findings.warn(entry.span, message, "are its contactors `normally_closed`?");
        }
    }
    let flow = Flow::with_every_way(rig);
    for (bus, name) in file.buses.iter().enumerate() {
        if flow.level(bus) == Level::Dead {
            let message = format!("nothing can power the bus `{}`", name.value);
            findings.warn(name.span, message, "connect it, or remove it from `buses`");
        }
    }
    warn_of_paralleling(rig, file, findings);
    warn_of_idle_interlocks(rig, file, findings);
    warn_of_banned_contactors(rig, file, findings);
    warn_of_unguarded_welds(rig, file, findings);
}

/// A weld is how an allowed action comes to break an interlock.
fn warn_of_unguarded_welds(rig: &Rig, file: &RigFile, findings: &Findings) {
    let names = |set: Action| {
        text::series(set.closed().map(|k| format!("`{}`", rig.contactor_name(k))), "and")
    };
    let mut below_shared_limit = Action::ALL_OPEN;
    for (interlock, entry) in rig.interlocks.iter().zip(&file.interlocks.0) {
        let welds = interlock
            .rule
            .hazards(rig)
            .into_iter()
            .filter(|id| id.fault(rig) == Fault::StuckClosed);
        let contactors = Action::of(welds.filter_map(|id| rig.contactor_of(id.component())));
        let up_to =
            |most: f64| Action::of(contactors.closed().filter(|&k| rig.weld_prior(k) <= most));
        let never = up_to(0.0);
        // `never_all_closed` with one name only locks a contactor out.
        if !never.is_empty()
            && !matches!(&interlock.rule, Rule::NeverAllClosed(parts) if parts.len() == 1)
        {
            findings.warn(
                entry.span,
                format!("this interlock depends on {}, with no prior for a weld", names(never)),
                "a weld is then not tested for before a closing; add `stuck_closed` to the `faults`",
            );
        }
        let accepted = |limit: Option<At<Probability>>| {
            up_to(limit.map_or(0.0, |limit| limit.0)).without(never)
        };
        match (entry.max_risk, accepted(entry.max_risk)) {
            (Some(own), welds) if !welds.is_empty() => findings.warn(
                own.span,
                format!("this `max_risk` switches off the protection against a weld of {}", names(welds)),
                "one weld is then enough to break the interlock; set it below the weld's prior, or remove it",
            ),
            (Some(own), _) if rig.max_faults == Some(0) => findings.warn(
                own.span,
                "with `max_faults: 0`, this `max_risk` switches off the protection against every fault",
                "raise `max_faults`, or remove it",
            ),
            (Some(_), _) => {}
            (None, _) => below_shared_limit = below_shared_limit.and(accepted(file.max_risk)),
        }
    }
    if let Some(limit) = file.max_risk.filter(|_| !below_shared_limit.is_empty()) {
        findings.warn(
            limit.span,
            format!("this `max_risk` switches off the protection against a weld of {} that a second fault hides", names(below_shared_limit)),
            "set it well below the weld's prior",
        );
    }
}

fn check_state_count(rig: &Rig, file: &RigFile, findings: &Findings) {
    let by_faults = rig.states_by_faults();
    let up_to = |most: usize| by_faults.iter().take(most.saturating_add(1)).sum::<f64>();
    let count = up_to(rig.max_faults.unwrap_or(usize::MAX));
    let span = file.max_faults.map_or(file.components.span, |most| most.span);
    if count == 0.0 {
        let message = "more components are certain to be faulty than `max_faults` allows";
        findings.error(
            span,
            message,
            "raise `max_faults`, or let their priors add up to less than 1",
        );
    } else if count > MAX_STATES as f64 {
        let fits = (0..by_faults.len()).take_while(|most| up_to(*most) <= MAX_STATES as f64);
        let shown = text::huge(count);
        findings.error(
            span,
            format!(
                "the rig has {shown} states; the limit is {}",
                text::grouped(MAX_STATES as u128)
            ),
            format!("set `max_faults: {}` or less", fits.last().unwrap_or(0)),
        );
    }
}

/// Generators are not synchronised, so joining two is nearly always a mistake.
fn warn_of_paralleling(rig: &Rig, file: &RigFile, findings: &Findings) {
    let mut all_closed = [rig.changeovers, Action::ALL_OPEN]
        .map(|resting| Flow::of(rig, Action(u64::MAX).without(resting), &State::default()));
    let is_generator = |c: &usize| rig.components[*c].kind == Kind::Generator;
    let generators: Vec<usize> = (0..rig.components.len()).filter(is_generator).collect();
    let kept_apart = |a: usize, b: usize| {
        rig.interlocks.iter().any(|interlock| match &interlock.rule {
            Rule::NeverParallel(parts) => parts.contains(&a) && parts.contains(&b),
            Rule::NoLoops(_) | Rule::KeepLive(_) | Rule::OnlyIf(_) => false,
            // It parts them if opening any one of its contactors does.
            Rule::NeverAllClosed(parts) => parts.iter().all(|&part| {
                let action = rig.contactor_of(part).map(|k| Action(u64::MAX).with(k, false));
                let pair = Rule::NeverParallel(vec![a, b]);
                action.is_some_and(|a| !Flow::of(rig, a, &State::default()).breaks(&pair).any())
            }),
        })
    };
    for (place, &b) in generators.iter().enumerate() {
        let joins = |a: &&usize| {
            let pair = Rule::NeverParallel(vec![**a, b]);
            !kept_apart(**a, b) && all_closed.iter_mut().any(|flow| flow.breaks(&pair).any())
        };
        if let Some(&a) = generators[..place].iter().find(joins) {
            let (a, name) = (&rig.components[a].name, &file.components.0[b].0);
            findings.warn(
                name.span,
                format!(
                    "`{a}` and `{}` can be paralleled, and no interlock forbids it",
                    name.value
                ),
                format!("add `- never_parallel: [{a}, {}]` under `interlocks`", name.value),
            );
        }
    }
}

/// `never_parallel` does not look through converters, so it can seem to protect what it does not.
fn warn_of_idle_interlocks(rig: &Rig, file: &RigFile, findings: &Findings) {
    // For each bus, a number that it shares with all that switches can join it to.
    let mut islands: Vec<usize> = (0..rig.buses.len()).collect();
    for (_, ends) in rig.components.iter().flat_map(|part| part.role.joints()) {
        let [kept, merged] = ends.map(|bus| islands[bus]);
        islands.iter_mut().filter(|island| **island == merged).for_each(|i| *i = kept);
    }
    let island = |part: usize| rig.components[part].role.output().map(|bus| islands[bus]);
    for (interlock, entry) in rig.interlocks.iter().zip(&file.interlocks.0) {
        let Rule::NeverParallel(parts) = &interlock.rule else { continue };
        let is_alone = |a: &&usize| parts.iter().all(|b| b == *a || island(*b) != island(**a));
        if let Some(&alone) = parts.iter().find(is_alone) {
            let name = &rig.components[alone].name;
            findings.warn(
                entry.span,
                format!("this forbids nothing for `{name}`: no switches join it to the others"),
                "it does not look through converters; `never_all_closed` takes contactors",
            );
        }
    }
}

fn warn_of_banned_contactors(rig: &Rig, file: &RigFile, findings: &Findings) {
    if !rig.changeovers.is_empty() || rig.breach(Action::ALL_OPEN, &State::default()).is_some() {
        return;
    }
    // Lane k closes contactor k alone.
    let mut flow = Flow::<1>::new(rig);
    flow.solve(|contactor| Lanes([1 << contactor]), &Flow::no_faults(rig));
    // `never_all_closed` with one name is how a contactor is locked out on purpose.
    for interlock in rig.interlocks.iter().filter(|i| matches!(i.rule, Rule::NeverParallel(_))) {
        for contactor in bits(flow.breaks(&interlock.rule).0[0].into()) {
            let name = &file.components.0[rig.contactors[contactor]].0;
            let rule = rig.interlock_name(interlock);
            findings.warn(
                name.span,
                format!("`{}` can never close, since that alone breaks `{rule}`", name.value),
                "a converter counts even with its input off; `never_all_closed` takes contactors",
            );
        }
    }
}
