//! Replays a logger's CSV through the monitor, in constant memory.

use std::path::Path;

use super::columns::{Columns, Numbers, check_unit, is_known};
use super::timeline::Timeline;
use super::{Caveats, Monitor, Notice};
use crate::config::{Config, Sample};
use crate::input::{InputError, Stream};
use crate::rig::Action;
use crate::text;

struct Replay<'c> {
    config: &'c Config,
    columns: Columns,
    numbers: Numbers,
    timeline: Timeline,
    action: Action,
    /// Most cells are the same as in the row before.
    cells: Vec<Vec<u8>>,
    /// Each sensor's latest, with its time.
    samples: Vec<(Option<f64>, Sample)>,
    caveats: Caveats,
    monitor: Monitor,
}

/// What a whole recording held.
pub struct Replayed {
    pub rows: u64,
    pub seconds: f64,
    pub warnings: Vec<String>,
}

/// A spreadsheet's `#N/A` or `#VALUE!` is none: its row has data, which must not be lost unseen.
fn is_comment(cell: &[u8]) -> bool {
    let is_word = !cell.iter().any(|byte| byte.is_ascii_lowercase() || *byte == b' ');
    let is_error = cell == b"#N/A" || (is_word && matches!(cell.last(), Some(b'!' | b'?')));
    cell.starts_with(b"#") && !is_error
}

/// Words alone in their row, such as "End of data".
fn is_remark(stream: &Stream) -> bool {
    stream.cell(0).first().is_some_and(u8::is_ascii_alphabetic)
        && (1..stream.width()).all(|column| stream.cell(column).is_empty())
}

impl Replay<'_> {
    fn stamp(&self, stream: &Stream) -> String {
        let cells = self.columns.date.into_iter().chain([self.columns.time]);
        text::join(cells.map(|column| String::from_utf8_lossy(stream.cell(column))), " ")
    }

    /// `None` for a comment, a row of units, a footer, or the header of a file that was appended.
    fn time(&mut self, stream: &Stream) -> Result<Option<f64>, String> {
        let cell = String::from_utf8_lossy(stream.cell(self.columns.time));
        if is_comment(stream.cell(0))
            || cell.trim_start_matches('\u{feff}') == stream.header[self.columns.time]
        {
            return Ok(None);
        }
        let is_stamp = cell.contains(':');
        let time = if is_stamp {
            let stamp = self.stamp(stream);
            self.timeline.of_stamp(&stamp)
        } else {
            let number = self.numbers.read(stream, &cell)?;
            number.map(|number| self.timeline.of_number(number)).transpose()?.flatten()
        };
        match time {
            Some(time) => self.timeline.advance(time, is_stamp, &cell)?,
            None if self.timeline.latest.is_none() && !self.has_command(stream) => {
                self.take_units(stream)?;
            }
            None if is_remark(stream) => {}
            None => return Err(format!("`{cell}` is no time; write seconds, or a time stamp")),
        }
        Ok(time)
    }

    fn has_command(&mut self, stream: &Stream) -> bool {
        self.columns.contactors.iter().any(|&column| {
            self.numbers.position(stream, &String::from_utf8_lossy(stream.cell(column))).is_ok()
        })
    }

    fn take_units(&mut self, stream: &Stream) -> Result<(), String> {
        let unit = |column| {
            let cell = String::from_utf8_lossy(stream.cell(column));
            cell.trim_matches(['(', ')', '[', ']', '-']).to_owned()
        };
        if !unit(self.columns.time).is_empty() {
            self.timeline.unit = unit(self.columns.time);
        }
        let mut sensors = self.columns.sensors.iter();
        sensors.try_for_each(|&(column, sensor)| check_unit(self.config, sensor, &unit(column)))
    }

    /// The cell as text, if it is not what the column held before.
    fn changed<'s>(
        &mut self,
        stream: &'s Stream,
        column: usize,
    ) -> Option<std::borrow::Cow<'s, str>> {
        let (cell, before) = (stream.cell(column), &mut self.cells[column]);
        (cell != &before[..]).then(|| {
            before.clear();
            before.extend_from_slice(cell);
            str::from_utf8(cell).map_or_else(|_| String::from_utf8_lossy(cell), Into::into)
        })
    }

    /// An empty cell keeps a command, and is no sample.
    fn take_row(&mut self, stream: &Stream, time: f64) -> Result<(), String> {
        let headed = |column: usize| {
            move |cause| format!("in the column `{}`: {cause}", stream.header[column])
        };
        if let Some(extra) =
            (stream.header.len()..stream.width()).find(|c| !stream.cell(*c).is_empty())
        {
            let cell = String::from_utf8_lossy(stream.cell(extra));
            return Err(format!(
                "`{cell}` stands under no heading; is the decimal mark also the separator?"
            ));
        }
        if let Some(until) = self.timeline.take_doubt() {
            self.monitor.unsettle(until);
        }
        for contactor in 0..self.columns.contactors.len() {
            let column = self.columns.contactors[contactor];
            if stream.cell(column).is_empty() && self.cells[column].is_empty() {
                return Err(headed(column)("the first row needs every command".to_owned()));
            }
            if !stream.cell(column).is_empty()
                && let Some(cell) = self.changed(stream, column)
            {
                let is_closed = self.numbers.position(stream, &cell).map_err(headed(column))?;
                self.action = self.action.with(contactor, is_closed);
                self.timeline.commanded();
            }
        }
        self.monitor.command(time, self.action);
        self.caveats.command(time, self.action);
        for place in 0..self.columns.sensors.len() {
            let (column, sensor) = self.columns.sensors[place];
            if stream.cell(column).is_empty() {
                continue;
            }
            if let Some(cell) = self.changed(stream, column) {
                let sample = self.numbers.sample(stream, &self.config.sensors[sensor], &cell);
                self.samples[sensor].1 = sample.map_err(headed(column))?;
            }
            let (latest, sample) = &mut self.samples[sensor];
            self.timeline.is_coarse |= latest.replace(time) == Some(time);
            self.monitor.sample(time, sensor, *sample);
            self.caveats.sample(sensor, *sample);
        }
        Ok(())
    }
}

