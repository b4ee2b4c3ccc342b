//! A short trend of each analog sensor, in which a slow decay or a drift shows.

use std::collections::VecDeque;
use std::time::UNIX_EPOCH;

use indexmap::IndexMap;
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use unicode_width::UnicodeWidthStr;

use crate::daemon::api::Status;
use crate::text::quantity;

/// One value for each second.
const MOST_KEPT: usize = 240;
const BLOCKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// The least height of a trend, as a share of its values, so that noise stays flat.
const LEAST_SPAN: f64 = 0.05;

#[derive(Default)]
pub struct Trends {
    second: u64,
    /// Oldest first. A second without a reading has none.
    values: IndexMap<String, VecDeque<Option<f64>>>,
}

fn sparkline(values: &[Option<f64>], [low, high]: [f64; 2]) -> String {
    let span = (high - low).max(LEAST_SPAN * high.abs().max(low.abs())).max(f64::MIN_POSITIVE);
    let bottom = low.midpoint(high) - span / 2.0;
    let block = |value: f64| BLOCKS[(((value - bottom) / span * 8.0) as usize).min(7)];
    values.iter().map(|value| value.map_or(' ', block)).collect()
}

impl Trends {
    /// A status comes only when something changes, so each value holds until the next.
    pub fn add(&mut self, time: &str, status: &Status) {
        let time =
            humantime::parse_rfc3339(time).ok().and_then(|t| t.duration_since(UNIX_EPOCH).ok());
        let second = time.map_or(self.second, |time| time.as_secs());
        let passed = second.saturating_sub(std::mem::replace(&mut self.second, second));
        for (name, value) in &status.sensors {
            if value.value.is_some() && !self.values.contains_key(name) {
                self.values.insert(name.clone(), [None].into());
            } else if let Some(values) = self.values.get_mut(name) {
                let last = values.back().copied().flatten();
                values.extend(std::iter::repeat_n(last, MOST_KEPT.min(passed as usize)));
                values.drain(..values.len().saturating_sub(MOST_KEPT));
            }
            // Each switching blanks the sensors for a moment.
            let now = self.values.get_mut(name).and_then(VecDeque::back_mut);
            now.into_iter()
                .filter(|_| value.value.is_some() || passed > 0)
                .for_each(|now| *now = value.value);
        }
    }

    /// As many seconds as fit. With room, each has the range that it is drawn in.
    pub fn lines(&self, status: &Status, width: usize) -> Vec<Line<'static>> {
        let names = self.values.keys().map(|name| name.width()).max().unwrap_or(0);
        let room = width.saturating_sub(names + if width >= 60 { 32 } else { 10 });
        let line = |(name, now): (&String, &crate::record::Value)| {
            let values = self.values.get(name)?;
            let shown: Vec<_> =
                values.iter().skip(values.len().saturating_sub(room)).copied().collect();
            let range = [f64::min, f64::max]
                .map(|pick| shown.iter().flatten().copied().reduce(pick).unwrap_or(0.0));
            let label = Span::raw(format!("{name}{} ", " ".repeat(names - name.width())));
            let disagrees = status.alarm.iter().any(|alarm| alarm.sensors.contains(name));
            let now_text = now.value.map_or("?".into(), |value| quantity(value, &now.unit));
            let bounds =
                format!("  {} to {}", quantity(range[0], ""), quantity(range[1], &now.unit));
            Some(Line::from(vec![
                if disagrees { label.red().reversed() } else { label },
                format!("{:>room$}", sparkline(&shown, range)).cyan(),
                format!(" {now_text:>8}").bold(),
                if width >= 60 { bounds.dim() } else { Span::default() },
            ]))
        };
        status.sensors.iter().filter_map(line).collect()
    }
}
