//! The values of `--vary KEY=VALUES`.

use hermis_composite::Error;

const MAX_VALUES: i128 = 1_000_000;

/// A key to vary, with the values that it is to take.
pub(crate) struct Axis {
    pub(crate) key: String,
    pub(crate) values: Vec<String>,
}

/// Splits a list at the commas that are outside all brackets and quotes.
fn split_list(text: &str) -> Vec<&str> {
    let mut depth = 0;
    let mut quote = None;
    let items = text.split(|c| {
        match (c, quote) {
            ('"' | '\'', None) => quote = Some(c),
            (c, Some(open)) if c == open => quote = None,
            ('(' | '[' | '{', None) => depth += 1,
            (')' | ']' | '}', None) => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && quote.is_none()
    });
    items.map(str::trim).collect()
}

/// An exact decimal number with a unit, such as `1.25d`.
#[derive(Clone, Copy)]
struct Decimal<'a> {
    /// All the digits, as a whole number.
    digits: i128,
    /// How many of the digits follow the decimal point.
    places: u32,
    unit: &'a str,
}

impl<'a> Decimal<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim();
        let end =
            text.find(|c: char| !c.is_ascii_digit() && !"-.".contains(c)).unwrap_or(text.len());
        let (whole, fraction) = text[..end].split_once('.').unwrap_or((&text[..end], ""));
        let digits =
            format!("{whole}{fraction}").parse::<i64>().ok().filter(|_| fraction.len() <= 18)?;
        Some(Self {
            digits: digits.into(),
            places: fraction.len() as u32,
            unit: text[end..].trim(),
        })
    }
}

/// Lists the values of `LOW..HIGH` or `LOW..HIGH:STEP`, given the text on each side of the dots.
/// The default step is one in the last decimal place.
fn expand_range(low: &str, rest: &str) -> Result<Vec<String>, &'static str> {
    let rest = rest.trim_start_matches('=');
    let (high, step) = rest.split_once(':').map_or((rest, None), |(high, step)| (high, Some(step)));
    let parse = |text| Decimal::parse(text).ok_or("its ends and its step must be numbers");
    let low = parse(low)?;
    let high = parse(high)?;
    let step = step.map(parse).transpose()?;
    let places = low.places.max(high.places).max(step.map_or(0, |step| step.places));
    let unit = high.unit;
    let other_units = [low.unit, step.map_or("", |step| step.unit)];
    if other_units.iter().any(|other| !other.is_empty() && *other != unit) {
        return Err("its ends and its step must have the same unit");
    }
    let scaled = |number: Decimal<'_>| number.digits * 10i128.pow(places - number.places);
    let low = scaled(low);
    let high = scaled(high);
    let step = step.map_or(1, scaled);
    if step <= 0 || high < low {
        return Err("it must rise, by a step above zero");
    } else if (high - low) / step >= MAX_VALUES {
        return Err("it has more than a million values, so give it a step");
    }
    let one = 10i128.pow(places);
    let to_text = |value: i128| {
        let sign = if value < 0 { "-" } else { "" };
        let width = places as usize;
        let text = format!("{sign}{}.{:0width$}", value.abs() / one, value.abs() % one);
        format!("{}{unit}", text.trim_end_matches('0').trim_end_matches('.'))
    };
    Ok((0..=(high - low) / step).map(|index| to_text(low + index * step)).collect())
}

/// Parses the argument of each `--vary`.
pub(crate) fn parse_axes(arguments: &[String]) -> Result<Vec<Axis>, Error> {
    let mut axes = Vec::new();
    for argument in arguments {
        let wrong = |cause| {
            let help = "write it like shop.policy.level=4,6,9 or 4..10 or 1d..3d:0.5d";
            Error::new(format!("cannot use `--vary {argument}`: {cause}"), help)
        };
        let (key, text) = argument.split_once('=').ok_or_else(|| wrong("it has no `=`"))?;
        let mut values = Vec::new();
        for item in split_list(text) {
            match item.split_once("..").filter(|(low, _)| Decimal::parse(low).is_some()) {
                Some((low, rest)) => values.extend(expand_range(low, rest).map_err(wrong)?),
                None if item.is_empty() => return Err(wrong("a value is missing")),
                None => values.push(item.into()),
            }
        }
        axes.push(Axis { key: key.trim().into(), values });
    }
    Ok(axes)
}

#[cfg(test)]
mod tests {
    #[test]
    fn ranges_step_exactly_and_lists_keep_their_brackets() {
        for (text, values) in [
            ("4..7", "4|5|6|7"),
            ("0.1..0.3", "0.1|0.2|0.3"),
            ("-1..1:0.75", "-1|-0.25|0.5"),
            ("0..20:10,15", "0|10|20|15"),
            ("1d..2d:0.5d", "1d|1.5d|2d"),
            ("min-max(4, 10), ['a,b', 'c'],../x.csv", "min-max(4, 10)|['a,b', 'c']|../x.csv"),
        ] {
            let axes = super::parse_axes(&[format!("k={text}")]).unwrap();
            assert_eq!(axes[0].values.join("|"), values);
        }
        for text in ["k", "k=", "k=3..1", "k=1..2:0", "k=1d..5h", "k=1..x", "k=0..1000000"] {
            assert!(super::parse_axes(&[text.into()]).is_err(), "{text}");
        }
    }
}
