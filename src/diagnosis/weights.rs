//! A weight for each sensor mode, where levels or glitches make one bit too little.
//!
//! A sensor's weights depend only on its own true signals so far, so cohorts share few sets of them.

use super::modes::Odds;
use crate::rig::{Reading, Rig, Signal, Signals, bits};

#[derive(Clone)]
pub(super) struct Weights {
    /// For each sensor, its distinct odds.
    tables: Vec<Vec<Odds>>,
    /// For each cohort a row, with each sensor's place in its table.
    rows: Vec<u32>,
}

/// Makes the weights that follow from one reading, a cohort at a time.
pub(super) struct Update<'w> {
    before: &'w Weights,
    rig: &'w Rig,
    reading: Reading,
    /// By sensor, old place and true signal: the new place, or `None` if no mode is left.
    places: Vec<Vec<[Option<Option<u32>>; 4]>>,
    pub after: Weights,
}

impl Weights {
    /// One row for each choice of `faults_if` rules.
    pub fn prior<'p>(rig: &Rig, profiles: impl Iterator<Item = &'p [u8]>) -> Self {
        let table = |sensor: &crate::rig::Sensor| {
            (0..=sensor.rules.len())
                .map(|rule| Odds::of(sensor, sensor.priors_under(rule).0, 0.0))
                .collect()
        };
        Self {
            tables: rig.sensors.iter().map(table).collect(),
            rows: profiles.flatten().map(|&rule| rule.into()).collect(),
        }
    }

    pub fn odds(&self, row: u32, sensor: usize) -> &Odds {
        &self.tables[sensor][self.rows[row as usize * self.tables.len() + sensor] as usize]
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&*self.rows)
            + self.tables.iter().map(|table| size_of_val(&**table)).sum::<usize>()
    }

    pub fn update<'w>(&'w self, rig: &'w Rig, reading: Reading) -> Update<'w> {
        let places = self.tables.iter().map(|table| vec![[None; 4]; table.len()]).collect();
        let kept = |(sensor, table): (usize, &Vec<Odds>)| {
            if reading.of(sensor).is_some() { Vec::new() } else { table.clone() }
        };
        let after =
            Self { tables: self.tables.iter().enumerate().map(kept).collect(), rows: Vec::new() };
        Update { before: self, rig, reading, places, after }
    }
}

impl Update<'_> {
    /// The new row of those in an old one whose healthy sensors read `truth`, if they survive.
    pub fn row(&mut self, old: u32, truth: Signals) -> Option<u32> {
        let (width, start) = (self.before.tables.len(), self.after.rows.len());
        self.after.rows.extend_from_slice(&self.before.rows[old as usize * width..][..width]);
        for sensor in bits(self.reading.known) {
            let Some(place) = self.place(sensor, self.after.rows[start + sensor], truth.of(sensor))
            else {
                self.after.rows.truncate(start);
                return None;
            };
            self.after.rows[start + sensor] = place;
        }
        Some((start / width.max(1)) as u32)
    }

    fn place(&mut self, sensor: usize, old: u32, truth: Signal) -> Option<u32> {
        *self.places[sensor][old as usize][truth as usize].get_or_insert_with(|| {
            let fits = |signal| self.reading.allows(sensor, signal);
            let odds = self.before.tables[sensor][old as usize].after(
                &self.rig.sensors[sensor],
                truth,
                fits,
            )?;
            self.after.tables[sensor].push(odds);
            Some(self.after.tables[sensor].len() as u32 - 1)
        })
    }
}
