//! Replays a logger's CSV through the monitor, in constant memory.

use std::path::Path;

use super::columns::{Columns, Numbers, is_known, tick_of};
use super::{Monitor, Notice};
use crate::config::{Config, Sample};
use crate::input::{Clock, InputError, Stream};
use crate::rig::Action;
use crate::text;

struct Replay<'c> {
    config: &'c Config,
    columns: Columns,
    numbers: Numbers,
    clock: Clock,
    /// The latest row's, and whether that was a time stamp.
    time: Option<(f64, bool)>,
    action: Action,
    /// Most cells are the same as in the row before.
    cells: Vec<Vec<u8>>,
    samples: Vec<Sample>,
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

impl Replay<'_> {
    fn stamp(&self, stream: &Stream) -> String {
        let cells = self.columns.date.into_iter().chain([self.columns.time]);
        text::join(cells.map(|column| String::from_utf8_lossy(stream.cell(column))), " ")
    }

    /// `None` for a comment, a row of units, or the header of a file that was appended.
    fn time(&mut self, stream: &Stream) -> Result<Option<f64>, String> {
        let cell = String::from_utf8_lossy(stream.cell(self.columns.time));
        if is_comment(stream.cell(0))
            || cell.trim_start_matches('\u{feff}') == stream.header[self.columns.time]
        {
            return Ok(None);
        }
        let is_stamp = cell.contains(':');
        let time = match is_stamp {
            true => self.clock.seconds(&self.stamp(stream)),
            false => self.numbers.read(stream, &cell)?.map(|time| time * self.columns.tick),
        };
        let Some(time) = time.filter(|time| time.abs() < 1e13) else {
            let unit = cell.trim_matches(['(', ')', '[', ']']);
            let unit = (if unit == "-" { Some(self.columns.tick) } else { tick_of(unit) })
                .filter(|_| self.time.is_none() && !cell.is_empty());
            self.columns.tick =
                unit.ok_or(format!("`{cell}` is no time; write seconds, or a time stamp"))?;
            return Ok(None);
        };
        match self.time.replace((time, is_stamp)) {
            Some((_, was_stamp)) if was_stamp != is_stamp => {
                Err(format!("`{cell}` is not written like the times before it"))
            }
            Some((last, _)) if time < last => {
                Err(format!("the time goes back to `{cell}`; sort the rows, oldest first"))
            }
            _ => Ok(Some(time)),
        }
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
            }
        }
        self.monitor.command(time, self.action);
        for place in 0..self.columns.sensors.len() {
            let (column, sensor) = self.columns.sensors[place];
            if stream.cell(column).is_empty() {
                continue;
            }
            if let Some(cell) = self.changed(stream, column) {
                let sample = self.numbers.sample(stream, &self.config.sensors[sensor], &cell);
                self.samples[sensor] = sample.map_err(headed(column))?;
            }
            self.monitor.sample(time, sensor, self.samples[sensor]);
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
        clock: Clock::default(),
        time: None,
        action: Action::ALL_OPEN,
        cells: vec![Vec::new(); stream.header.len()],
        samples: vec![Sample::default(); config.sensors.len()],
        monitor: Monitor::new(config),
    };
    let (mut rows, mut span) = (0, None);
    while stream.advance()? {
        let Some(time) = replay.time(&stream).map_err(|cause| stream.error(cause))? else {
            continue;
        };
        replay.take_row(&stream, time).map_err(|cause| stream.error(cause))?;
        (rows, span) = (rows + 1, Some((span.map_or(time, |(first, _)| first), time)));
        if let Some(notice) = replay.monitor.judge(time) {
            let is_stamp = replay.time.is_some_and(|(_, is_stamp)| is_stamp);
            tell(time, is_stamp.then(|| replay.stamp(&stream)), notice);
        }
    }
    let seconds = span.map_or(0.0, |(first, last)| last - first);
    if !replay.monitor.has_judged() {
        return Err(InputError::new(format!(
            "{}: no sensor ever settled, in {} over {seconds} s; are the times in seconds?",
            path.display(),
            text::count(rows as usize, "row"),
        )));
    }
    Ok(Replayed { rows, seconds, warnings: replay.columns.warnings })
}
