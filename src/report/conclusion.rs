//! The one model of a verdict that every display draws.

use indexmap::IndexMap;

use super::check::check_lines;
use super::finding::finding;
use crate::diagnosis::{
    Contradiction, Faults, Misfit, SUSPECT, Stop, Verdict, describe, fault_chance,
};
use crate::record::{Contacts, Ending};
use crate::text::{self, count, percent};

const LIKELY: f64 = 0.01;
const MOST_LIKELY_SHOWN: usize = 5;
const MOST_MISFITS_SHOWN: usize = 3;

pub struct Conclusion<'v> {
    verdict: &'v Verdict,
    pub components: Vec<Part<'v>>,
    pub sensors: Vec<Part<'v>>,
}

pub struct Part<'v> {
    pub name: &'v str,
    /// Of any fault.
    pub chance: f64,
    /// Those that are still possible, likeliest first.
    pub faults: Vec<(&'v str, f64)>,
}

/// What a run found, in one line. Nothing, if it was ended from outside.
pub fn headline(ending: &Ending) -> Option<String> {
    ending.stop.is_some_and(Stop::is_planned).then(|| Conclusion::of(&ending.verdict).finding())
}

/// A state says nothing of the sensors, so the healthy one is not "no fault".
pub fn circuit(faults: &Faults) -> String {
    if faults.is_empty() { "a healthy circuit".into() } else { describe(faults) }
}

fn misfits(misfits: &[Misfit]) -> String {
    let words = |Misfit { step, sensor, reading }: &Misfit| match step {
        0 => format!("{sensor} = {reading} at rest"),
        _ => format!("{sensor} = {reading} in step {step}"),
    };
    text::series(misfits.iter().map(words), "and")
}

/// Names both sides.
pub(super) fn contradiction(Contradiction { facts, readings }: &Contradiction) -> String {
    let (facts, shown) = (text::series(facts, "and"), readings.len().min(MOST_MISFITS_SHOWN));
    match misfits(&readings[..shown]) {
        readings if readings.is_empty() => format!("No state of the rig file has {facts}"),
        readings => format!("The run was told {facts}, but the sensors read {readings}"),
    }
}

/// In lines that fit beside a section's title.
fn wrapped(sentence: String) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for piece in sentence.split_inclusive(", ").flat_map(|piece| piece.split_inclusive("; ")) {
        match lines.last_mut().filter(|line| line.len() + piece.len() <= 58) {
            Some(line) => *line += piece,
            None => lines.push(piece.into()),
        }
    }
    lines.iter().map(|line| line.trim_end().into()).collect()
}

impl<'v> Part<'v> {
    /// The modes that make up most of its chance, so that the total stands beside no single one.
    pub fn main_modes(&self) -> impl Iterator<Item = &'v str> {
        self.faults.iter().filter(|(_, own)| *own >= SUSPECT * self.chance).map(|(mode, _)| *mode)
    }

    fn of((name, modes): (&'v String, &'v IndexMap<String, f64>)) -> Self {
        let mut faults: Vec<_> = modes
            .iter()
            .skip(1)
            .filter(|(_, p)| **p > 0.0)
            .map(|(m, p)| (m.as_str(), *p))
            .collect();
        faults.sort_by(|a, b| b.1.total_cmp(&a.1));
        Self { name, chance: fault_chance(modes), faults }
    }
}

impl<'v> Conclusion<'v> {
    pub fn of(verdict: &'v Verdict) -> Self {
        let [mut components, sensors]: [Vec<Part>; 2] = [&verdict.components, &verdict.sensors]
            .map(|parts| parts.iter().map(Part::of).collect());
        let diodes = components
            .iter_mut()
            .filter(|part| verdict.diodes.iter().any(|name| name == part.name));
        diodes
            .flat_map(|diode| &mut diode.faults)
            .filter(|(mode, _)| *mode == "stuck_closed")
            .for_each(|(mode, _)| *mode = "shorted");
        Self { verdict, components, sensors }
    }

    /// The first line of every display.
    pub fn finding(&self) -> String {
        finding(self.verdict, &self.components, &self.sensors)
    }

