//! Has the way back allow for what single samples show, between two settled readings.

use super::Bench;
use crate::rig::Observation;

#[derive(Default)]
pub struct Lookout {
    latest: Option<Observation>,
}

impl Lookout {
    pub async fn keep<T>(&mut self, bench: &Bench) -> T {
        let mut panel = bench.station.watch();
        while bench.model.rig.needs_routes() && panel.changed().await.is_ok() {
            self.heed_samples(bench).await;
        }
        std::future::pending().await
    }

    pub async fn heed_samples(&mut self, bench: &Bench) {
        let Bench { station, model, .. } = bench;
        if !model.rig.needs_routes() || station.action() == model.rig.rest {
            return;
        }
        let seen = station.watch().borrow().settled_samples();
        let is_news = std::mem::replace(&mut self.latest, seen) != seen;
        if let Some(seen) = seen.filter(|_| is_news) {
            bench.beware_of(seen).await;
        }
    }
}
