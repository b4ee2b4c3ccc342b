//! Validates how an analog sensor's number is read and judged.

use super::file::InputEntry;
use super::profile_file::SensorDefaults;
use super::sensor::{Address, Analog};
use super::wiring::Wiring;
use super::{Device, Encoding, Format};
use crate::input::At;
use crate::rig::{HighWhen, Sensor};

impl Wiring<'_> {
    pub fn analog(
        self,
        name: &At<String>,
        entry: &InputEntry,
        device: &Device,
        sensor: Option<&Sensor>,
        address: &Address,
    ) -> Option<Analog> {
        let defaults = &device.profile.sensor_defaults;
        let (is_current, high_when) = (
            sensor.is_some_and(Sensor::is_current),
            sensor.map_or(HighWhen::Proper, Sensor::high_when),
        );
        let (live_above, At { value: proper @ [low, high], span }) = match is_current {
            true => self.threshold(name, entry)?,
            false => self.band(name, entry, high_when)?,
        };
        let encoding = self.encoding(entry, defaults, matches!(address, Address::Query(_)));
        let mut analog = Analog {
            encoding,
            invalid: self.invalid(name, entry, defaults, encoding.format),
            valid: [f64::MIN, f64::MAX],
            scale: entry.scale.map(|scale| scale.value).or(defaults.scale).unwrap_or(1.0),
            offset: entry.offset.map_or(0.0, |offset| offset.value),
            unit: entry
                .unit
                .as_ref()
                .map(|unit| &unit.value)
                .or(defaults.unit.as_ref())
                .map_or(String::new(), |unit| crate::text::one_line(unit)),
            live_above,
            proper,
            high_when,
            is_current,
        };
        if analog.scale == 0.0 {
            return self.reject(
                At::place(&entry.scale).unwrap_or(name.span),
                "a scale of 0 hides the reading",
                "",
            );
        }
        let [a, b] = encoding.format.range().map(|raw| raw * analog.scale + analog.offset);
        if is_current && a.abs().max(b.abs()) <= live_above {
            return self.reject(
                span,
                "this input can never read that much",
                "check `format` and `scale`",
            );
        }
        if is_current {
            let size = (2.0 * live_above).max(8.0 * analog.scale.abs());
            analog.proper = [size, 3.0 * size];
        } else if high < a.min(b) || low > a.max(b) {
            let message = format!(
                "this input reads from {} to {}, so it can never be proper",
                a.min(b) as f32,
                a.max(b) as f32
            );
            return self.reject(span, message, "check `format` and `scale`");
        }
        if let Some(valid) = entry.valid {
            analog.valid = self.valid(valid, &analog)?;
        }
        Some(analog)
    }

    /// `above`, and in place of a band all that is more.
    fn threshold(self, name: &At<String>, entry: &InputEntry) -> Option<(f64, At<[f64; 2]>)> {
        let given = [
            ("above", At::place(&entry.above)),
            ("proper", At::place(&entry.proper)),
            ("live_above", At::place(&entry.live_above)),
        ];
        self.loader.findings.check_keys(name, &["above"], &given);
        let At { value: above, span } = entry.above?;
        if above < 0.0 {
            return self.reject(span, "`above` is a magnitude", format!("write {}", -above));
        }
        Some((above, At { value: [above, f64::MAX], span }))
    }

    /// `live_above` and `proper`.
    fn band(
        self,
        name: &At<String>,
        entry: &InputEntry,
        high_when: HighWhen,
    ) -> Option<(f64, At<[f64; 2]>)> {
        if let Some(above) = entry.above {
            return self.reject(
                above.span,
                "only a current sensor has `above`",
                "give `proper`, and `live_above`",
            );
        }
        let Some(At { value: proper @ [low, high], span }) = entry.proper else {
            return self.reject(
                name.span,
                format!("`{}` needs `proper`", name.value),
                "add `proper: [low, high]`",
            );
        };
        if low > high {
            return self.reject(
                span,
                "the band starts above its end",
                format!("write `[{high}, {low}]`"),
            );
        }
        let live_above = match entry.live_above {
            Some(above) if above.value > low => {
                let help = "lower it; for a negative bus, use a negative `scale`";
                return self.reject(
                    above.span,
                    "`live_above` is above the start of `proper`",
                    help,
                );
            }
            Some(above) => above.value,
            // Here it only decides whether a low reading is shown as dead or as improper.
            None if high_when == HighWhen::Proper => {
                low - (low.abs() * 0.8).max(f64::from(low == 0.0))
            }
            None => {
                return self.reject(
                    name.span,
                    format!("`{}` needs `live_above`", name.value),
                    "its `high_when` depends on it",
                );
            }
        };
        Some((live_above, At { value: proper, span }))
    }

    fn encoding(self, entry: &InputEntry, defaults: &SensorDefaults, is_query: bool) -> Encoding {
        let idle = |key: &str, span: Option<_>, why: &str| {
            span.inspect(|span| {
                self.loader.findings.warn(*span, format!("`{key}` has no effect here"), why)
            });
        };
        if is_query {
            let why = "the instrument replies in text";
            idle("format", At::place(&entry.format), why);
            idle("word_order", At::place(&entry.word_order), why);
            idle("byte_order", At::place(&entry.byte_order), why);
            return Encoding { format: Format::F64, ..Encoding::default() };
        }
        let encoding = Encoding {
            format: entry.format.map(|f| f.value).or(defaults.format).unwrap_or_default(),
            word_order: entry
                .word_order
                .map(|o| o.value)
                .or(defaults.word_order)
                .unwrap_or_default(),
            byte_order: entry
                .byte_order
                .map(|o| o.value)
                .or(defaults.byte_order)
                .unwrap_or_default(),
        };
        if encoding.format.words() == 1 {
            let why = "this value is one register; `byte_order: reversed` swaps its two bytes";
            idle("word_order", At::place(&entry.word_order), why);
        }
        encoding
    }

    fn invalid(
        self,
        name: &At<String>,
        entry: &InputEntry,
        defaults: &SensorDefaults,
        format: Format,
    ) -> Vec<f64> {
        let markers: Vec<_> = match (&entry.invalid, &defaults.invalid) {
            (Some(own), _) => own.iter().map(|marker| (marker.value, marker.span)).collect(),
            (None, Some(usual)) => usual.iter().map(|marker| (*marker, name.span)).collect(),
            (None, None) => return format.extremes(),
        };
        let mut invalid = Vec::new();
        for (marker, span) in &markers {
            match marker.as_raw(format) {
                Some(raw) => invalid.push(raw),
                None => self.loader.findings.warn(
                    *span,
                    format!(
                        "`invalid` has no effect for {}, which this input cannot give",
                        marker.number()
                    ),
                    "list raw numbers, before `scale`, and check `format`",
                ),
            }
        }
        invalid.extend(format.extremes().into_iter().filter(|_| !markers.is_empty()));
        invalid
    }

    /// In the sensor's unit, like `proper`.
    fn valid(self, written: At<[f64; 2]>, analog: &Analog) -> Option<[f64; 2]> {
        let (findings, At { value: [low, high], span }) = (self.loader.findings, written);
        if low > high {
            return self.reject(
                span,
                "the range starts above its end",
                format!("write `[{high}, {low}]`"),
            );
        }
        let admits_proper = |[low, high]: [f64; 2]| match analog.is_current {
            true => high.max(-low) > analog.live_above,
            false => low <= analog.proper[1] && high >= analog.proper[0],
        };
        let [a, b] =
            written.value.map(|raw| ((raw * analog.scale + analog.offset) * 1e9).round() / 1e9);
        let valid = match [a.min(b), a.max(b)] {
            _ if admits_proper(written.value) => written.value,
            scaled @ [low, high] if admits_proper(scaled) => {
                let message = "`valid` leaves out `proper`, so it is taken as raw numbers";
                findings.warn(
                    span,
                    message,
                    format!("write it in the sensor's unit: `[{low}, {high}]`"),
                );
                scaled
            }
            _ => {
                let help = "it is in the sensor's unit, like `proper`";
                return self.reject(span, "`valid` leaves out every proper value", help);
            }
        };
        if valid[0] > analog.live_above {
            let help = "`valid` is what a working sensor can give, also on a dead bus";
            findings.warn(span, "a dead bus will give no reading", help);
        }
        Some(valid)
    }
}
