//! On a large rig, works out exactly only the gains that could be among the greatest.

use rayon::prelude::*;

use super::belief::Belief;
use super::cost::NEARLY;
use super::gain::Scorer;
use super::knowledge::{Rating, TIE, scored};
use super::split::Score;
use crate::rig::SensorSet;

/// Steps, of about a nanosecond, that the contenders may take.
const MAX_WORK: f64 = 5e9;

impl Belief {
    /// Ratings in which a gain that would take long is only an upper limit.
    pub(super) fn estimates(&self, heard: SensorSet) -> Option<Vec<Rating>> {
        let splits = self.model.catalog.as_ref()?.splits.par_iter();
        let (scores, works): (Vec<Score>, Vec<f64>) =
            splits.map_init(|| Scorer::new(self, heard), Scorer::estimate).unzip();
        let mut ratings = scored(self.unscored()?, &scores);
        ratings.iter_mut().for_each(|rating| rating.work_left = works[rating.twin]);
        Some(ratings)
    }

    /// Among the `open` ratings, makes exact each gain per step that is [nearly](NEARLY) the
    /// greatest, and the overlaps if all gains are 0. `None` if that is too much work.
    pub(super) fn sharpen(
        &self,
        ratings: &mut [Rating],
        heard: SensorSet,
        is_open: impl Fn(&Rating) -> bool,
    ) -> Option<()> {
        let (splits, scorer) = (&self.model.catalog.as_ref()?.splits, || Scorer::new(self, heard));
        let (mut size, mut spent) = (1, 0.0);
        loop {
            let open = || ratings.iter().filter(|rating| is_open(rating));
            let best = open()
                .filter(|own| own.work_left == 0.0)
                .map(Rating::gain_per_step)
                .fold(0.0, f64::max);
            let least = best * (1.0 - NEARLY) - 2.0 * TIE * self.mass;
            let mut wave: Vec<Rating> = open()
                .filter(|own| own.work_left > 0.0 && own.gain_per_step() >= least)
                .copied()
                .collect();
            wave.sort_by(|a, b| {
                b.gain_per_step().total_cmp(&a.gain_per_step()).then(a.twin.cmp(&b.twin))
            });
            wave.dedup_by_key(|rating| rating.twin);
            // In waves of fixed sizes, so that the result is the same on any number of threads.
            wave.truncate(size);
            (size, spent) = (size * 2, spent + wave.iter().map(|own| own.work_left).sum::<f64>());
            if wave.is_empty() || spent > MAX_WORK {
                return wave.is_empty().then_some(());
            }
            let sharpened = |scorer: &mut Scorer, own: &Rating| {
                let (split, least) = (&splits[own.twin], least * own.steps as f64);
                let gain = scorer.gain(split, least, f64::INFINITY)?;
                let overlap = match gain >= least && gain <= TIE * self.mass {
                    true => scorer.score(split, f64::INFINITY)?.overlap,
                    false => own.overlap,
                };
                Some(Rating {
                    gain,
                    overlap,
                    work_left: if gain < least { own.work_left } else { 0.0 },
                    ..*own
                })
            };
            let sharp: Vec<Rating> =
                wave.par_iter().map_init(scorer, sharpened).collect::<Option<_>>()?;
            for Rating { twin, gain, overlap, work_left, .. } in sharp {
                for own in ratings.iter_mut().filter(|own| own.twin == twin) {
                    *own = Rating { gain, overlap, work_left, ..*own };
                }
            }
        }
    }
}