/// `tell` hears of each notice, with its time and that row's time stamp if it has one.
pub fn replay(
    config: &Config,
    path: &Path,
    mut tell: impl FnMut(f64, Option<String>, Notice),
) -> Result<Replayed, InputError> {
    let mut stream = Stream::open(path, |heading| is_known(config, heading))?;
    let mut replay = Replay {
        config,
        columns: Columns::of(config, &stream.header).map_err(|cause| stream.error(cause))?,
        numbers: Numbers::default(),
        timeline: Timeline::default(),
        action: Action::ALL_OPEN,
        cells: vec![Vec::new(); stream.header.len()],
        samples: vec![(None, Sample::default()); config.sensors.len()],
        caveats: Caveats::new(&config.rig),
        monitor: Monitor::new(config),
    };
    replay.timeline.unit = replay.columns.time_unit.clone();
    let mut rows = 0;
    while stream.advance()? {
        let Some(time) = replay.time(&stream).map_err(|cause| stream.error(cause))? else {
            continue;
        };
        replay.take_row(&stream, time).map_err(|cause| stream.error(cause))?;
        rows += 1;
        if let Some(notice) = replay.monitor.judge(time) {
            tell(time, replay.timeline.is_stamped.then(|| replay.stamp(&stream)), notice);
        }
    }
    let Replay { timeline, columns, caveats, samples, monitor, .. } = replay;
    let seconds = timeline.latest.zip(timeline.first).map_or(0.0, |(last, first)| last - first);
    if !monitor.has_judged() {
        let cause = match samples.iter().any(|(_, sample)| sample.bit.is_some()) {
            true => format!(
                "no sensor ever settled, in {} over {seconds:.3} s; are the times in seconds?",
                text::count(rows as usize, "row")
            ),
            false => "no sensor has a value".into(),
        };
        return Err(InputError::new(format!("{}: {cause}", path.display())));
    }
    let blind_spots = caveats.blind_spots(columns.sensors.iter().map(|(_, sensor)| *sensor));
    let warnings = columns.warnings.into_iter().chain(caveats.breaches()).chain(blind_spots);
    Ok(Replayed { rows, seconds, warnings: warnings.collect() })
}
