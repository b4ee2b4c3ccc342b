//! Numbers and flags as people spell them. An error is a cause, a line break and a fix.

/// Decimal or `0x` hex. A spreadsheet's `3.0` is whole too.
pub fn integer(text: &str) -> Option<u64> {
    let text = text.replace('_', "");
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => text.strip_suffix(".0").unwrap_or(&text).parse().ok(),
    }
}

pub fn real(text: &str) -> Result<f64, String> {
    let plain = text.replace('\u{2212}', "-");
    match plain.parse::<f64>().ok().or_else(|| integer(text).map(|n| n as f64)) {
        Some(number) if number.is_finite() => Ok(number),
        _ if plain.replacen(',', ".", 1).parse::<f64>().is_ok_and(f64::is_finite) => {
            Err(format!("`{text}` has a comma\nwrite numbers with a decimal point only"))
        }
        _ => Err(format!("expected a finite number, found `{text}`\n")),
    }
}

/// `0.05`, `5e-2` or `5%`.
fn fraction(text: &str) -> Result<f64, String> {
    match text.strip_suffix('%').map(str::trim_end) {
        // Moving the point in the text gives the very number that `0.07` gives; dividing does not.
        Some(share) => real(&format!("{share}e-2")).or_else(|_| real(share).map(|n| n / 100.0)),
        None => real(text),
    }
}

/// A prior in a spreadsheet, where it may be a count and may have a decimal comma.
pub fn weight(text: &str) -> Result<f64, String> {
    if let Some((whole, rest)) = text.split_once(',') {
        let could_be_thousands = rest.len() == 3 && rest.bytes().all(|byte| byte.is_ascii_digit());
        if could_be_thousands && !whole.starts_with('0') {
            return Err(format!(
                "`{text}` is ambiguous\nwrite `{whole}{rest}` or `{whole}.{rest}`"
            ));
        }
    }
    let number = fraction(&text.replacen(',', ".", 1))?;
    if number >= 0.0 { Ok(number) } else { Err(format!("the prior `{text}` is negative\n")) }
}

pub fn probability(text: &str) -> Result<f64, String> {
    let number = fraction(text)?;
    if (0.0..=1.0).contains(&number) {
        Ok(number)
    } else {
        Err(format!("`{text}` is not a probability\nwrite 0 to 1, or a percentage such as `5%`"))
    }
}

pub fn flag(text: &str) -> Option<bool> {
    match text.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" | "1.0" => Some(true),
        "false" | "no" | "off" | "0" | "0.0" => Some(false),
        _ => None,
    }
}

/// Whether a contactor is to be closed, or a changeover thrown.
pub fn closed(text: &str) -> Option<bool> {
    match super::keyword(text).as_str() {
        "closed" | "close" | "thrown" | "on" | "1" => Some(true),
        "open" | "rest" | "off" | "0" => Some(false),
        _ => None,
    }
}
