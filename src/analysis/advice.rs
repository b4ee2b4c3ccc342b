//! Where one more sensor would help most, and which sensors add nothing.
//!
//! The measure is the chance that the likeliest explanation of a faulty rig is the true one, after
//! every allowed action and with healthy sensors.

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::Serialize;

use crate::diagnosis::{Model, scramble};
use crate::rig::{Flow, HighWhen, Lanes, Role, Watches};

/// States × words of actions × places.
const MAX_WORK: usize = 1 << 28;
const MAX_CELLS: usize = 1 << 24;
const MOST_ADVISED: usize = 10;

#[derive(Debug, Serialize)]
pub struct Advice {
    /// With the sensors as they are.
    pub isolation: f64,
    /// Best first.
    pub add: Vec<Addition>,
    /// Any one of these can go without a loss, though they may still expose a lying sensor.
    pub redundant: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Addition {
    /// The entry for the rig file's `sensors`.
    pub sensor: String,
    pub isolation: f64,
    pub ambiguity_groups: usize,
}

/// What a sensor watches, and whether it reads levels.
type Place = (Watches, bool);

/// Every place for a sensor, with its entry in a rig file.
fn places(model: &Model) -> Vec<(Place, String)> {
    // As JSON, any name is also valid YAML.
    let quoted = |name: &str| match name.chars().all(|c| c.is_alphanumeric() || c == '_') {
        true => name.to_owned(),
        false => serde_json::Value::from(name).to_string(),
    };
    let mut places = Vec::new();
    let kinds = [
        (HighWhen::Proper, false, ""),
        (HighWhen::Live, false, ", high_when: live"),
        (HighWhen::Proper, true, ", reads: level"),
    ];
    for (high_when, reads_level, key) in kinds {
        let buses = model.rig.buses.iter().enumerate();
        places.extend(buses.map(|(bus, name)| {
            (
                (Watches::Bus { bus, high_when }, reads_level),
                format!("{{type: voltage, bus: {}{key}}}", quoted(name)),
            )
        }));
    }
    let switches = model
        .rig
        .components
        .iter()
        .enumerate()
        .filter(|(_, part)| matches!(part.role, Role::Switch { .. } | Role::Changeover { .. }));
    places.extend(switches.map(|(component, part)| {
        (
            (Watches::Switch { component }, false),
            format!("{{type: position, of: {}}}", quoted(&part.name)),
        )
    }));
    let parts = &model.rig.components;
    let has_loads = parts.iter().any(|part| matches!(part.role, Role::Load { .. }));
    places.extend(parts.iter().enumerate().filter(|_| has_loads).map(|(component, part)| {
        (
            (Watches::Current { component }, false),
            format!("{{type: current, of: {}}}", quoted(&part.name)),
        )
    }));
    places
}

impl Advice {
    /// `None` where the actions cannot be listed, or the work would be too much.
    pub fn of(model: &Model) -> Option<Self> {
        let (rig, actions, places) = (&model.rig, model.actions()?, places(model));
        let watched: Vec<Place> = rig
            .sensors
            .iter()
            .map(|s| (s.watches, s.reads_level))
            .chain(places.iter().map(|p| p.0))
            .collect();
        let cells = model.states.len() * watched.len();
        if cells > MAX_CELLS || cells * actions.len().div_ceil(64) > MAX_WORK {
            return None;
        }
        // A short block repeats its last action, so that no lane holds one that is not allowed.
        let fill = |block: &[_]| -> Vec<_> {
            (0..Lanes::<4>::COUNT).map(|lane| block[lane.min(block.len() - 1)]).collect()
        };
        let commands: Vec<_> = actions
            .chunks(Lanes::<4>::COUNT)
            .map(|block| Flow::<4>::commands(rig, &fill(block)))
            .collect();
        // For each state and place, a hash of its readings over all actions.
        let columns = |flow: &mut Flow<4>, state: usize| {
            let (mut faults, mut hashes) = (Flow::no_faults(rig), vec![0u64; watched.len()]);
            model.states.faults(state).for_each(|fault| faults[fault.index()] = Lanes::ALL);
            for commands in &commands {
                flow.solve(|contactor| commands[contactor], &faults);
                hashes.iter_mut().zip(&watched).for_each(|(hash, &(watches, reads_level))| {
                    let [high, other] = flow.reads(watches);
                    *hash = match watches {
                        // A shared current cannot be counted on to show.
                        Watches::Current { .. } => mix(*hash, (high & !other).0),
                        _ if reads_level => mix(mix(*hash, high.0), other.0),
                        _ => mix(*hash, high.0),
                    }
                });
            }
            hashes
        };
        let columns: Vec<Vec<u64>> =
            (0..model.states.len()).into_par_iter().map_init(|| Flow::new(rig), columns).collect();
        let own = rig.sensors.len();
        // A sum, so that one sensor can be taken out or put in.
        let part = |hashes: &[u64], place: usize| mix(hashes[place], [place as u64]);
        let sum = |hashes: &Vec<u64>| {
            (0..own).map(|place| part(hashes, place)).fold(0, u64::wrapping_add)
        };
        let sums: Vec<u64> = columns.iter().map(sum).collect();
        let rate = |without: Option<usize>, with: Option<usize>| {
            let reading = |(hashes, sum): (&Vec<u64>, &u64)| {
                let [out, added] =
                    [without, with].map(|place| place.map_or(0, |place| part(hashes, place)));
                sum.wrapping_sub(out).wrapping_add(added)
            };
            isolation(model, columns.iter().zip(&sums).map(reading))
        };
        let (now, groups) = rate(None, None);
        let addition = |(place, (_, sensor)): (usize, &(Place, String))| {
            let (isolation, ambiguity_groups) = rate(None, Some(own + place));
            (ambiguity_groups > groups).then(|| Addition {
                sensor: sensor.clone(),
                isolation,
                ambiguity_groups,
            })
        };
        let mut add: Vec<Addition> = places.par_iter().enumerate().filter_map(addition).collect();
        add.sort_by_key(|addition| {
            std::cmp::Reverse((
                (addition.isolation * 1e10).round() as u64,
                addition.ambiguity_groups,
            ))
        });
        add.truncate(MOST_ADVISED);
        let redundant = rig
            .sensor_names()
            .enumerate()
            .filter(|(sensor, _)| rate(Some(*sensor), None).1 == groups);
        Some(Self {
            isolation: now,
            add,
            redundant: redundant.map(|(_, name)| name.to_owned()).collect(),
        })
    }
}

fn mix<const N: usize>(hash: u64, words: [u64; N]) -> u64 {
    words
        .into_iter()
        .fold(hash, |hash, word| scramble(u128::from(hash) << 64 | u128::from(word)) as u64)
}

/// The isolation, and the number of groups, where states with equal `readings` read alike.
fn isolation(model: &Model, readings: impl Iterator<Item = u64>) -> (f64, usize) {
    let (mut likeliest, mut faulty) = (FxHashMap::<u64, (f64, bool)>::default(), 0.0);
    for (state, (reading, &prior)) in readings.zip(&model.states.priors).enumerate() {
        let is_faulty = model.states.faults(state).next().is_some();
        faulty += prior * f64::from(is_faulty);
        let best = likeliest.entry(reading).or_insert((prior, is_faulty));
        if prior > best.0 * (1.0 + 1e-13) {
            *best = (prior, is_faulty);
        }
    }
    let isolated: f64 =
        likeliest.values().filter(|(_, is_faulty)| *is_faulty).map(|(prior, _)| prior).sum();
    (if faulty > 0.0 { isolated / faulty } else { 1.0 }, likeliest.len())
}
