//! Durations, rates and sizes as people write them. Decimals are read exactly, not as floats.

use hermis_topology::Duration;

use crate::Error;

const DAY: u64 = 86_400_000_000;

const TIME_UNITS: [(&[&str], u64); 7] = [
    (&["w", "wk", "wks", "week", "weeks"], 7 * DAY),
    (&["d", "day", "days"], DAY),
    (&["h", "hr", "hrs", "hour", "hours"], DAY / 24),
    (&["min", "mins", "minute", "minutes"], 60_000_000),
    (&["s", "sec", "secs", "second", "seconds"], 1_000_000),
    (&["ms", "millisecond", "milliseconds"], 1_000),
    (&["us", "µs", "μs", "microsecond", "microseconds"], 1),
];

const SIZE_UNITS: [(&[&str], u64); 7] = [
    (&["b"], 1),
    (&["kb"], 1_000),
    (&["mb"], 1_000_000),
    (&["gb"], 1_000_000_000),
    (&["kib"], 1 << 10),
    (&["mib"], 1 << 20),
    (&["gib"], 1 << 30),
];

enum Problem {
    Syntax,
    Negative,
    TooLarge,
    RoundsToZero,
}

fn unit(units: &[(&[&str], u64)], name: &str) -> Option<u64> {
    let name = name.trim().to_lowercase();
    units.iter().find(|(names, _)| names.contains(&&*name)).map(|(_, size)| *size)
}

/// Converts a decimal number of some unit to the nearest count of the smallest unit. A number that
/// is not zero must not round to zero.
fn scale(number: &str, unit: u64) -> Result<u64, Problem> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    if whole.len() + fraction.len() == 0 || fraction.contains('.') {
        return Err(Problem::Syntax);
    }
    let is_zero = !number.contains(|digit| digit > '0');
    let fraction = fraction[..fraction.len().min(18)].trim_end_matches('0');
    let digits: u128 = format!("0{whole}{fraction}").parse().map_err(|_| Problem::TooLarge)?;
    let scaled = digits.checked_mul(unit.into());
    let denominator = 10u128.pow(fraction.len() as u32);
    let scaled = scaled.ok_or(Problem::TooLarge)?;
    let rounded = scaled / denominator + u128::from(scaled % denominator * 2 >= denominator);
    if rounded == 0 && !is_zero {
        return Err(Problem::RoundsToZero);
    }
    u64::try_from(rounded).map_err(|_| Problem::TooLarge)
}

/// The sum of terms such as `1h 30min`.
fn sum_terms<'a>(text: &'a str, units: &[(&[&str], u64)]) -> Result<u64, Problem> {
    let mut rest = text.trim();
    let mut total = 0u64;
    if rest.starts_with(['-', '−']) {
        return Err(Problem::Negative);
    }
    if rest == "0" {
        return Ok(0);
    }
    let numeric = |c: char| c.is_ascii_digit() || c == '.';
    loop {
        let (number, tail) = rest.split_at(rest.find(|c| !numeric(c)).unwrap_or(rest.len()));
        let (name, tail) = tail.split_at(tail.find(numeric).unwrap_or(tail.len()));
        // Terms may be joined by a word or a comma, as in "1 hour and 30 minutes".
        let without_conjunction =
            |name: &'a str| name.trim_end().trim_end_matches(" and").trim_end_matches(',');
        let name = if tail.is_empty() { name } else { without_conjunction(name) };
        let term = scale(number, unit(units, name).ok_or(Problem::Syntax)?)?;
        total = total.checked_add(term).ok_or(Problem::TooLarge)?;
        rest = tail;
        if rest.is_empty() {
            return Ok(total);
        }
    }
}

/// Reads a span of time, such as `1h 30min`.
///
/// # Errors
///
/// Fails if the text is not a duration.
pub fn duration(text: &str) -> Result<Duration, Error> {
    sum_terms(text, &TIME_UNITS).map(Duration).map_err(|problem| {
        let (cause, help) = match problem {
            Problem::Syntax => (
                "is not a duration",
                "write it like \"2d\", \"1.5h\" or \"1h 30min\"; the units are w, d, h, min, s, ms and us",
            ),
            Problem::Negative => ("is negative", "a duration or delay must be zero or more"),
            Problem::TooLarge => ("overflows the largest time", "time ends at 213503982d"),
            Problem::RoundsToZero => ("rounds to no microseconds at all", "write 0, or a longer time"),
        };
        Error::new(format!("`{text}` {cause}"), help)
    })
}

