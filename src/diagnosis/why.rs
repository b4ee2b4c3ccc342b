//! Why an action is taken, in words.

use super::belief::Belief;
use super::model::Block;
use super::terms::{Choice, Purpose};
use super::verdict::{best, describe};
use crate::rig::Flow;
use crate::text;

const MOST_COMPARED: usize = 64;
const MOST_NAMED: usize = 2;

pub fn why(belief: &Belief, choice: &Choice) -> String {
    match choice.purpose {
        Purpose::Split => what_it_tells(belief, choice),
        Purpose::InOrder => "it is the next in order".into(),
        Purpose::Doubt => "tests for faults that would read the same so far".into(),
        Purpose::SecondOpinion => "checks again that nothing is welded".into(),
        Purpose::StepAside => "moves the rig, so that a doubtful reading can be taken anew".into(),
        Purpose::Towards(action) => {
            let closed = text::join(belief.model.rig.closed_names(action), " ");
            format!(
                "on the way to a test with {} closed",
                if closed.is_empty() { "nothing" } else { &closed }
            )
        }
        Purpose::Look => "reads the rig at rest, before anything moves".into(),
        Purpose::Check => "sets the rig for a check by hand".into(),
        Purpose::Home => "on the way back to rest".into(),
        Purpose::Repeat => "repeats an earlier action, to see whether the rig has changed".into(),
    }
}

fn what_it_tells(belief: &Belief, choice: &Choice) -> String {
    let (rig, states) = (&belief.model.rig, &belief.model.states);
    let likeliest = best(belief.candidates().collect(), MOST_COMPARED);
    let (block, mut flow) =
        (Block::of(rig, likeliest.iter().map(|(state, _)| states.faults(*state))), Flow::new(rig));
    block.solve(&mut flow, choice.action);
    let signals = block.signals(rig, &flow);
    let name = |place: usize| describe(&states.state(likeliest[place].0).by_name(rig));
    let others: Vec<usize> =
        (1..signals.len()).filter(|&place| signals[place].unlike(signals[0]) != 0).collect();
    match others.first() {
        None if likeliest.len() < MOST_COMPARED => {
            "shows whether the sensors can be trusted".into()
        }
        None => "tests the sensors, and for less likely faults".into(),
        Some(_) if states.faults(likeliest[0].0).next().is_none() => {
            let named = others.iter().take(MOST_NAMED).map(|&place| name(place));
            format!(
                "tests for {}",
                text::series(
                    named.chain((others.len() > MOST_NAMED).then(|| "more".into())),
                    "and"
                )
            )
        }
        Some(&other) => format!("tells {} from {}", name(0), name(other)),
    }
}
