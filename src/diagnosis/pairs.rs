//! The exact gain over pairs of subcubes, for rigs with too many sensors to walk their readings.

use rayon::prelude::*;

use super::belief::Belief;
use super::gain::Subcube;
use super::products::{BATCH, Batch, Products};
use crate::rig::{SensorSet, bits};

/// Subcubes with less posterior than this, all together, are lost in the rounding.
const NEGLIGIBLE: f64 = 1e-16;
/// For a first estimate, every subcube is paired with so many of the greatest prior.
const HEAVIEST: usize = 3;
/// Subcubes that one thread takes at a time.
const SHARE: usize = 16 * BATCH;

pub(super) struct Pairs<'s> {
    belief: &'s Belief,
    cubes: &'s [Subcube],
    /// The sensors that do not report the same in all of them.
    sensors: Vec<usize>,
}

impl<'s> Pairs<'s> {
    pub fn new(belief: &'s Belief, cubes: &'s [Subcube], varying: SensorSet) -> Self {
        Self { belief, cubes, sensors: bits(varying).collect() }
    }

    /// About how many steps the gain takes.
    pub fn work(cubes: &[Subcube], sensors: usize) -> f64 {
        let counted = cubes.iter().filter(|cube| cube.posterior * cubes.len() as f64 > NEGLIGIBLE);
        (counted.count() + 2 * sensors) as f64 * (cubes.len() + 8 * sensors) as f64
    }

    fn reports(&self, cube: &Subcube, sensor: usize) -> [f64; 2] {
        cube.reports(self.belief, sensor)
    }

    /// For each subcube, no more than its share of the prior that is left: its pairs with itself and
    /// with the heaviest.
    fn least_shares(&self) -> impl Iterator<Item = f64> {
        let mut heaviest: Vec<usize> = (0..self.cubes.len()).collect();
        if heaviest.len() > HEAVIEST {
            heaviest.select_nth_unstable_by(HEAVIEST, |a, b| {
                self.cubes[*b].prior.total_cmp(&self.cubes[*a].prior)
            });
            heaviest.truncate(HEAVIEST);
        }
        self.cubes.iter().enumerate().map(move |(own, a)| {
            let within = |b: &Subcube| {
                let pinned = a.free & !b.free;
                // So many sensors hardly ever lie at once.
                let is_far = bits(pinned & (a.truth ^ b.ones)).nth(1).is_some();
                if is_far || (a.ones ^ b.ones) & !(a.free | b.free) != 0 {
                    return 0.0;
                }
                bits(pinned)
                    .map(|s| self.reports(a, s)[(b.ones >> s) as usize & 1])
                    .product::<f64>()
                    * b.prior
            };
            let others = heaviest
                .iter()
                .filter(|other| **other != own)
                .map(|other| within(&self.cubes[*other]));
            a.posterior * (a.prior + others.sum::<f64>())
        })
    }

    /// No more than [`Self::left`], in a time that is linear in the subcubes.
    pub fn least_left(&self) -> f64 {
        self.least_shares().sum()
    }

    /// Those that count, by falling posterior.
    fn likeliest(&self) -> Vec<usize> {
        let least = NEGLIGIBLE / self.cubes.len() as f64;
        let mut order: Vec<usize> =
            (0..self.cubes.len()).filter(|&a| self.cubes[a].posterior > least).collect();
        order.sort_by(|a, b| self.cubes[*b].posterior.total_cmp(&self.cubes[*a].posterior));
        order
    }

    /// The sum over some subcubes of their posterior times their products' weighted sum.
    fn sum(
        &self,
        some: &[usize],
        products: &Products,
        weights: &[f64],
        factor: impl Fn([f64; 2], usize, u32) -> f64 + Sync,
    ) -> f64 {
        let of_share = |share: &[usize]| {
            let (mut table, mut reports) =
                (Vec::new(), vec![[[0.0; 2]; BATCH]; self.sensors.len()]);
            let of_batch = |batch: &[usize]| {
                for (reports, &sensor) in reports.iter_mut().zip(&self.sensors) {
                    reports
                        .iter_mut()
                        .zip(batch)
                        .for_each(|(own, &a)| *own = self.reports(&self.cubes[a], sensor));
                }
                let sums: Batch = products.sum(weights, &mut table, |place, kind| {
                    reports[place].map(|own| factor(own, place, kind))
                });
                batch.iter().zip(sums).map(|(&a, sum)| self.cubes[a].posterior * sum).sum::<f64>()
            };
            share.chunks(BATCH).map(of_batch).sum::<f64>()
        };
        // Collected first, so that the sum is the same on any number of threads.
        some.par_chunks(SHARE).map(of_share).collect::<Vec<f64>>().iter().sum()
    }

    /// The sum of U(v,y) E(v,y), with E taken as 1. Once that is sure to be above `enough`, some
    /// number between the two.
    pub fn left(&self, enough: f64) -> f64 {
        // Must report 0, must report 1, or can report either.
        let kind = |cube: &Subcube, s: usize| {
            (cube.ones >> s) as u32 & 1 | ((cube.free >> s) as u32 & 1) << 1
        };
        let mut kinds = Vec::with_capacity(self.cubes.len() * self.sensors.len());
        self.cubes
            .iter()
            .for_each(|cube| kinds.extend(self.sensors.iter().map(|&s| kind(cube, s))));
        let products = Products::new(&kinds, self.sensors.len());
        let priors: Vec<f64> = self.cubes.iter().map(|cube| cube.prior).collect();
        let least: Vec<f64> =
            if enough.is_finite() { self.least_shares().collect() } else { Vec::new() };
        let (order, mut left, mut done) = (self.likeliest(), 0.0, 0);
        while done < order.len() {
            let some = &order[done..order.len().min(4 * done + SHARE)];
            left += self.sum(some, &products, &priors, |[low, high], _, kind| {
                [low, high, 1.0][kind as usize]
            });
            done += some.len();
            let at_least = left + order[done..].iter().filter_map(|&a| least.get(a)).sum::<f64>();
            if at_least > enough {
                return at_least;
            }
        }
        left
    }

    /// The sum of E(v,y)², with E taken as 1.
    pub fn overlap(&self) -> f64 {
        let (order, mut known) =
            (self.likeliest(), vec![Vec::<[f64; 2]>::new(); self.sensors.len()]);
        let mut kinds = Vec::with_capacity(order.len() * self.sensors.len());
        for &a in &order {
            kinds.extend(known.iter_mut().zip(&self.sensors).map(|(known, &sensor)| {
                let reports = self.reports(&self.cubes[a], sensor);
                known.iter().position(|own| *own == reports).unwrap_or_else(|| {
                    known.push(reports);
                    known.len() - 1
                }) as u32
            }));
        }
        let posteriors: Vec<f64> = order.iter().map(|&a| self.cubes[a].posterior).collect();
        self.sum(
            &order,
            &Products::new(&kinds, self.sensors.len()),
            &posteriors,
            |own, place, kind| {
                let other = known[place][kind as usize];
                own[0] * other[0] + own[1] * other[1]
            },
        )
    }
}
