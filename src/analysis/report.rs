//! An analysis in words, and as an HTML page.

use askama::Template;

use super::by_hand::{ByHand, SingleFaults};
use super::guarantees::Factor;
use super::sample::Intervals;
use super::{Analysis, Count, Group, Share};
use crate::page::Chart;
use crate::text::{self, count, huge, join, percent, significant};

const GROUPS_IN_TERMINAL: usize = 5;
const GROUPS_ON_PAGE: usize = 12;
const ADVICE_IN_TERMINAL: usize = 3;

/// A title, and rows of a label and a text.
type Section = (String, Vec<(&'static str, String)>);

const UNKNOWN: &str = "not computed";

fn or_unknown<T>(value: Option<T>, show: impl FnOnce(T) -> String) -> String {
    value.map_or(UNKNOWN.into(), show)
}

/// Gathers the figures that are missing in one place.
fn unknowns_last(mut sections: Vec<Section>) -> Vec<Section> {
    let rows =
        sections.iter_mut().flat_map(|(_, rows)| rows.extract_if(.., |row| row.1 == UNKNOWN));
    let labels: Vec<_> = rows.map(|(label, _)| label).collect();
    let rows = labels.chunks(3).map(|labels| ("", labels.join(", "))).collect();
    sections.push(("Not computed, for this rig's size, glitches, currents or routes".into(), rows));
    sections.retain(|(_, rows)| !rows.is_empty());
    sections
}

fn reward(reward: f64) -> String {
    format!("{reward:.5}")
}

fn large(number: f64) -> String {
    if number < 1e6 { format!("{}", (number * 1e3).round() / 1e3) } else { format!("{number:.3e}") }
}

impl Group {
    /// Its prior, and its states one to a line.
    fn rows(&self, most: usize) -> impl Iterator<Item = (&'static str, String)> {
        let rest = self.size.saturating_sub(most.min(self.states.len()));
        let states = self
            .states
            .iter()
            .take(most)
            .cloned()
            .chain((rest > 0).then(|| format!("and {rest} more")));
        let priors = [percent(self.prior)].into_iter().chain(std::iter::repeat(String::new()));
        priors.zip(states).map(|(prior, state)| ("", format!("{prior:>6}  {state}")))
    }
}

impl Factor {
    fn words(&self) -> Vec<(&'static str, String)> {
        let size = self.factor.map_or("infinite".into(), |factor| {
            format!("{}{}", if self.complete { "" } else { "at least " }, large(factor))
        });
        let mut rows = vec![("Measured factor", format!("{size} (Definition 3)"))];
        if let Some(witness) = &self.witness {
            let before = if witness.before.is_empty() {
                "at the start".into()
            } else {
                format!("after [{}]", witness.before.join("; "))
            };
            rows.push((
                "Witness",
                format!(
                    "\"{}\" gains {} {before},",
                    witness.test,
                    significant(witness.gain_before)
                ),
            ));
            rows.push((
                "",
                format!(
                    "and {} after also [{}]",
                    significant(witness.gain_after),
                    witness.added.join("; ")
                ),
            ));
        }
        rows
    }
}

impl ByHand {
    fn section(&self, most_advised: usize) -> Section {
        let labels = ["By switching alone", "With one check", "With two checks"];
        let named = (0..labels.len()).map(|checks| {
            let share = percent(self.isolation[checks]);
            (labels[checks], format!("{share:>6}  {} of {}", self.named[checks], self.diagnosed))
        });
        let points = self.add_test_points.iter().take(most_advised).map(|point| {
            let (bus, spares) = (&point.bus, text::series(&point.spares, "and"));
            ("Add a test point", format!("{bus}, to spare an inspection for {spares}"))
        });
        let none = self.add_test_points.is_empty().then(|| match self.inspected.len() {
            0 => ("Add a test point", "none is needed".into()),
            left => {
                ("Add a test point", format!("none would spare the {}", count(left, "inspection")))
            }
        });
        ("Single faults named exactly".into(), named.chain(points).chain(none).collect())
    }
}

impl SingleFaults {
    fn section(&self) -> Section {
        let share = |hits: usize| {
            format!("{:>6}  {hits} of {}", percent(hits as f64 / self.count as f64), self.count)
        };
        let actions = format!("{:.2} on average, at most {}", self.mean_actions, self.max_actions);
        let rows = vec![
            ("Detected", share(self.detected)),
            ("Isolated", share(self.isolated)),
            ("Actions", actions),
        ];
        ("Every single fault of a component, with honest sensors".into(), rows)
    }
}

impl Analysis {
    fn headline(&self) -> String {
        let modes = self.sensor_modes.map(|modes| format!("{} sensor modes", huge(modes.0)));
        let actions = self
            .actions
            .map_or("too many actions to list".into(), |actions| count(actions, "action"));
        join(
            [
                Some(count(self.states, "state")),
                modes,
                Some(format!("{} cases", huge(self.cases.0))),
                Some(actions),
            ]
            .into_iter()
            .flatten(),
            ", ",
        )
    }

    fn policy_section(&self) -> Section {
        let sample = self.sampled.map_or(String::new(), |cases| {
            format!(", ESTIMATED from a sample of {cases} cases, with 95% intervals")
        });
        let intervals = self.intervals.as_ref();
        let mut rows = match intervals {
            None => vec![
                ("Reward", reward(self.reward)),
                (
                    "Reward by step",
                    join(self.reward_by_step.iter().map(|reward| format!("{reward:.3}")), " "),
                ),
                (
                    "Actions",
                    format!("{:.2} on average, at most {}", self.mean_actions, self.max_actions),
                ),
            ],
            Some(Intervals {
                reward: [low, high],
                reward_by_step,
                mean_actions: [fewest, most],
                ..
            }) => vec![
                ("Reward", format!("{:.2} ({low:.2} to {high:.2})", self.reward)),
                (
                    "Reward by step",
                    join(
                        reward_by_step.iter().map(|[low, high]| format!("{low:.2}-{high:.2}")),
                        " ",
                    ),
                ),
                (
                    "Actions",
                    format!(
                        "{:.1} ({fewest:.1} to {most:.1}) on average, up to {} in the sample",
                        self.mean_actions, self.max_actions
                    ),
                ),
            ],
        };
        let matches = |n: Count| format!("in {} of {} cases", huge(n.0), huge(self.cases.0));
        rows.push(("Equals brute force", or_unknown(self.matches_exhaustive, matches)));
        let rates = [
            ("Detected", self.detection_rate, intervals.and_then(|own| own.detection_rate)),
            ("Isolated", self.isolation_rate, intervals.and_then(|own| own.isolation_rate)),
            ("False alarms", self.false_alarm_rate, intervals.and_then(|own| own.false_alarm_rate)),
        ];
        let words = |rate: f64, interval: Option<[f64; 2]>| match interval {
            Some([low, high]) => format!(
                "{:.0}% ({}% to {}%)",
                rate * 100.0,
                (low * 100.0).floor(),
                (high * 100.0).ceil()
            ),
            None => percent(rate),
        };
        rows.extend(
            rates
                .into_iter()
                .filter_map(|(label, rate, interval)| Some((label, words(rate?, interval)))),
        );
        rows.extend(self.limited.then(|| {
            (
                "Note",
                "some decisions came from a search that was bounded or met its work limit".into(),
            )
        }));
        (format!("The {} policy with a budget of {}{sample}", self.policy, self.budget), rows)
    }

    fn sections(&self, most_groups: usize, most_advised: usize) -> Vec<Section> {
        let fewest = self.fewest_mean_actions.zip(self.fewest_worst_case_actions);
        let best = vec![
            ("Brute-force reward", or_unknown(self.exhaustive_reward, reward)),
            ("Optimal reward", or_unknown(self.optimal_reward, reward)),
            ("Greedy / optimal", or_unknown(self.greedy_ratio, reward)),
            (
                "Fewest actions",
                or_unknown(fewest, |(mean, worst)| {
                    format!("{mean:.2} on average; {worst} in the worst case")
                }),
            ),
        ];
        let mut ambiguity = vec![(
            "Ambiguity groups",
            or_unknown(self.ambiguity_groups, |groups| text::grouped(groups as u128)),
        )];
        ambiguity.extend(
            self.ambiguous.iter().take(most_groups).flat_map(|group| group.rows(most_advised + 1)),
        );
        ambiguity.extend(self.undetectable.as_ref().map(|faults| {
            (
                "Undetectable faults",
                if faults.is_empty() { "none".into() } else { faults.join(", ") },
            )
        }));
        let hidden = self.hidden_by_interlocks.iter().filter(|faults| !faults.is_empty());
        ambiguity.extend(hidden.map(|faults| ("Due to interlocks", faults.join(", "))));
        let mut sections = vec![
            self.policy_section(),
            ("The best possible".into(), best),
            ("What reads alike with healthy sensors".into(), ambiguity),
        ];
        sections.extend(self.single_faults.iter().map(SingleFaults::section));
        sections.extend(self.by_hand.iter().map(|by_hand| by_hand.section(most_advised)));
        if let Some(advice) = &self.advice {
            let mut rows = vec![("Best isolation now", percent(advice.isolation))];
            rows.extend(advice.add.iter().take(most_advised).map(|add| {
                ("With one more", format!("{:>6}  {}", percent(add.isolation), add.sensor))
            }));
            rows.push((
                "Adds nothing",
                if advice.redundant.is_empty() {
                    "no sensor".into()
                } else {
                    format!("{} (any one of them)", advice.redundant.join(", "))
                },
            ));
            sections.push(("Sensor advice".into(), rows));
        }
        let limit = join(self.zeta_limit.map(|limit| format!(" (at most {})", large(limit))), "");
        let mut paper = vec![
            ("Zeta", or_unknown(self.zeta, large)),
            ("Zeta-bar", or_unknown(self.zeta_bar, |zeta_bar| large(zeta_bar) + &limit)),
            ("1 - exp(-1/zeta)", or_unknown(self.paper_bound, significant)),
        ];
        paper.extend(self.submodularity.iter().flat_map(Factor::words));
        sections.push(("The paper's figures, which guarantee nothing here".into(), paper));
        unknowns_last(sections)
    }

    pub fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("{}: {}", self.name, self.headline())];
        for (title, rows) in self.sections(GROUPS_IN_TERMINAL, ADVICE_IN_TERMINAL) {
            lines.push(format!("\n{title}"));
            lines.extend(rows.into_iter().map(|(label, text)| format!("  {label:<21}{text}")));
        }
        lines
    }

    fn charts(&self) -> Vec<Chart> {
        let shares = |title, axis, is_cumulative, shares: &[Share]| {
            Chart::histogram(
                title,
                axis,
                is_cumulative,
                shares.iter().map(|s| (s.count, s.share)),
                percent,
            )
        };
        let steps = (1..)
            .zip(&self.reward_by_step)
            .take(16)
            .map(|(step, reward): (usize, _)| (step.to_string(), *reward, format!("{reward:.2}")));
        let mut charts = vec![
            Chart::new("Expected reward by step", "actions", steps.collect()),
            Chart::histogram(
                "Decisions by time taken",
                "microseconds",
                false,
                self.decide_seconds.iter().map(|s| ((s * 1e6).ceil() as usize, 1.0)),
                huge,
            ),
            shares(
                "Chance of ending with so many candidates",
                "candidates",
                false,
                &self.candidates_left,
            ),
        ];
        let brute_force = self.indistinguishable_states.iter();
        charts.extend(brute_force.map(|all| {
            shares(
                "Share of states with at most so many indistinguishable",
                "states that brute force leaves",
                true,
                all,
            )
        }));
        charts
    }

    pub fn html(&self) -> askama::Result<String> {
        // After each line of the tree, how many lists end.
        let depths = self.tree.iter().skip(1).map(|next| next.depth).chain([0]);
        let tree = self
            .tree
            .iter()
            .zip(depths)
            .map(|(branch, next)| (branch, branch.depth + usize::from(!branch.is_leaf) - next))
            .collect();
        Page {
            title: format!("Analysis of {}", self.name),
            analysis: self,
            sections: self.sections(GROUPS_ON_PAGE, 10),
            charts: self.charts(),
            tree,
        }
        .render()
    }
}

#[derive(Template)]
#[template(path = "analysis/report.html")]
struct Page<'a> {
    title: String,
    analysis: &'a Analysis,
    sections: Vec<Section>,
    charts: Vec<Chart>,
    tree: Vec<(&'a super::tree::Branch, usize)>,
}
