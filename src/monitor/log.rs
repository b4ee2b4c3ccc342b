//! The alarms of one watch, in bounded memory however long that is.

use serde::Serialize;

use super::{Alarm, Notice};

const MOST_ENTRIES: usize = 1000;

#[derive(Debug, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub alarm: Alarm,
    /// How often it was raised, with no other in between.
    pub count: u64,
    /// The time at which it last cleared. Null while it stands.
    pub cleared: Option<f64>,
}

#[derive(Debug, Default, Serialize)]
pub struct AlarmLog {
    /// The first ones, and always the latest.
    pub alarms: Vec<Entry>,
    pub omitted: u64,
    #[serde(skip)]
    is_repeat: bool,
}

impl AlarmLog {
    /// Gives whether the notice is news, and not the latest alarm over again. `at` stamps a new one.
    pub fn take(
        &mut self,
        time: f64,
        notice: &Notice,
        at: impl FnOnce() -> Option<String>,
    ) -> bool {
        match (notice, self.alarms.last_mut()) {
            (Notice::Raised(alarm), Some(last)) if alarm.repeats(&last.alarm) => {
                (last.count, last.cleared, self.is_repeat) = (last.count + 1, None, true);
            }
            (Notice::Raised(alarm), _) => {
                if self.alarms.len() == MOST_ENTRIES {
                    self.alarms.pop();
                    self.omitted += 1;
                }
                let alarm = Alarm { at: at(), ..alarm.clone() };
                self.alarms.push(Entry { alarm, count: 1, cleared: None });
                self.is_repeat = false;
            }
            (Notice::Revised(alarm), Some(Entry { alarm: old, .. })) => {
                let is_same = alarm.repeats(old);
                let added = alarm.sensors.iter().filter(|name| !old.sensors.contains(name));
                old.sensors.extend(added.cloned().collect::<Vec<_>>());
                // A fault that has gone, like a breach that has ended, was still there.
                let has =
                    |(part, mode)| old.best().is_some_and(|best| best.get(part) == Some(mode));
                if is_same || !alarm.best().into_iter().flatten().all(has) {
                    (old.explanations, old.intermittent) =
                        (alarm.explanations.clone(), alarm.intermittent);
                }
                old.breach = alarm.breach.clone().or(old.breach.take());
                return !is_same;
            }
            (Notice::Cleared, Some(last)) => last.cleared = Some(time),
            (_, None) => {}
        }
        !self.is_repeat
    }
}
