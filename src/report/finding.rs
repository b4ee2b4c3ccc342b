//! A verdict in one sentence, as an engineer would say it.

use super::conclusion::{Part, contradiction};
use crate::diagnosis::{Faults, SURE, SUSPECT, Verdict};
use crate::text::{join, percent, series};

const MOST_NAMED: usize = 4;

/// Parts of which so many are faulty, without it being known which.
struct Either<'p, 'v> {
    parts: Vec<&'p Part<'v>>,
    faulty: usize,
    /// Whether no action could tell.
    is_alike: bool,
}

/// A fault mode as it is said after "is".
fn adjective(mode: &str) -> String {
    match mode {
        "stuck_closed" => "welded".into(),
        "stuck_rest" => "stuck at rest".into(),
        "stuck_improper" => "stuck at an improper level".into(),
        _ => mode.replace('_', " "),
    }
}

/// The mode that all of them would have, or both modes of a single part.
fn condition(parts: &[&Part]) -> String {
    let modes: indexmap::IndexSet<&str> = parts.iter().flat_map(|part| part.main_modes()).collect();
    match (parts.len(), modes.len()) {
        (_, 1) | (1, 2) => series(modes.into_iter().map(adjective), "or"),
        _ => "faulty".into(),
    }
}

fn names(parts: &[&Part], word: &str) -> String {
    let more = (parts.len() > MOST_NAMED).then(|| format!("{} more", parts.len() - MOST_NAMED));
    series(parts.iter().take(MOST_NAMED).map(|part| part.name.to_owned()).chain(more), word)
}

impl Either<'_, '_> {
    fn has(&self, name: &str) -> bool {
        self.parts.iter().any(|part| part.name == name)
    }

    fn is_sure(&self, verdict: &Verdict) -> bool {
        let surplus = |faults: &Faults| {
            faults.keys().filter(|name| self.has(name)).count().saturating_sub(self.faulty)
        };
        let listed = verdict.candidates.iter().take(Verdict::TOP);
        let twice: f64 = listed.map(|c| c.probability * surplus(&c.faults) as f64).sum();
        self.parts.iter().map(|part| part.chance).sum::<f64>() - twice
            >= self.faulty as f64 - 1.0 + SURE
    }

    fn clause(&self) -> String {
        match self.faulty {
            1 => format!("{} is {}", names(&self.parts, "or"), condition(&self.parts)),
            many => {
                format!("{many} of {} are {}", names(&self.parts, "and"), condition(&self.parts))
            }
        }
    }
}

/// For each fault of the best candidate, the parts that could be at fault in its place.
fn alternatives<'p, 'v>(
    verdict: &Verdict,
    best: &Faults,
    components: &'p [Part<'v>],
    sensors: &'p [Part<'v>],
) -> Vec<Either<'p, 'v>> {
    let component = |name: &String| components.iter().find(|part| part.name == name);
    let mut all: Vec<Either> = Vec::new();
    for own in best.keys().filter_map(component) {
        let mut either = Either { parts: vec![own], faulty: 1, is_alike: true };
        for candidate in verdict.candidates.iter().take(Verdict::TOP) {
            let faults = &candidate.faults;
            let is_alike = verdict.top_lookalikes.contains(faults);
            let stands_in = best.keys().all(|name| faults.contains_key(name) != (name == own.name));
            let other = match faults
                .keys()
                .filter(|name| !best.contains_key(*name))
                .collect::<Vec<_>>()[..]
            {
                _ if !stands_in => None,
                [name] => component(name)
                    .filter(|part| is_alike || (part.chance >= SUSPECT && own.chance < SURE)),
                // Nothing stands in for it, so a sensor must be lying.
                [] if own.chance < SURE => {
                    let distance = |part: &Part| (part.chance - (1.0 - own.chance)).abs();
                    let liars = sensors.iter().filter(|part| {
                        (SUSPECT..SURE).contains(&part.chance)
                            && part.chance >= candidate.probability * SURE
                    });
                    liars.min_by(|a, b| distance(a).total_cmp(&distance(b)))
                }
                _ => None,
            };
            if let Some(other) = other.filter(|other| !either.has(other.name)) {
                either.parts.push(other);
                either.is_alike &= is_alike;
            }
        }
        match all.iter_mut().find(|earlier| either.parts.iter().any(|part| earlier.has(part.name)))
        {
            None => all.push(either),
            Some(earlier) => {
                either.parts.retain(|part| !earlier.has(part.name));
                earlier.parts.extend(either.parts);
                earlier.parts.sort_by_key(|part| part.name);
                (earlier.faulty, earlier.is_alike) =
                    (earlier.faulty + 1, earlier.is_alike && either.is_alike);
            }
        }
    }
    all
}

