//! What an operator types in reply to a check by hand.

use crate::config::{Analog, Config};
use crate::diagnosis::Check;
use crate::input::keyword;
use crate::report::choices;
use crate::rig::{Fact, Level, Metered, Rig, Watches};
use crate::text;

/// So many times the top of the band is likelier a lost decimal point than a measurement.
const UNLIKELY: f64 = 3.0;

#[derive(Debug, PartialEq)]
pub(super) enum Answer {
    Found(Fact),
    /// This check cannot be made, and another may be asked for.
    Skip,
    Done,
}

fn volts_in(unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().trim_end_matches("ac").trim_end_matches("dc").trim() {
        "" | "v" | "volt" | "volts" => Some(1.0),
        "mv" => Some(1e-3),
        "kv" => Some(1e3),
        _ => None,
    }
}

/// "23.9", "23,9 V" or "0.4kV", in volts.
fn volts(text: &str) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let number = number.trim().replace('\u{2212}', "-");
    // 1,234 may be a thousand times as much.
    let is_ambiguous = number.split_once(',').is_some_and(|(_, rest)| rest.len() == 3);
    let number: f64 = number.replacen(',', ".", 1).parse().ok().filter(|_| !is_ambiguous)?;
    Some(number * volts_in(unit)?)
}

/// The analog sensors of the buses that only switches and diodes part from this one, which so have
/// its voltage. Each with the volts in its unit.
fn bands(config: &Config, bus: usize) -> Vec<(&Analog, f64)> {
    let rig: &Rig = &config.rig;
    let joints = || rig.components.iter().flat_map(|part| part.role.joints()).map(|(_, ends)| ends);
    let mut same = vec![bus];
    while let Some(ends) = joints().find(|[a, b]| same.contains(a) != same.contains(b)) {
        same.extend(ends);
    }
    let own = rig.sensors.iter().zip(&config.sensors).filter(
        |(sensor, _)| matches!(sensor.watches, Watches::Bus { bus, .. } if same.contains(&bus)),
    );
    let analog = own.filter_map(|(_, input)| input.analog.as_ref());
    analog.filter_map(|analog| Some((analog, volts_in(&analog.unit)?))).collect()
}

fn level_of(config: &Config, bus: usize, volts: f64) -> Result<Level, String> {
    let level = |(analog, unit): (&Analog, f64)| {
        // The leads may be either way round.
        let levels = [volts, -volts].map(|volts| analog.level(volts / unit));
        Level::ALL.into_iter().rfind(|level| levels.contains(level)).unwrap_or(Level::Dead)
    };
    let (levels, name): (Vec<_>, _) =
        (bands(config, bus).into_iter().map(level).collect(), &config.rig.buses[bus]);
    let is_unlikely = |(analog, unit): (&Analog, f64)| {
        analog.proper.iter().all(|end| (volts / unit).abs() > UNLIKELY * end.abs())
    };
    match levels.first() {
        Some(_) if bands(config, bus).into_iter().all(is_unlikely) => Err(format!(
            "{volts} V is far above what {name} should have; if that is so, say `improper`"
        )),
        Some(first) if levels.iter().all(|level| level == first) => Ok(*first),
        Some(_) => Err(format!("the sensors around {name} would judge that differently")),
        None => Err(format!("no sensor says what voltage is proper on {name}")),
    }
}

/// The words that say what a check has found, and whether volts do too.
pub(super) fn answers(config: &Config, check: Check) -> (Vec<String>, bool) {
    let words = check.outcomes(&config.rig).into_iter().map(Fact::word);
    match check {
        Check::Measure { bus, .. } => {
            (words.chain([Metered::Live.to_string()]).collect(), !bands(config, bus).is_empty())
        }
        _ => (words.collect(), false),
    }
}

impl Answer {
    pub fn parse(config: &Config, check: Check, text: &str) -> Result<Self, String> {
        let (text, rig) = (text.trim(), &config.rig);
        let word = match keyword(text).as_str() {
            "skip" => return Ok(Self::Skip),
            "done" => return Ok(Self::Done),
            "ok" | "good" | "sound" => "healthy".into(),
            "welded" | "shorted" => "stuck_closed".into(),
            word => word.to_owned(),
        };
        let unknown = || format!("`{}` is no answer", text::one_line(text));
        let found = match check {
            Check::Measure { action, bus } => {
                let by_volts = || level_of(config, bus, volts(text).ok_or_else(unknown)?);
                let level = Metered::named(&word).map_or_else(|| by_volts().map(Into::into), Ok);
                level.map(|level| Fact::Measured { action, bus, level })
            }
            _ => {
                check.outcomes(rig).into_iter().find(|fact| fact.word() == word).ok_or_else(unknown)
            }
        };
        let (words, takes_volts) = answers(config, check);
        found.map(Self::Found).map_err(|cause| format!("{cause}. {}", choices(&words, takes_volts)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rig::Action;
    use crate::run::testing::edited;

    #[test]
    fn volts_are_judged_by_the_band_of_a_sensor_with_the_same_voltage() {
        let config = edited("testbed-metered", &[]);
        let said = |bus, text| match Answer::parse(
            &config,
            Check::Measure { action: Action(0), bus },
            text,
        ) {
            Ok(Answer::Found(fact)) => fact.word(),
            other => format!("{:?}", other.map_err(drop)),
        };
        // feed_l has the 22 to 26 V of VAL, and rect_l the 26 to 30 V of VDL.
        let on_feed =
            ["23.9", " 23,9 V", "-24VDC", "0.024 kV", "28", "5.1", "240 mV", "LIVE", "Skip"];
        assert_eq!(
            on_feed.map(|text| said(4, text)),
            [
                "proper", "proper", "proper", "proper", "improper", "improper", "dead", "live",
                "Ok(Skip)"
            ]
        );
        assert_eq!(said(6, "28"), "proper");
        for nonsense in ["", "y", "nan", "inf", "2 A", "23,900", "1e1", "239", "healthy"] {
            assert_eq!(said(4, nonsense), "Err(())", "{nonsense}");
        }
    }
}
