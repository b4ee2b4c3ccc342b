//! Every allowed action, and what each class of states reads and risks under it.

use std::hash::Hash;

use indexmap::IndexSet;
use rayon::prelude::*;
use rustc_hash::FxBuildHasher;

use super::modes::meant;
use super::split::Split;
use crate::rig::{
    Action, Change, FaultId, Flow, Hazards, Kind, Lanes, Rig, Signal, Signals, State, States, bits,
};

/// States × words of actions × parts: some seconds of solving.
const MAX_WORK: usize = 1 << 30;
/// Bounds classes × actions and classes × signature words, and with them the memory.
const MAX_CELLS: usize = 1 << 24;

/// The column of a sensor that always reads 0. A column's complement is its id with bit 0 flipped.
pub const ALWAYS_LOW: u32 = 0;

pub struct Catalog {
    /// In ascending order, which is file order.
    pub actions: Vec<Action>,
    /// For each action, its place in `splits`. Actions that read alike share one.
    pub split_ids: Vec<u32>,
    pub splits: Vec<Split>,
    /// By class and sensor, an id of its readings over all actions.
    pub columns: Vec<u32>,
    /// For the column of a level or current sensor, an id of what it reports in each mode.
    pub level_columns: Vec<[u32; 6]>,
    /// For each class, the group of classes with the same columns.
    pub groups: Vec<u32>,
    pub group_count: usize,
    /// By class and limit of risk, a place in `hazards`.
    pub hazard_ids: Vec<u32>,
    /// Sets of the actions that break an interlock, one bit each.
    pub hazards: Vec<Box<[u64]>>,
    limit_count: usize,
    /// For each action, the hazards of which one is enough to make it break an interlock.
    pub breaking: Vec<Hazards>,
}

/// Gives equal slices equal numbers, from 0 in order of appearance.
struct Interner<T>(IndexSet<Box<[T]>, FxBuildHasher>);

impl<T: Hash + Eq + Copy> Interner<T> {
    fn new() -> Self {
        Self(IndexSet::default())
    }

    fn id(&mut self, items: &[T]) -> u32 {
        self.0.get_index_of(items).unwrap_or_else(|| self.0.insert_full(items.into()).0) as u32
    }
}

/// The distinct columns of level and current sensors, each as the two bits of its signals.
struct LevelColumns {
    truths: Interner<u64>,
    reports: Interner<u64>,
    by_mode: Vec<[u32; 6]>,
}

impl LevelColumns {
    fn new() -> Self {
        Self { truths: Interner::new(), reports: Interner::new(), by_mode: Vec::new() }
    }

    fn id(&mut self, proper: &[u64], improper: &[u64], last_word: u64) -> u32 {
        let last = proper.len() - 1;
        let column = |mode: usize| {
            let words =
                proper.iter().zip(improper).enumerate().flat_map(|(word, (&proper, &improper))| {
                    let truths = [
                        !(proper | improper),
                        proper & !improper,
                        improper & !proper,
                        proper & improper,
                    ];
                    let giving = |report| {
                        Signal::TRUTHS
                            .into_iter()
                            .filter(|truth| [report, Signal::Either].contains(&meant(mode, *truth)))
                            .fold(0, |all, truth| all | truths[truth as usize])
                    };
                    [Signal::High, Signal::Improper].map(|report| {
                        giving(report) & if word == last { last_word } else { u64::MAX }
                    })
                });
            words.collect::<Vec<u64>>()
        };
        let id = self.truths.id(&column(0));
        if id as usize == self.by_mode.len() {
            self.by_mode.push(std::array::from_fn(|mode| self.reports.id(&column(mode))));
        }
        id
    }
}

fn row_count(rig: &Rig) -> usize {
    rig.sensors.len() + rig.limits.len() + rig.three_valued().count_ones() as usize
}