/// Reads a duration in a data file. There it may also be written like a clock's time, as in
/// `1:30:00.5`. A value that floating point has left just above zero counts as zero.
pub(crate) fn duration_in_data(text: &str) -> Result<Duration, Error> {
    let text = match text.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] if minutes.len() == 2 => {
            &format!("{hours}h {minutes}min {seconds}s")
        }
        _ => text,
    };
    if matches!(sum_terms(text, &TIME_UNITS), Err(Problem::RoundsToZero)) {
        Ok(Duration::ZERO)
    } else {
        duration(text)
    }
}

/// Reads a unit alone, such as `d`, or a duration above zero, such as `30d`.
pub(crate) fn period(text: &str) -> Option<Duration> {
    let micros = unit(&TIME_UNITS, text).or_else(|| sum_terms(text, &TIME_UNITS).ok());
    micros.filter(|micros| *micros > 0).map(Duration)
}

/// An amount per span of time.
#[derive(Debug, PartialEq)]
pub(crate) struct Rate {
    pub(crate) amount: f64,
    pub(crate) per: Duration,
}

/// Reads a rate, such as `0.5/d`.
pub(crate) fn rate(text: &str) -> Result<Rate, Error> {
    let (amount, per) = text.split_once('/').or(text.split_once(" per ")).unwrap_or((text, ""));
    let amount = amount.trim().parse().ok().filter(|amount: &f64| amount.is_finite());
    let per = if amount == Some(0.0) && per.is_empty() { Some(Duration(DAY)) } else { period(per) };
    amount.zip(per).map(|(amount, per)| Rate { amount, per }).ok_or_else(|| {
        let help = "write an amount per span of time, like \"0.5/d\" or \"12/30d\"";
        Error::new(format!("`{text}` is not a rate"), help)
    })
}

/// Reads a number of bytes, such as `256MiB`.
///
/// # Errors
///
/// Fails if the text is not a size.
pub fn size(text: &str) -> Result<usize, Error> {
    let bytes = sum_terms(text, &SIZE_UNITS).ok().and_then(|bytes| usize::try_from(bytes).ok());
    bytes.ok_or_else(|| Error::new(format!("`{text}` is not a size"), "write it like \"256MiB\""))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn durations_are_exact() {
        for (text, micros) in [
            ("0", 0),
            ("0.1s", 100_000),
            (".5 ms", 500),
            ("2 Days", 172_800_000_000),
            ("1h 30min", 5_400_000_000),
            ("1 hour and 30 minutes", 5_400_000_000),
            ("1.5w", 907_200_000_000),
            ("4.632999999999999d", 400_291_200_000),
            ("0.33333333333333333333333h", 1_200_000_000),
            ("9007199254.740993s", 9_007_199_254_740_993),
            ("18446744073709551615us", u64::MAX),
        ] {
            assert_eq!(duration(text).unwrap(), Duration(micros), "{text}");
        }
    }

    #[test]
    fn each_mistake_is_named() {
        for (text, cause) in [
            ("-1d", "negative"),
            ("213503983d", "overflows"),
            ("213503982d 1d", "overflows"),
            ("1000000000000000000000000000000000000000000s", "overflows"),
            ("0.0000001s", "microseconds"),
            ("5", "not a duration"),
            ("5m", "not a duration"),
            ("1,5d", "not a duration"),
            ("1d -2h", "not a duration"),
            ("d", "not a duration"),
            ("", "not a duration"),
        ] {
            assert!(duration(text).unwrap_err().to_string().contains(cause), "{text}");
        }
    }

    #[test]
    fn rates_and_sizes() {
        assert_eq!(rate("37.12/d").unwrap(), Rate { amount: 37.12, per: Duration(DAY) });
        assert_eq!(rate("12 / 30d").unwrap(), Rate { amount: 12.0, per: Duration(30 * DAY) });
        assert!(["7", "1/0d", "inf/d", "/d"].iter().all(|text| rate(text).is_err()));
        assert_eq!(size("1.5 MiB").unwrap(), 1_572_864);
    }

    proptest! {
        #[test]
        fn a_shown_duration_reads_back(micros: u64) {
            prop_assert_eq!(duration(&Duration(micros).to_string()).unwrap(), Duration(micros));
        }
    }
}