    /// What follows it: titles, each with its lines. With `all`, every listed candidate is shown.
    pub fn sections(&self, all: bool) -> Vec<(&'static str, Vec<String>)> {
        let verdict = self.verdict;
        let when = verdict.changed_after.map(|step| match step {
            0 => "the rig seems to have changed after it was read at rest".into(),
            _ => format!("the rig seems to have changed after step {step}"),
        });
        let when = when.into_iter().flat_map(|when: String| {
            [when, "or else a reading was wrong; see `glitch` in the rig file".into()]
        });
        let mut sections = vec![("Changed:", when.collect())];
        if verdict.is_consistent() {
            let doubted = (!verdict.glitches.is_empty()).then(|| misfits(&verdict.glitches));
            let against = verdict.contradiction.iter().map(contradiction).flat_map(wrapped);
            sections.extend([
                ("Contradiction:", against.collect()),
                ("Most likely:", self.likely(all)),
                ("Cannot tell apart:", self.lookalikes()),
                ("Suspect sensors:", self.suspect_sensors()),
                ("Taken as glitches:", doubted.into_iter().flat_map(wrapped).collect()),
                ("Not ruled out:", self.untested(all)),
                (
                    "Check next:",
                    verdict.check_next.iter().flat_map(check_lines).flat_map(wrapped).collect(),
                ),
            ]);
        } else if verdict.contradiction.is_none() {
            let or = std::iter::once("").chain(std::iter::repeat("or "));
            let without =
                or.zip(&verdict.conflicts).map(|(or, set)| format!("{or}{}", misfits(set)));
            let causes = [
                "a wiring mistake, a reading taken too early,",
                "or a fault that the rig file leaves out",
            ];
            sections.extend([
                ("Would fit without:", without.flat_map(wrapped).collect()),
                ("Suspect:", causes.map(String::from).into()),
            ]);
        }
        sections.retain(|(_, lines)| !lines.is_empty());
        sections
    }

    fn untested(&self, all: bool) -> Vec<String> {
        let (untested, most) =
            (&self.verdict.untested, if all { usize::MAX } else { MOST_LIKELY_SHOWN });
        let more = untested
            .len()
            .checked_sub(most)
            .filter(|more| *more > 0)
            .map(|more| format!("and {more} more"));
        untested.iter().take(most).map(describe).chain(more).collect()
    }

    fn likely(&self, all: bool) -> Vec<String> {
        let verdict = self.verdict;
        let is_shown = |(place, candidate): &(usize, &crate::diagnosis::Candidate)| {
            all || *place == 0 || (*place < MOST_LIKELY_SHOWN && candidate.probability >= LIKELY)
        };
        let shown: Vec<_> =
            verdict.candidates.iter().enumerate().filter(is_shown).map(|(_, c)| c).collect();
        let mut likely: Vec<_> = shown
            .iter()
            .map(|c| format!("{:>6}  {}", percent(c.probability), circuit(&c.faults)))
            .collect();
        if verdict.candidate_count > shown.len() {
            let rest =
                (1.0 - shown.iter().map(|c| c.probability).sum::<f64>()).max(f64::MIN_POSITIVE);
            likely.push(format!(
                "{:>6}  {}",
                percent(rest),
                count(verdict.candidate_count - shown.len(), "other candidate")
            ));
        }
        likely
    }

    fn lookalikes(&self) -> Vec<String> {
        let verdict = self.verdict;
        let mut alike: Vec<_> =
            verdict.top_lookalikes.iter().map(|faults| format!("  {}", describe(faults))).collect();
        if let (Some(total @ 1..), Some(best)) = (verdict.lookalikes, verdict.candidates.first()) {
            if total > alike.len() {
                alike.push(format!("  and {} more", total - alike.len()));
            }
            alike.insert(
                0,
                format!("no action on this rig tells \"{}\" from", circuit(&best.faults)),
            );
        }
        alike
    }

    fn suspect_sensors(&self) -> Vec<String> {
        let words = |Part { name, faults, .. }: &Part| {
            let shown = faults.iter().filter(|(_, p)| *p >= LIKELY);
            let shown = shown.map(|(mode, p)| format!("{mode} ({})", percent(*p)));
            format!("{name} {}", text::join(shown, " or "))
        };
        self.sensors.iter().filter(|part| part.chance >= SUSPECT).map(words).collect()
    }

    /// Open outputs are no open circuit where a contactor is welded.
    pub fn closing_words(&self, contacts: &Contacts) -> String {
        let welds = self.components.iter().filter_map(|Part { name, faults, .. }| {
            let (_, chance) =
                faults.iter().find(|(mode, p)| *mode == "stuck_closed" && *p >= SUSPECT)?;
            Some(format!("{name} ({})", percent(*chance)))
        });
        let rest = match text::series(&contacts.closed_at_rest, "and") {
            closed if closed.is_empty() => "The rig was left at rest, and may be live".into(),
            closed => format!("The rig was left at rest with {closed} closed, and may be live"),
        };
        match text::series(welds, "and") {
            welds if *contacts != Contacts::default() && welds.is_empty() => format!("{rest}."),
            welds if *contacts != Contacts::default() => {
                format!("{rest}. {welds} may still conduct.")
            }
            welds if welds.is_empty() => "The rig was left open.".into(),
            welds => {
                format!("Every output was left open, but {welds} may be welded and still conduct.")
            }
        }
    }
}
