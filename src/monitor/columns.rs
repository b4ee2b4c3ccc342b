//! What each column of a recording is, and what its cells mean.

use super::timeline::is_unit_of_time;
use crate::config::{Config, Input, Sample};
use crate::input::{Stream, flag, keyword};
use crate::rig::Level;
use crate::text;

const TIMES: [&str; 7] =
    ["time", "timestamp", "time_stamp", "datetime", "date_time", "seconds", "t"];

pub(super) struct Columns {
    pub time: usize,
    /// Where the date has a column of its own.
    pub date: Option<usize>,
    pub time_unit: String,
    pub contactors: Vec<usize>,
    /// Each with its sensor.
    pub sensors: Vec<(usize, usize)>,
    pub warnings: Vec<String>,
}

/// "VAL (V)" as "VAL" and "V".
fn named(heading: &str) -> (&str, &str) {
    let inner = heading.strip_suffix([')', ']']).and_then(|rest| rest.rsplit_once(['(', '[']));
    inner.map_or((heading, ""), |(name, unit)| (name.trim(), unit.trim()))
}

/// The same for the time's heading, which may also be "time_ms".
fn timed(heading: &str) -> (String, &str) {
    let (name, unit) = match heading.rsplit_once(['_', ' ', '/']) {
        Some((name, unit)) if is_unit_of_time(unit) => (name.trim(), unit),
        _ => named(heading),
    };
    (keyword(name).replace('/', "_"), unit)
}

/// Volts are volts, whether AC or DC.
pub(super) fn check_unit(config: &Config, sensor: usize, given: &str) -> Result<(), String> {
    let (name, wanted) = (&config.rig.sensors[sensor].name, config.sensors[sensor].unit());
    let plain = |unit: &str| {
        let unit = unit.to_lowercase().replace("volts", "v").replace("amps", "a");
        ["rms", "ac", "dc", " "].iter().fold(unit, |unit, kind| unit.replace(kind, ""))
    };
    if given.is_empty() || wanted.is_empty() || plain(given) == plain(wanted) {
        return Ok(());
    }
    Err(format!("`{name}` is in {given} here, and in {wanted} in the config"))
}

pub(super) fn is_known(config: &Config, heading: &str) -> bool {
    let (name, mut parts) =
        (named(heading).0, config.rig.contactor_names().chain(config.rig.sensor_names()));
    TIMES.contains(&timed(heading).0.as_str())
        || parts.any(|part| part == heading || part.eq_ignore_ascii_case(name))
}

impl Columns {
    pub fn of(config: &Config, header: &[String]) -> Result<Self, String> {
        let (rig, all) = (&config.rig, 0..header.len());
        let parts = || rig.contactor_names().chain(rig.sensor_names());
        let is_part = |column: usize| parts().any(|part| part == header[column]);
        let column = |name: &str| {
            let is_similar =
                |c: usize| !is_part(c) && keyword(named(&header[c]).0) == keyword(name);
            let exact: Vec<usize> = all.clone().filter(|&c| header[c] == name).collect();
            match &(if exact.is_empty() {
                all.clone().filter(|&c| is_similar(c)).collect()
            } else {
                exact
            })[..]
            {
                [_, _, ..] => Err(format!("two columns are `{name}`; remove one")),
                found => Ok(found.first().copied()),
            }
        };
        let free = |name: &str| Ok::<_, String>(column(name)?.filter(|&column| !is_part(column)));
        let headed = |name: &str| -> Vec<usize> {
            all.clone().filter(|&c| !is_part(c) && timed(&header[c]).0 == name).collect()
        };
        let time = match TIMES.into_iter().map(headed).find(|found| !found.is_empty()).as_deref() {
            Some(&[time]) => time,
            Some(&[first, ..]) => {
                let (name, _) = timed(&header[first]);
                free(&name)?.ok_or(format!("two columns are `{name}`; remove one"))?
            }
            _ => return Err("there is no `time` column".into()),
        };
        let commanded = |name| {
            column(name)?
                .ok_or(format!("the contactor `{name}` has no column; every command is needed"))
        };
        let contactors: Vec<usize> =
            rig.contactor_names().map(commanded).collect::<Result<_, _>>()?;
        let (mut sensors, mut missing) = (Vec::new(), Vec::new());
        for (sensor, name) in rig.sensor_names().enumerate() {
            let Some(column) = column(name)? else {
                missing.push(name);
                continue;
            };
            if !is_part(column) {
                check_unit(config, sensor, named(&header[column]).1)?;
            }
            sensors.push((column, sensor));
        }
        if sensors.is_empty() {
            return Err("no sensor has a column".into());
        }
        let date = free("date")?;
        let is_used = |c: &usize| {
            [Some(time), date].contains(&Some(*c))
                || contactors.contains(c)
                || sensors.iter().any(|(own, _)| own == c)
        };
        let unused: Vec<_> = all
            .clone()
            .filter(|c| !is_used(c) && !header[*c].is_empty())
            .map(|c| &header[c])
            .collect();
        let warnings = [
            (!missing.is_empty())
                .then(|| format!("these sensors have no column: {}", missing.join(", "))),
            (!unused.is_empty())
                .then(|| format!("these columns are ignored: {}", text::join(unused, ", "))),
        ];
        Ok(Self {
            time,
            date,
            time_unit: timed(&header[time]).1.into(),
            contactors,
            sensors,
            warnings: warnings.into_iter().flatten().collect(),
        })
    }
}

