//! Whether the readings are better taken as those of two rigs, one after the other.

use super::belief::Belief;
use super::story::Story;
use crate::rig::{Action, Observation};

/// With glitches something always fits, so a change must be this much likelier than none.
const STRONG: f64 = 1000.0;
/// A later moment leaves fewer readings to go on, so it must be this much likelier than an earlier.
const CLEARLY: f64 = 5.0;

pub(super) fn fits(belief: &Belief, seen: &[Observation]) -> bool {
    !belief.is_empty()
        && (!belief.model.rig.has_glitches()
            || Story::of(belief, seen).is_some_and(|story| story.is_believable()))
}

/// If the rig seems to have changed: how many of the observations came before that, and the belief
/// from the rest. `whole` is the belief from them all.
pub(super) fn find(whole: &Belief, seen: &[Observation]) -> Option<(usize, Belief)> {
    let least = match fits(whole, seen) {
        false => f64::NEG_INFINITY,
        true if whole.model.rig.has_glitches() && Story::of(whole, seen)?.glitches() >= 2 => {
            whole.ln_evidence + STRONG.ln()
        }
        true => return None,
    };
    let prior = Belief::prior(&whole.model);
    // The order of readings does not matter, so each side is built up from its own end.
    let mut before = prior.clone();
    let earlier = (1..seen.len()).map(|count| {
        before = before.after(seen[count - 1]);
        fits(&before, &seen[..count]).then_some(before.ln_evidence)
    });
    let earlier: Vec<Option<f64>> = earlier.collect();
    let (mut since, mut moments) = (prior.clone(), Vec::new());
    for count in (1..seen.len()).rev() {
        since = since.after(seen[count]);
        if let Some(earlier) = earlier[count - 1].filter(|_| fits(&since, &seen[count..])) {
            moments.push((count, earlier + since.ln_evidence));
        }
    }
    let best =
        moments.iter().map(|(_, weight)| *weight).reduce(f64::max).filter(|best| *best > least)?;
    let (count, _) = moments.into_iter().rfind(|(_, weight)| *weight >= best - CLEARLY.ln())?;
    Some((count, prior.after_all(&seen[count..])))
}

/// Only an action that has read one way before and another way since proves a change. Without
/// that, a fault that the rig file leaves out would pass for one. Gives the actions that could
/// still prove it, those first that `belief` expects to, or `None` once it is proven.
pub(super) fn to_repeat(
    belief: &Belief,
    before: &[Observation],
    since: &[Observation],
) -> Option<Vec<Action>> {
    let again = |old: &Observation| {
        since
            .iter()
            .filter(|new| new.action == old.action)
            .map(|new| new.reading)
            .collect::<Vec<_>>()
    };
    if before.iter().any(|old| {
        again(old).iter().any(|new| old.reading.unlike(new.signals()) & new.known & !new.vague != 0)
    }) {
        return None;
    }
    let case = belief.likeliest_case().unwrap_or_default();
    let mut left: Vec<&Observation> = before.iter().filter(|old| again(old).is_empty()).collect();
    left.sort_by_key(|old| case.explains(&belief.model.rig, **old));
    Some(left.into_iter().map(|old| old.action).collect())
}
