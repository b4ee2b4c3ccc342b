//! The likeliest case, the readings that it has to call glitches, and its rivals.
//!
//! The posterior knows only the faults that the rig file lists. Rivals are how a run finds out
//! whether a wrong reading was a glitch, or the sign of a fault that the file leaves out.

use super::belief::Belief;
use super::model::{Block, Wide};
use crate::rig::{
    Action, Case, Fact, FaultId, Flow, Hazards, Observation, Rig, SensorSet, Signals, bits,
};

/// So many glitches are unbelievable if chance would give them less often than this.
const UNBELIEVABLE: f64 = 1e-4;

pub(super) struct Story<'a> {
    rig: &'a Rig,
    seen: &'a [Observation],
    facts: &'a [Fact],
    pub case: Case,
    /// For each observation, the sensors that read otherwise than the case would have them.
    pub misfits: Vec<SensorSet>,
}

/// Cases whose readings are worked out together.
pub(super) struct Rivals<'r> {
    rig: &'r Rig,
    /// The story's own comes first.
    cases: Vec<Case>,
    blocks: Vec<Block>,
}

impl<'r> Rivals<'r> {
    pub fn new(rig: &'r Rig, own: &Case, others: impl IntoIterator<Item = Case>) -> Self {
        let cases: Vec<Case> = [own.clone()].into_iter().chain(others).collect();
        let block = |cases: &[Case]| Block::of(rig, cases.iter().map(|case| case.state.faults()));
        Self { rig, blocks: cases.chunks(Wide::COUNT).map(block).collect(), cases }
    }

    pub fn others(&self) -> &[Case] {
        &self.cases[1..]
    }

    fn reports(&self, flow: &mut Flow<4>, action: Action) -> Vec<Signals> {
        let truths = self.blocks.iter().flat_map(|block| {
            block.solve(flow, action);
            block.signals(self.rig, flow)
        });
        truths.zip(&self.cases).map(|(truth, case)| case.report(truth)).collect()
    }

    /// How many of the others the `heard` sensors would tell from the story's case.
    pub fn told_apart(&self, flow: &mut Flow<4>, action: Action, heard: SensorSet) -> usize {
        let reports = self.reports(flow, action);
        let differs = |other: &&Signals| other.unlike(reports[0]) & heard != 0;
        reports.iter().filter(differs).count()
    }
}

/// The case with each possible fault in turn added, or put in the place of that part's own.
fn with_one_more<'a>(rig: &'a Rig, case: &'a Case) -> impl Iterator<Item = Case> + 'a {
    let components = rig.components.iter().enumerate().flat_map(move |(part, component)| {
        component.kind.faults().iter().map(move |&fault| Case {
            state: case.state.with(FaultId::new(part, fault)),
            ..case.clone()
        })
    });
    let sensors = rig.sensors.iter().enumerate().flat_map(move |(place, sensor)| {
        sensor.faults().iter().map(move |&fault| case.with_sensor(place, Some(fault)))
    });
    components.chain(sensors).filter(move |other| other != case)
}

impl<'a> Story<'a> {
    /// `None` where no state fits.
    pub fn of(belief: &'a Belief, seen: &'a [Observation]) -> Option<Self> {
        let (rig, case) = (&*belief.model.rig, belief.likeliest_case()?);
        let misfits =
            seen.iter().map(|seen| seen.reading.unlike(case.signals(rig, seen.action))).collect();
        Some(Self { rig, seen, facts: &belief.model.facts, case, misfits })
    }

    pub fn glitches(&self) -> u32 {
        self.misfits.iter().map(|sensors| sensors.count_ones()).sum()
    }

    /// Each case with the number of readings that it would have to call glitches.
    fn count_glitches(
        &self,
        cases: impl Iterator<Item = Case>,
    ) -> impl Iterator<Item = (Case, u32)> {
        let (rivals, mut flow) = (Rivals::new(self.rig, &self.case, cases), Flow::new(self.rig));
        let mut counts = vec![0; rivals.cases.len()];
        for Observation { action, reading } in self.seen {
            for (count, report) in counts.iter_mut().zip(rivals.reports(&mut flow, *action)) {
                let wrong = reading.unlike(report);
                // A sensor that has no glitches cannot be wrong even once.
                *count += wrong.count_ones() + (u32::from(wrong & !self.rig.glitching != 0) << 8);
            }
        }
        rivals.cases.into_iter().zip(counts).skip(1)
    }

    /// Where the circuit seems healthy: the listed faults that the readings speak against no more
    /// than against that. A suspect counts until two readings do.
    pub fn untested(&self, suspects: Hazards) -> Vec<Case> {
        if self.case.state.faults().len() > 0 {
            return Vec::new();
        }
        let is_listed = |case: &Case| {
            case.outside_model(self.rig).is_none()
                && self.facts.iter().all(|fact| fact.holds_in(self.rig, &case.state))
                && case.sensors.iter().filter(|own| self.case.sensors.contains(own)).count()
                    == self.case.sensors.len()
        };
        let margin = |case: &Case| {
            u32::from(!Hazards::of(self.rig, case.state.faults()).shared_with(suspects).is_empty())
        };
        let counted = self.count_glitches(with_one_more(self.rig, &self.case).filter(is_listed));
        counted
            .filter(|(case, count)| *count <= self.glitches() + margin(case))
            .map(|(case, _)| case)
            .collect()
    }

    /// Cases outside the rig file that need at least so many `fewer` glitches.
    pub fn unlisted_rivals(&self, fewer: u32) -> Vec<Case> {
        let Some(most) = self.glitches().checked_sub(fewer) else { return Vec::new() };
        let healthy = Case::default();
        let alone = with_one_more(self.rig, &healthy).filter(|_| self.case != healthy);
        let cases = with_one_more(self.rig, &self.case)
            .chain(alone)
            .filter(|case| case.outside_model(self.rig).is_some());
        self.count_glitches(cases)
            .filter(|(_, count)| *count <= most)
            .map(|(case, _)| case)
            .collect()
    }

    /// The fewest glitches that the story needs, with or without one more listed fault.
    fn fewest_listed(&self) -> u32 {
        let listed = with_one_more(self.rig, &self.case)
            .filter(|case| case.outside_model(self.rig).is_none());
        self.count_glitches(listed).map(|(_, count)| count).fold(self.glitches(), u32::min)
    }

    /// Not if there are too many glitches for chance, or one fault would explain two of them.
    pub fn is_believable(&self) -> bool {
        let glitches = self.glitches();
        let rates = self
            .seen
            .iter()
            .flat_map(|seen| bits(seen.reading.known))
            .map(|sensor| self.rig.sensors[sensor].glitch);
        // The chance of each number of glitches below the story's.
        let mut chances: Vec<f64> = (0..glitches).map(|count| f64::from(count == 0)).collect();
        for rate in rates.filter(|_| glitches >= 2) {
            for count in (0..chances.len()).rev() {
                chances[count] = chances[count] * (1.0 - rate)
                    + count.checked_sub(1).map_or(0.0, |one_less| chances[one_less] * rate);
            }
        }
        glitches < 2
            || (1.0 - chances.iter().sum::<f64>() >= UNBELIEVABLE
                && self.unlisted_rivals(2 + glitches - self.fewest_listed()).is_empty())
    }
}
