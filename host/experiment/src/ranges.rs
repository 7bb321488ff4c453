//! The values of `--vary KEY=VALUES`.

use hermis_composite::Error;

const MAX_VALUES: i128 = 1_000_000;

/// The items between the commas that are in no brackets or quotes.
fn items(text: &str) -> Vec<&str> {
    let (mut depth, mut quote) = (0, None);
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

/// A decimal's digits as a whole number, how many of them follow the point, and its unit.
fn decimal(text: &str) -> Option<(i128, u32, &str)> {
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && !"-.".contains(c)).unwrap_or(text.len());
    let (whole, fraction) = text[..end].split_once('.').unwrap_or((&text[..end], ""));
    let digits =
        format!("{whole}{fraction}").parse::<i64>().ok().filter(|_| fraction.len() <= 18)?;
    Some((digits.into(), fraction.len() as u32, text[end..].trim()))
}

/// Reads `LOW..HIGH` or `LOW..HIGH:STEP`. The step is by default one in the last decimal place.
fn range(low: &str, rest: &str) -> Result<Vec<String>, &'static str> {
    let (high, step) = rest
        .trim_start_matches('=')
        .split_once(':')
        .map_or((rest.trim_start_matches('='), None), |(a, b)| (a, Some(b)));
    let read = |text| decimal(text).ok_or("its ends and its step must be numbers");
    let (low, high, step) = (read(low)?, read(high)?, step.map(read).transpose()?);
    let (places, unit) = (low.1.max(high.1).max(step.map_or(0, |step| step.1)), high.2);
    if [low.2, step.map_or("", |step| step.2)]
        .iter()
        .any(|other| !other.is_empty() && *other != unit)
    {
        return Err("its ends and its step must have the same unit");
    }
    let scaled = |(digits, own, _): (i128, u32, &str)| digits * 10i128.pow(places - own);
    let (low, high, step, one) =
        (scaled(low), scaled(high), step.map_or(1, scaled), 10i128.pow(places));
    if step <= 0 || high < low {
        return Err("it must rise, by a step above zero");
    } else if (high - low) / step >= MAX_VALUES {
        return Err("it has more than a million values, so give it a step");
    }
    let show = |value: i128| {
        let (sign, width) = (if value < 0 { "-" } else { "" }, places as usize);
        let text = format!("{sign}{}.{:0width$}", value.abs() / one, value.abs() % one);
        format!("{}{unit}", text.trim_end_matches('0').trim_end_matches('.'))
    };
    Ok((0..=(high - low) / step).map(|index| show(low + index * step)).collect())
}

/// Each key with its values.
pub(crate) fn read_all(arguments: &[String]) -> Result<Vec<(String, Vec<String>)>, Error> {
    let mut all = Vec::<(String, _)>::new();
    for argument in arguments {
        let wrong = |cause| {
            let help = "write it like shop.policy.level=4,6,9 or 4..10 or 1d..3d:0.5d";
            Error::new(format!("cannot use `--vary {argument}`: {cause}"), help)
        };
        let (key, text) = argument.split_once('=').ok_or_else(|| wrong("it has no `=`"))?;
        let mut values = Vec::new();
        for item in items(text) {
            match item.split_once("..").filter(|(low, _)| decimal(low).is_some()) {
                Some((low, rest)) => values.extend(range(low, rest).map_err(wrong)?),
                None if item.is_empty() => return Err(wrong("a value is missing")),
                None => values.push(item.into()),
            }
        }
        all.push((key.trim().into(), values));
    }
    Ok(all)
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
            assert_eq!(super::read_all(&[format!("k={text}")]).unwrap()[0].1.join("|"), values);
        }
        for text in ["k", "k=", "k=3..1", "k=1..2:0", "k=1d..5h", "k=1..x", "k=0..1000000"] {
            assert!(super::read_all(&[text.into()]).is_err(), "{text}");
        }
    }
}
