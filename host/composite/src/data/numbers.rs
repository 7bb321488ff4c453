//! Numbers with a decimal point or comma, and with or without separators between thousands.

const CURRENCIES: [char; 6] = ['$', '€', '£', '¥', '₹', '৳'];

const MINUSES: [char; 3] = ['-', '−', '–'];

/// Separators that are never a decimal mark.
fn is_gap(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

/// A number as it is written, and what follows it, such as an exponent or a unit.
pub(crate) struct Written<'a> {
    is_negative: bool,
    digits: &'a str,
    pub(crate) rest: &'a str,
}

/// What a number shows of its column's decimal mark.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mark {
    /// It reads the same with either, or with neither.
    Any,
    Only(char),
    /// It reads differently with each, as `1,234` does.
    Either,
}

impl<'a> Written<'a> {
    pub(crate) fn new(text: &'a str) -> Option<Self> {
        let bare = |text: &'a str| text.trim_matches(|c| CURRENCIES.contains(&c) || is_gap(c));
        let text = bare(text);
        // Accountants write `(3)`, and SAP `3-`.
        let negated = text.strip_prefix(MINUSES).or(text.strip_suffix(MINUSES));
        let negated = negated.or(text.strip_prefix('(').and_then(|text| text.strip_suffix(')')));
        let unsigned = bare(negated.or(text.strip_prefix('+')).unwrap_or(text));
        let is_part = |c: char| c.is_ascii_digit() || c == '.' || c == ',' || is_gap(c);
        let (digits, rest) =
            unsigned.split_at(unsigned.find(|c| !is_part(c)).unwrap_or(unsigned.len()));
        let (is_negative, digits) = (negated.is_some(), digits.trim_end_matches(is_gap));
        digits.contains(|c: char| c.is_ascii_digit()).then_some(Self { is_negative, digits, rest })
    }

    /// Its whole part and its fraction, if it is well formed with this decimal mark.
    fn parts(&self, mark: char) -> Option<(&str, &str)> {
        let (whole, fraction) = self.digits.split_once(mark).unwrap_or((self.digits, ""));
        let mut groups = whole.rsplit(|c| c == other(mark) || is_gap(c)).enumerate().peekable();
        while let Some((place, group)) = groups.next() {
            let fits = match (place, groups.peek()) {
                (0, None) => true,
                (0, Some(_)) => group.len() == 3,
                // In India, groups after the first have two digits.
                (_, Some(_)) => matches!(group.len(), 2 | 3),
                (_, None) => matches!(group.len(), 1..=3) && !group.starts_with('0'),
            };
            if !fits || group.contains(mark) {
                return None;
            }
        }
        fraction.bytes().all(|byte| byte.is_ascii_digit()).then_some((whole, fraction))
    }

    pub(crate) fn mark(&self) -> Mark {
        if !self.digits.contains(['.', ',']) {
            return Mark::Any;
        }
        match ['.', ','].map(|mark| self.parts(mark).is_some()) {
            [true, true] => Mark::Either,
            [true, false] => Mark::Only('.'),
            [false, true] => Mark::Only(','),
            [false, false] => Mark::Any,
        }
    }

    /// With a decimal point and no separators, and then the rest.
    pub(crate) fn plain(&self, mark: char) -> Option<String> {
        let (whole, fraction) = self.parts(mark)?;
        let mut plain = String::from(if self.is_negative { "-" } else { "" });
        plain.extend(whole.chars().filter(char::is_ascii_digit));
        plain.extend([if fraction.is_empty() { "" } else { "." }, fraction, self.rest]);
        Some(plain)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_shows_its_mark_unless_it_truly_reads_both_ways() {
        for (text, mark, plain) in [
            ("1234.5", '.', "1234.5"),
            ("1,234.50", '.', "1234.50"),
            ("1,234,567", '.', "1234567"),
            ("12,34,567", '.', "1234567"),
            ("-$1'234.5", '.', "-1234.5"),
            ("0.125", '.', "0.125"),
            ("1234,567", ',', "1234.567"),
            ("1.234,5 €", ',', "1234.5"),
            ("1\u{202f}234,5", ',', "1234.5"),
            ("−2,5E+03", ',', "-2.5E+03"),
            ("0,5/d", ',', "0.5/d"),
            ("1.234,50-", ',', "-1234.50"),
            ("($1,234.50)", '.', "-1234.50"),
            ("€ (2,5)", ',', "-2.5"),
        ] {
            let written = Written::new(text).unwrap();
            assert!(written.mark() == Mark::Only(mark), "{text}");
            assert_eq!(written.plain(mark).unwrap(), plain);
        }
        assert!(
            ["1,234", "999.000"].iter().all(|t| Written::new(t).unwrap().mark() == Mark::Either)
        );
        for text in ["1,2,3", "12 34", "1.2.3,4", "03.04.2024"] {
            assert!(['.', ','].iter().all(|m| Written::new(text).unwrap().plain(*m).is_none()));
        }
    }
}
