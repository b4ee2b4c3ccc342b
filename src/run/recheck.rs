//! Sets the first diagnosis after a repair beside the one that found the fault.

use crate::config::Config;
use crate::diagnosis::{Faults, SUSPECT, Verdict};
use crate::record::{Change, FoundIn, Mended, Recheck, Record, Report, Store, StoreError};
use crate::rig::Rig;

/// How many diagnoses back a part's finding is looked for.
const MOST_RECALLED: u32 = 32;
/// The readings have tested a fault once they leave this share of its prior.
const TESTED: f64 = 0.2;

/// The station's latest diagnosis that suspected the part.
pub(super) fn finder(
    store: &Store,
    config: &Config,
    mock: bool,
    part: &str,
) -> Result<Option<Record>, StoreError> {
    let runs = store.verdicts_before(config, mock, i64::MAX, MOST_RECALLED)?;
    let suspects = |record: &Record| record.report.ending.verdict.suspected().any(|s| s.0 == part);
    Ok(runs.into_iter().filter_map(|id| store.run(id).ok()).find(suspects))
}

/// The parts that a verdict has in this one's place.
fn stand_ins<'v>(verdict: &'v Verdict, part: &str) -> Vec<&'v str> {
    let all = || verdict.candidates.iter().map(|candidate| &candidate.faults);
    let Some(own) = all().find(|faults| faults.contains_key(part)) else { return Vec::new() };
    let other = |faults: &'v Faults| {
        let keeps_the_rest = own.keys().all(|name| faults.contains_key(name) != (name == part));
        let other = faults.keys().find(|name| !own.contains_key(*name))?;
        (keeps_the_rest && faults.len() == own.len()).then_some(other.as_str())
    };
    all().filter_map(other).collect()
}

fn still_alike(part: &str, then: Option<&Verdict>, now: &Verdict) -> Vec<String> {
    let others = then.map(|then| stand_ins(then, part)).unwrap_or_default();
    now.suspected().filter(|(name, _)| others.contains(name)).map(|(name, _)| name.into()).collect()
}

fn outcome(rig: &Rig, part: &str, then: Option<&Verdict>, now: &Verdict) -> Mended {
    if now.suspected().any(|(name, _)| name == part) || !still_alike(part, then, now).is_empty() {
        return Mended::Remains;
    }
    let was_found = |mode: &str| then.is_none_or(|then| then.chance(part, mode) >= SUSPECT / 2.0);
    let modes = rig.priors_of(part).into_iter().filter(|(mode, _)| was_found(mode));
    let [chance, prior] = modes.fold([0.0; 2], |[chance, all], (mode, prior)| {
        [chance + now.chance(part, mode), all + prior]
    });
    if chance < prior * TESTED { Mended::Gone } else { Mended::Untested }
}

/// What reads otherwise under the actions that both runs took.
fn changes(then: &Report, now: &Report) -> Vec<Change> {
    let seen = |report: &Report| {
        let look = report.look.iter().map(|look| (look.closed.clone(), look.values.clone()));
        let steps = report.steps.iter().map(|step| (step.closed.clone(), step.values.clone()));
        look.chain(steps).collect::<indexmap::IndexMap<_, _>>()
    };
    let (then, mut changes) = (seen(then), Vec::new());
    for (closed, values) in seen(now) {
        for (sensor, new) in values.into_iter().filter(|(_, new)| new.reading.is_some()) {
            let old = then.get(&closed).and_then(|values| values.get(&sensor));
            if let Some(old) =
                old.filter(|old| (old.level, old.reading) != (new.level, new.reading))
            {
                changes.push(Change {
                    closed: closed.clone(),
                    sensor,
                    then: old.show(),
                    now: new.show(),
                });
            }
        }
    }
    changes
}

/// One for each part that was said to be repaired since the station's last verdict. The `report`
/// is not yet in the store as ended.
pub(super) fn recheck(
    store: &Store,
    config: &Config,
    report: &Report,
) -> Result<Vec<Recheck>, StoreError> {
    let last = store.verdicts_before(config, report.mock, i64::MAX, 1)?.pop().unwrap_or(0);
    let recheck = |part: String| {
        let found = finder(store, config, report.mock, &part)?;
        let then = found.as_ref().map(|found| &found.report);
        let (earlier, now) = (then.map(|then| &then.ending.verdict), &report.ending.verdict);
        Ok(Recheck {
            outcome: outcome(&config.rig, &part, earlier, now),
            alike: still_alike(&part, earlier, now),
            changes: then.map(|then| changes(then, report)).unwrap_or_default(),
            found_in: found.as_ref().map(FoundIn::of),
            part,
        })
    };
    store.repaired_after(config, report.mock, last)?.into_iter().map(recheck).collect()
}