/// "VAL is stuck low", or nothing.
fn lying(sensors: &[&Part]) -> Option<String> {
    let clause = |part: &&Part| {
        let hedge = if part.chance < SURE { "probably " } else { "" };
        format!("{} is {hedge}{}", part.name, condition(&[part]))
    };
    match sensors.len() {
        0 => None,
        1..=MOST_NAMED => Some(series(sensors.iter().map(clause), "and")),
        many => Some(format!("{many} sensors are probably faulty")),
    }
}

/// Where the likeliest circuit is the healthy one, with that `chance`.
fn without_fault(chance: f64, has_untested: bool, components: &[Part], sensors: &[Part]) -> String {
    let least = if chance < SURE { SURE } else { 0.5 };
    let liars = lying(&sensors.iter().filter(|part| part.chance >= least).collect::<Vec<_>>());
    let mut doubted: Vec<&Part> =
        components.iter().chain(sensors).filter(|part| part.chance >= SUSPECT).collect();
    doubted
        .retain(|part| part.chance < least || components.iter().any(|own| own.name == part.name));
    doubted.sort_by(|a, b| b.chance.total_cmp(&a.chance));
    let doubt = match doubted[..] {
        [] => None,
        [part] => {
            Some(format!("{} may be {} ({})", part.name, condition(&doubted), percent(part.chance)))
        }
        _ => Some(format!("{} may be {}", names(&doubted, "or"), condition(&doubted))),
    };
    match (liars, doubt, chance >= SURE) {
        (None, None, true) if !has_untested || chance >= 0.99 => "No fault found".into(),
        (None, None, _) => "No fault found so far".into(),
        (None, Some(doubt), true) => format!("The circuit is healthy, but {doubt}"),
        (None, Some(doubt), false) => format!("Undecided: {doubt}"),
        (Some(liars), _, true) => format!("{liars}; the circuit is healthy"),
        (Some(liars), None, false) => format!("{liars}; no other fault found so far"),
        (Some(liars), Some(doubt), false) => format!("{liars}. Also, {doubt}"),
    }
}

fn with_faults(verdict: &Verdict, all: &[Either], sensors: &[Part]) -> String {
    let hedge = if all.iter().all(|either| either.is_sure(verdict)) { "" } else { "Probably " };
    let open = || all.iter().filter(|either| either.parts.len() > either.faulty);
    let (between, limit) = match (open().count(), open().all(|either| either.is_alike)) {
        (0, _) => (None, ""),
        (_, true) => (Some(", and "), "; these sensors cannot tell which"),
        (_, false) => (Some(", and "), "; these readings do not tell which"),
    };
    let clauses = || all.iter().map(Either::clause);
    let clauses =
        between.map_or_else(|| series(clauses(), "and"), |between| join(clauses(), between));
    let is_liar =
        |part: &&Part| part.chance > 0.5 && !all.iter().any(|either| either.has(part.name));
    let also = lying(&sensors.iter().filter(is_liar).collect::<Vec<_>>())
        .map(|liars| format!(". Also, {liars}"));
    format!("{hedge}{clauses}{limit}{}", also.unwrap_or_default())
}

pub(super) fn finding(verdict: &Verdict, components: &[Part], sensors: &[Part]) -> String {
    let Some(best) = verdict.candidates.first().filter(|_| verdict.is_consistent()) else {
        let given = verdict.contradiction.as_ref().map(contradiction);
        return given.unwrap_or("No state of the rig fits these readings".into());
    };
    let found = match &alternatives(verdict, &best.faults, components, sensors)[..] {
        [] => without_fault(best.probability, !verdict.untested.is_empty(), components, sensors),
        all => with_faults(verdict, all, sensors),
    };
    match verdict.changed_after {
        None => found,
        Some(_) => format!("{found}. The rig seems to have changed on the way"),
    }
}
