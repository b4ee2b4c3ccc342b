//! Where what a person has established does not go with the readings.

use serde::{Deserialize, Serialize};

use super::belief::Belief;
use super::change;
use super::conflict::{self, Misfit};
use super::planner::Diagnosis;
use crate::rig::{Case, Fact, Statement, bits};

/// Lying sensors and glitches can explain almost anything. Facts that make the readings this much
/// less likely are pointed out all the same.
const STRAINED: f64 = 1e-3;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Contradiction {
    pub facts: Vec<Statement>,
    /// None, where no state of the rig file agrees with the facts alone.
    pub readings: Vec<Misfit>,
}

impl Contradiction {
    pub(super) fn of(diagnosis: &Diagnosis) -> Option<Self> {
        let (belief, (_, seen)) = (diagnosis.belief(), diagnosis.before_and_since());
        let (model, rig) = (belief.model(), &belief.model().rig);
        if model.facts.is_empty() {
            return None;
        }
        // The logarithm of the chance of the readings, given some facts.
        let fit = |facts: &[Fact]| {
            let prior = Belief::prior(&model.given(facts));
            let after = prior.after_all(seen);
            change::fits(&after, seen).then_some((after.ln_evidence - prior.ln_evidence, after))
        };
        let (plain_fit, plain) = fit(&[])?;
        let is_easy =
            |facts: &[Fact]| fit(facts).is_some_and(|(fit, _)| fit - plain_fit >= STRAINED.ln());
        let mut facts = model.facts.clone();
        if is_easy(&facts) {
            return None;
        }
        for place in (0..facts.len()).rev() {
            let fewer = [&facts[..place], &facts[place + 1..]].concat();
            if !is_easy(&fewer) {
                facts = fewer;
            }
        }
        let readings = match (belief.likeliest_case(), plain.likeliest_case()) {
            // Those that it takes a further lie or a glitch to explain.
            (Some(with), Some(without)) => {
                let honest = Case { state: with.state, sensors: without.sensors };
                let odd = seen.iter().enumerate().flat_map(|(place, seen)| {
                    let odd = seen.reading.unlike(honest.signals(rig, seen.action));
                    bits(odd).filter_map(move |sensor| Misfit::of(diagnosis, place, sensor))
                });
                odd.collect()
            }
            _ => conflict::smallest(diagnosis).into_iter().next().unwrap_or_default(),
        };
        let is_impossible = Belief::prior(model).is_empty();
        (is_impossible || !readings.is_empty())
            .then(|| Self { facts: facts.iter().map(|fact| fact.stated(rig)).collect(), readings })
    }
}