impl Catalog {
    /// The catalog and each state's class, or `None` if it would be too large.
    pub fn build(
        rig: &Rig,
        states: &States,
        profiles: &[u32],
        observed: &[Action],
    ) -> Option<(Self, Vec<u32>)> {
        let actions = rig.allowed_actions()?;
        let mut forbidden: Vec<Action> = observed
            .iter()
            .copied()
            .filter(|action| actions.binary_search(action).is_err())
            .collect();
        forbidden.sort_unstable();
        forbidden.dedup();
        let lanes = [&actions[..], &forbidden].concat();
        let parts = rig.components.len() + rig.sensors.len();
        if states.len() * lanes.len().div_ceil(64) * parts > MAX_WORK {
            return None;
        }
        let (signatures, class_of) = if lanes.len() <= 128 {
            classify::<1>(rig, states, profiles, &lanes)?
        } else {
            classify::<4>(rig, states, profiles, &lanes)?
        };
        let signatures: Vec<_> = signatures.0.into_iter().collect();
        Some((Self::from_signatures(rig, actions, &signatures), class_of))
    }

    fn from_signatures(rig: &Rig, actions: Vec<Action>, signatures: &[Box<[u64]>]) -> Self {
        let sensors = rig.sensors.len();
        let rows = row_count(rig);
        let level_row = |sensor: usize| {
            sensors
                + rig.limits.len()
                + (rig.three_valued() & ((1 << sensor) - 1)).count_ones() as usize
        };
        let stride = signatures[0].len() / rows;
        let words = actions.len().div_ceil(64);
        let last_word = u64::MAX >> (words * 64 - actions.len());
        let mut row = vec![0; words];
        let (mut columns, mut groups, mut hazard_ids) = (Vec::new(), Vec::new(), Vec::new());
        let (mut known_columns, mut known_groups) = (Interner::new(), Interner::new());
        let (mut hazards, mut levels) = (Interner::new(), LevelColumns::new());
        known_columns.id(&row);
        for signature in signatures {
            for (part, column) in
                signature.chunks_exact(stride).take(sensors + rig.limits.len()).enumerate()
            {
                if part < sensors && rig.three_valued() >> part & 1 == 1 {
                    columns.push(levels.id(
                        &column[..words],
                        &signature[level_row(part) * stride..][..words],
                        last_word,
                    ));
                    continue;
                }
                let flipped = part < sensors && column[0] & 1 == 1;
                for (word, written) in row.iter_mut().zip(column) {
                    *word = if flipped { !written } else { *written };
                }
                row[words - 1] &= last_word;
                if part < sensors {
                    columns.push(known_columns.id(&row) * 2 + u32::from(flipped));
                } else {
                    hazard_ids.push(hazards.id(&row));
                }
            }
            groups.push(known_groups.id(&columns[columns.len() - sensors..]));
        }
        let split = |action: usize| -> Split {
            let bit = |word: u64| u128::from(word >> (action % 64) & 1);
            let reading = |signature: &[u64]| {
                let of = |row: usize| bit(signature[row * stride + action / 64]);
                let improper =
                    bits(rig.three_valued()).fold(0, |all, s| all | of(level_row(s)) << s);
                Signals { high: (0..sensors).fold(0, |all, s| all | of(s) << s), improper }
            };
            signatures.iter().map(|signature| reading(signature)).collect()
        };
        let all_splits: Vec<Split> = (0..actions.len()).into_par_iter().map(split).collect();
        let mut splits = IndexSet::<Split, FxBuildHasher>::default();
        let breaking = |&action: &Action| match rig.hazards.is_empty() {
            true => Hazards::NONE,
            false => Hazards::breaking(rig, Change::Hold(action), &State::default()),
        };
        Self {
            limit_count: rig.limits.len(),
            breaking: actions.par_iter().with_min_len(256).map(breaking).collect(),
            split_ids: all_splits.into_iter().map(|s| splits.insert_full(s).0 as u32).collect(),
            splits: splits.into_iter().collect(),
            actions,
            columns,
            level_columns: levels.by_mode,
            groups,
            group_count: known_groups.0.len(),
            hazard_ids,
            hazards: hazards.0.into_iter().collect(),
        }
    }

