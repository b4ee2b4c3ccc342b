//! The times of a recording's rows: their unit, their order, and how finely they are stamped.

use crate::input::Clock;

/// As seconds since 1970, this is past the year 5000.
const LATEST_SECOND: f64 = 1e11;

fn tick_of(unit: &str) -> Option<f64> {
    match unit.to_lowercase().as_str() {
        "s" | "sec" | "secs" | "seconds" => Some(1.0),
        "ms" | "msec" | "milliseconds" => Some(1e-3),
        "us" | "µs" | "μs" | "microseconds" => Some(1e-6),
        "ns" | "nanoseconds" => Some(1e-9),
        "min" | "minutes" => Some(60.0),
        "h" | "hours" => Some(3600.0),
        "d" | "days" => Some(86_400.0),
        _ => None,
    }
}

pub(super) fn is_unit_of_time(unit: &str) -> bool {
    tick_of(unit).is_some()
}

#[derive(Default)]
pub(super) struct Timeline {
    /// As the file gives it for times that are numbers.
    pub unit: String,
    tick: Option<f64>,
    clock: Clock,
    pub first: Option<f64>,
    pub latest: Option<f64>,
    pub is_stamped: bool,
    /// The shortest step from one time to the next.
    resolution: Option<f64>,
    /// Whether a sensor has had two samples at one time.
    pub is_coarse: bool,
    /// The time of a command after which the clock has not yet moved.
    commanded_at: Option<f64>,
}

impl Timeline {
    pub fn of_stamp(&mut self, stamp: &str) -> Option<f64> {
        self.clock.seconds(stamp)
    }

    /// Without a unit they are seconds, but for the finer counts since 1970 that loggers write.
    pub fn of_number(&mut self, number: f64) -> Result<Option<f64>, String> {
        let tick = match (self.tick, self.unit.to_lowercase().as_str()) {
            (Some(tick), _) => tick,
            (None, "" | "utc" | "unix" | "epoch") => [1.0, 1e-3, 1e-6]
                .into_iter()
                .find(|tick| number * tick < LATEST_SECOND)
                .unwrap_or(1e-9),
            (None, unit) => tick_of(unit).ok_or_else(|| {
                format!("`{}` is no unit of time; use s, ms, us, ns, min, h or d", self.unit)
            })?,
        };
        self.tick = Some(tick);
        Ok(Some(number * tick).filter(|time| time.abs() < LATEST_SECOND))
    }

    /// Goes to a row's time, which its `cell` gave.
    pub fn advance(&mut self, time: f64, is_stamped: bool, cell: &str) -> Result<(), String> {
        let was_stamped = std::mem::replace(&mut self.is_stamped, is_stamped);
        self.first.get_or_insert(time);
        match self.latest.replace(time) {
            None => self.commanded_at = Some(time),
            Some(_) if was_stamped != is_stamped => {
                return Err(format!("`{cell}` is not written like the times before it"));
            }
            Some(last) if time < last => {
                return Err(format!("the time goes back to `{cell}`; sort the rows, oldest first"));
            }
            Some(last) if time > last => {
                self.resolution = Some(self.resolution.unwrap_or(f64::MAX).min(time - last));
            }
            Some(_) => {}
        }
        Ok(())
    }

    pub fn commanded(&mut self) {
        self.commanded_at = self.latest;
    }

    /// Once a coarse clock has moved on from a command: the latest that this may really have come.
    pub fn take_doubt(&mut self) -> Option<f64> {
        let stamped = self.commanded_at.take_if(|time| Some(*time) < self.latest)?;
        Some(stamped + self.resolution?).filter(|_| self.is_coarse)
    }
}
