//! The products over the sensors for many candidates at once.
//!
//! Candidates with few faults agree on most sensors. So the sensors are halved again and again, and
//! each distinct pattern of a half is multiplied out once. That takes about two multiplications
//! for each candidate, however many sensors there are.

use std::ops::Range;

use rustc_hash::FxHashMap;

/// So many sums are worked out side by side, which fills the vector registers.
pub(super) const BATCH: usize = 4;
pub(super) type Batch = [f64; BATCH];

pub(super) struct Products {
    /// The first places of the table: each a sensor and one of its kinds.
    factors: Vec<(usize, u32)>,
    /// The later ones: each the product of two before it.
    steps: Vec<[u32; 2]>,
    /// The two places whose product is each candidate's.
    whole: Vec<[u32; 2]>,
}

/// Until the factors are counted, the places of steps are marked so.
const STEP: u32 = 1 << 31;

impl Products {
    /// `kinds` has a row for each candidate, with a number for each of so many `sensors`. Equal
    /// numbers of one sensor stand for equal factors.
    pub fn new(kinds: &[u32], sensors: usize) -> Self {
        let mut own = Self { factors: Vec::new(), steps: Vec::new(), whole: Vec::new() };
        let rows: Vec<&[u32]> = kinds.chunks_exact(sensors).collect();
        own.whole = own.halves(&rows, 0..sensors);
        let first = own.factors.len() as u32;
        for place in own.steps.iter_mut().chain(&mut own.whole).flatten() {
            *place = if *place & STEP == 0 { *place } else { *place - STEP + first };
        }
        own
    }

    fn halves(&mut self, rows: &[&[u32]], sensors: Range<usize>) -> Vec<[u32; 2]> {
        let middle = sensors.start.midpoint(sensors.end);
        let [low, high] =
            [sensors.start..middle, middle..sensors.end].map(|half| self.places(rows, half));
        low.into_iter().zip(high).map(Into::into).collect()
    }

    /// For each row, the place of its product over these sensors.
    fn places<'k>(&mut self, rows: &[&'k [u32]], sensors: Range<usize>) -> Vec<u32> {
        let (mut known, mut distinct) = (FxHashMap::default(), Vec::new());
        let number = |row: &&'k [u32]| {
            *known.entry(&row[sensors.clone()]).or_insert_with(|| {
                distinct.push(*row);
                distinct.len() as u32 - 1
            })
        };
        let numbers: Vec<u32> = rows.iter().map(number).collect();
        let first = if sensors.len() > 1 {
            let steps = self.halves(&distinct, sensors);
            self.steps.extend(steps);
            STEP + (self.steps.len() - distinct.len()) as u32
        } else {
            let factor =
                |row: &&[u32]| sensors.clone().next().map_or((usize::MAX, 0), |s| (s, row[s]));
            self.factors.extend(distinct.iter().map(factor));
            (self.factors.len() - distinct.len()) as u32
        };
        numbers.into_iter().map(|number| first + number).collect()
    }

    /// The candidates' products, each times its weight, added up. `table` is room to work in.
    pub fn sum(
        &self,
        weights: &[f64],
        table: &mut Vec<Batch>,
        factor: impl Fn(usize, u32) -> Batch,
    ) -> Batch {
        let times = |table: &[Batch], [a, b]: [u32; 2]| -> Batch {
            let (a, b) = (table[a as usize], table[b as usize]);
            std::array::from_fn(|lane| a[lane] * b[lane])
        };
        table.resize(self.factors.len() + self.steps.len(), [0.0; BATCH]);
        for (place, &(sensor, kind)) in table.iter_mut().zip(&self.factors) {
            // A lone sensor's other half is empty.
            *place = if sensor == usize::MAX { [1.0; BATCH] } else { factor(sensor, kind) };
        }
        for (place, step) in (self.factors.len()..).zip(&self.steps) {
            table[place] = times(table, *step);
        }
        self.whole.iter().zip(weights).fold([0.0; BATCH], |sums, (halves, weight)| {
            let products = times(table, *halves);
            std::array::from_fn(|lane| sums[lane] + weight * products[lane])
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_are_those_of_plain_products() {
        let mut rng = fastrand::Rng::with_seed(2);
        for sensors in 1..40 {
            let kinds: Vec<u32> =
                (0..sensors * 50).map(|_| rng.u32(..30).saturating_sub(26)).collect();
            let weights: Vec<f64> = (0..50).map(|_| rng.f64()).collect();
            let factor = |sensor: usize, kind: u32| {
                0.5 + ((sensor * 7 + kind as usize * 3) % 11) as f64 / 10.0
            };
            let product = |row: &[u32]| {
                row.iter().enumerate().map(|(s, kind)| factor(s, *kind)).product::<f64>()
            };
            let wanted: f64 = kinds
                .chunks(sensors)
                .zip(&weights)
                .map(|(row, weight)| weight * product(row))
                .sum();
            let sums = Products::new(&kinds, sensors)
                .sum(&weights, &mut Vec::new(), |s, kind| [factor(s, kind); BATCH]);
            assert!(sums.iter().all(|sum| (sum / wanted - 1.0).abs() < 1e-12));
        }
    }
}