    pub fn split(&self, action: usize) -> &Split {
        &self.splits[self.split_ids[action] as usize]
    }

    pub fn split_of(&self, action: Action) -> Option<&Split> {
        self.actions.binary_search(&action).ok().map(|place| self.split(place))
    }

    /// The risk of every action under one limit, given the posterior of each class.
    pub fn risks(&self, limit: usize, posterior: impl Iterator<Item = (u32, f64)>) -> Vec<f64> {
        let mut masses = vec![0.0; self.hazards.len()];
        for (class, mass) in posterior {
            masses[self.hazard_ids[class as usize * self.limit_count + limit] as usize] += mass;
        }
        let mut risks = vec![0.0; self.actions.len()];
        for (hazard, mass) in self.hazards.iter().zip(masses).filter(|(_, mass)| *mass > 0.0) {
            for (word, &actions) in hazard.iter().enumerate() {
                bits(actions.into()).for_each(|bit| risks[word * 64 + bit] += mass);
            }
        }
        risks
    }
}

/// The distinct signatures, and each state's. A signature is one row of bits over `actions` for
/// each sensor, each limit of risk and each level or current sensor again, then the state's profile.
fn classify<const N: usize>(
    rig: &Rig,
    states: &States,
    profiles: &[u32],
    actions: &[Action],
) -> Option<(Interner<u64>, Vec<u32>)> {
    let commands: Vec<_> = actions.chunks(64 * N).map(|a| Flow::<N>::commands(rig, a)).collect();
    let stride = commands.len() * N;
    let length = stride * row_count(rig) + 1;
    // A weld acts as another action would. What other hazards and steps do is in no signature.
    let is_weld = |id: &FaultId| rig.components[id.component()].kind == Kind::Contactor;
    let merges = !rig.needs_routes() && rig.hazards.iter().all(is_weld);
    let sign = |batch: &[usize]| {
        let (mut flow, mut faults) = (Flow::new(rig), Flow::<N>::no_faults(rig));
        let (mut signature, mut local, mut sensed) = (vec![0; length], Interner::new(), Vec::new());
        let id = |&state: &usize| {
            states.faults(state).for_each(|fault| faults[fault.index()] = Lanes::ALL);
            for (block, commands) in commands.iter().enumerate() {
                flow.solve(|contactor| commands[contactor], &faults);
                let mut rows = signature.chunks_exact_mut(stride);
                let mut put = |lanes: Lanes<N>| {
                    _ = rows.next().map(|row| row[block * N..][..N].copy_from_slice(&lanes.0))
                };
                sensed.clear();
                sensed.extend((0..rig.sensors.len()).map(|sensor| flow.senses(sensor)));
                sensed.iter().for_each(|[high, _]| put(*high));
                rig.limits.iter().for_each(|limit| put(flow.breaks_within(limit)));
                bits(rig.three_valued()).for_each(|s| put(sensed[s][1]));
            }
            states.faults(state).for_each(|fault| faults[fault.index()] = Lanes::NONE);
            signature[length - 1] = if merges { profiles[state].into() } else { state as u64 };
            local.id(&signature)
        };
        let ids: Vec<u32> = batch.iter().map(id).collect();
        (local, ids)
    };
    // In waves, so that a rig with too many classes is given up before it fills the memory.
    let batch = ((1 << 18) / length).clamp(1, 2048);
    let (mut classes, mut class_of) = (Interner::new(), Vec::with_capacity(states.len()));
    for start in (0..states.len()).step_by(batch * 8) {
        let wave: Vec<usize> = (start..states.len().min(start + batch * 8)).collect();
        for (local, ids) in wave.par_chunks(batch).map(sign).collect::<Vec<_>>() {
            let global: Vec<u32> = local.0.iter().map(|signature| classes.id(signature)).collect();
            class_of.extend(ids.into_iter().map(|id| global[id as usize]));
        }
        if classes.0.len() * length.max(actions.len()) > MAX_CELLS {
            return None;
        }
    }
    Some((classes, class_of))
}