/// Reads the numbers of one file, which has one decimal mark.
#[derive(Default)]
pub(super) struct Numbers {
    has_decimal_comma: bool,
    has_decimal_point: bool,
}

impl Numbers {
    /// `None` for what is no number, and an error for one that may be a thousand times as much.
    pub fn read(&mut self, stream: &Stream, cell: &str) -> Result<Option<f64>, String> {
        let could_be_grouped = |mark: char| {
            let (whole, rest) = cell.trim_start_matches('-').split_once(mark).unwrap_or_default();
            rest.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0')
        };
        let ambiguous =
            || Err(format!("`{cell}` is ambiguous; save numbers without thousands separators"));
        if let Ok(number) = cell.parse() {
            if self.has_decimal_comma && could_be_grouped('.') {
                return ambiguous();
            }
            self.has_decimal_point = self.has_decimal_point || cell.contains('.');
            return Ok(Some(number));
        }
        let plain = cell.replace([' ', '\u{a0}', '\u{202f}', '\''], "").replace('\u{2212}', "-");
        let (comma, point) = (plain.rfind(','), plain.rfind('.'));
        let plain = if comma > point {
            plain.replace('.', "").replace(',', ".")
        } else {
            plain.replace(',', "")
        };
        let Ok(number) = plain.parse() else { return Ok(None) };
        if comma > point {
            let is_unusual = stream.separator == b',' || self.has_decimal_point;
            if point.is_none() && could_be_grouped(',') && is_unusual && !self.has_decimal_comma {
                return ambiguous();
            }
            self.has_decimal_comma = true;
        }
        Ok(Some(number))
    }

    pub fn position(&mut self, stream: &Stream, cell: &str) -> Result<bool, String> {
        let by_word = match keyword(cell).as_str() {
            "closed" | "thrown" | "high" => Some(true),
            "open" | "rest" | "low" => Some(false),
            word => flag(word),
        };
        let by_number =
            self.read(stream, cell)?.filter(|n| [0.0, 1.0].contains(n)).map(|n| n == 1.0);
        by_word.or(by_number).ok_or_else(|| format!("expected 0 or 1, found `{cell}`"))
    }

    pub fn sample(&mut self, stream: &Stream, input: &Input, cell: &str) -> Result<Sample, String> {
        if let Some(analog) = &input.analog {
            let number = cell.strip_suffix(analog.unit.as_str()).unwrap_or(cell);
            if let Some(value) = self.read(stream, number)? {
                return Ok(analog.sample_of_value(value));
            }
        }
        let level = match keyword(cell).as_str() {
            "_" | "?" | "null" | "none" | "nan" | "na" | "n/a" | "#n/a" => {
                return Ok(Sample::default());
            }
            // What loggers write for a value beyond their range.
            "over" | "+over" | "_over" | "under" | "overload" | "ovld" | "ol" => {
                return Ok(Sample::default());
            }
            "dead" => Level::Dead,
            "improper" => Level::Improper,
            "proper" => Level::Proper,
            _ if input.analog.is_some() => {
                return Err(format!("expected a number, found `{cell}`"));
            }
            _ => {
                return Ok(Sample { bit: Some(self.position(stream, cell)?), ..Sample::default() });
            }
        };
        input
            .analog
            .as_ref()
            .map(|analog| analog.at(level))
            .ok_or(format!("expected 0 or 1, found `{cell}`"))
    }
}
