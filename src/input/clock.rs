//! The times in a recording: numbers, or dates and times of day as loggers and spreadsheets write them.

const DAY: f64 = 86_400.0;

/// Turns one column's cells into seconds, in order.
#[derive(Default)]
pub struct Clock {
    /// The first row's moment, where they are time stamps.
    start: Option<f64>,
    /// The latest date as written, and its day.
    date: (String, f64),
    /// Every day that the latest date can be, since 01/02 is one of two.
    days: Vec<f64>,
    latest: f64,
}

fn day_number(year: i64, month: i64, day: i64) -> Option<f64> {
    let year = if year < 100 { year + 2000 } else { year };
    let time =
        humantime::parse_rfc3339_weak(&format!("{year:04}-{month:02}-{day:02} 00:00:00")).ok()?;
    Some(time.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs_f64() / DAY)
}

fn days(date: &str) -> Vec<f64> {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let number = |word: &str| {
        let month = || MONTHS.iter().position(|name| word.to_lowercase().starts_with(name));
        word.parse().ok().or_else(|| Some(month()? as i64 + 1))
    };
    let words = date.split(['-', '/', '.', ' ', ',']).filter(|word| !word.is_empty());
    match words.map(number).collect::<Option<Vec<i64>>>().as_deref() {
        Some(&[year, month, day]) if year >= 1000 => {
            day_number(year, month, day).into_iter().collect()
        }
        Some(&[a, b, year]) => {
            [(a, b), (b, a)].iter().filter_map(|&(m, d)| day_number(year, m, d)).collect()
        }
        _ => Vec::new(),
    }
}

/// "13:05:09.5", "1:05:09,5 PM" or "13:05:09+01:00", in seconds after midnight.
fn time_of_day(text: &str) -> Option<f64> {
    let (clock, suffix) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len()),
    );
    let mut fields = clock.split(':').map(|field| field.replace(',', ".").parse::<f64>().ok());
    let (hours, minutes, seconds) = (fields.next()??, fields.next()??, fields.next());
    // A spreadsheet shows a duration as minutes and seconds with a fraction.
    if seconds.is_none() && clock.contains(['.', ',']) {
        return suffix.is_empty().then_some(hours * 60.0 + minutes);
    }
    let hours = match suffix.trim().to_lowercase().as_str() {
        "" | "z" | "utc" | "gmt" => hours,
        "am" => hours % 12.0,
        "pm" => hours % 12.0 + 12.0,
        zone => {
            let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
            let offset: f64 = format!("{digits:0<4}").parse().ok()?;
            let offset = (offset / 100.0).floor() + offset % 100.0 / 60.0;
            if zone.starts_with('+') { hours - offset } else { hours + offset }
        }
    };
    let seconds = seconds.unwrap_or(Some(0.0))?;
    (fields.next().is_none() && minutes < 60.0 && seconds < 61.0)
        .then_some(hours * 3600.0 + minutes * 60.0 + seconds)
}

impl Clock {
    /// A time stamp, as the seconds since the first.
    pub fn seconds(&mut self, stamp: &str) -> Option<f64> {
        let colon = stamp.find(':')?;
        let split = stamp[..colon].rfind([' ', 'T', '_']);
        let (date, time) = split.map_or(("", stamp), |at| (&stamp[..at], &stamp[at + 1..]));
        let time = time_of_day(time)?;
        if date != self.date.0 {
            let now = days(date);
            // The reading of two dates that puts them closest together is the one meant.
            let steps = now.iter().flat_map(|now| self.days.iter().map(move |then| now - then));
            let step = steps.min_by(|a, b| {
                (*a < 0.0, a.abs())
                    .partial_cmp(&(*b < 0.0, b.abs()))
                    .unwrap_or(std::cmp::Ordering::Equal)
            });
            now.first()?;
            (self.date, self.days) = ((date.to_owned(), self.date.1 + step.unwrap_or(0.0)), now);
        } else if date.is_empty() && time < self.latest - DAY / 2.0 {
            self.date.1 += 1.0;
        }
        self.latest = time;
        let moment = self.date.1 * DAY + time;
        Some(((moment - *self.start.get_or_insert(moment)) * 1e6).round() / 1e6)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_stamps_in_any_usual_spelling_are_the_same_seconds_apart() {
        let pairs = [
            ["2030-01-31T23:59:59.5Z", "2030-02-01T00:00:01Z"],
            ["2030-03-31 01:59:59.5+01:00", "2030-03-31 03:00:01+0200"],
            ["01/02/2030 11:59:59.5 PM", "01/03/2030 12:00:01 AM"],
            ["01/02/2030 23:59:59.5", "02/02/2030 00:00:01"],
            ["31.12.29 23:59:59,5", "01.01.30 00:00:01"],
            ["28-Feb-2030 23:59:59.5", "01-Mar-2030 00:00:01"],
            ["23:59:59.5", "00:00:01"],
            ["00:59.5", "01:01.0"],
        ];
        for pair in pairs {
            let mut clock = Clock::default();
            assert_eq!(pair.map(|stamp| clock.seconds(stamp)), [Some(0.0), Some(1.5)], "{pair:?}");
        }
        for nonsense in ["", "12", "total: 3", "2030-13-45 10:00:00", "10:61:00", "1:2:3:4"] {
            assert_eq!(Clock::default().seconds(nonsense), None, "{nonsense}");
        }
    }
}
