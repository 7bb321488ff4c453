//! Numbers with a decimal point or comma, and with or without separators between thousands.

const CURRENCIES: [char; 6] = ['$', '€', '£', '¥', '₹', '৳'];

const MINUS_SIGNS: [char; 3] = ['-', '−', '–'];

/// Whether a character can separate thousands and is never a decimal mark.
fn is_group_separator(c: char) -> bool {
    matches!(c, ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')
}

fn other_mark(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

/// A number as it is written, and what follows it, such as an exponent or a unit.
pub(crate) struct WrittenNumber<'a> {
    is_negative: bool,
    digits: &'a str,
    pub(crate) rest: &'a str,
}

/// What a number reveals about its column's decimal mark.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MarkEvidence {
    /// The number reads the same with both marks, or is malformed with both.
    Neutral,
    /// The number is well formed only with this mark.
    Only(char),
    /// The number has a different value with each mark, as `1,234` does.
    Ambiguous,
}

impl<'a> WrittenNumber<'a> {
    pub(crate) fn new(text: &'a str) -> Option<Self> {
        let trim =
            |text: &'a str| text.trim_matches(|c| CURRENCIES.contains(&c) || is_group_separator(c));
        let text = trim(text);
        // Accountants write minus three as `(3)`, and SAP writes it as `3-`.
        let negated = text.strip_prefix(MINUS_SIGNS).or(text.strip_suffix(MINUS_SIGNS));
        let negated = negated.or(text.strip_prefix('(').and_then(|text| text.strip_suffix(')')));
        let unsigned = trim(negated.or(text.strip_prefix('+')).unwrap_or(text));
        let is_part = |c: char| c.is_ascii_digit() || c == '.' || c == ',' || is_group_separator(c);
        let (digits, rest) =
            unsigned.split_at(unsigned.find(|c| !is_part(c)).unwrap_or(unsigned.len()));
        let is_negative = negated.is_some();
        let digits = digits.trim_end_matches(is_group_separator);
        digits.contains(|c: char| c.is_ascii_digit()).then_some(Self { is_negative, digits, rest })
    }

    /// The whole part and the fraction, if the number is well formed with this decimal mark.
    fn parts(&self, mark: char) -> Option<(&str, &str)> {
        let (whole, fraction) = self.digits.split_once(mark).unwrap_or((self.digits, ""));
        let mut groups =
            whole.rsplit(|c| c == other_mark(mark) || is_group_separator(c)).enumerate().peekable();
        while let Some((index, group)) = groups.next() {
            let fits = match (index, groups.peek()) {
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

    pub(crate) fn mark_evidence(&self) -> MarkEvidence {
        if !self.digits.contains(['.', ',']) {
            return MarkEvidence::Neutral;
        }
        match ['.', ','].map(|mark| self.parts(mark).is_some()) {
            [true, true] => MarkEvidence::Ambiguous,
            [true, false] => MarkEvidence::Only('.'),
            [false, true] => MarkEvidence::Only(','),
            [false, false] => MarkEvidence::Neutral,
        }
    }

    /// The number with a decimal point and no separators, followed by the rest of the text.
    pub(crate) fn normalised(&self, mark: char) -> Option<String> {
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
            let written = WrittenNumber::new(text).unwrap();
            assert!(written.mark_evidence() == MarkEvidence::Only(mark), "{text}");
            assert_eq!(written.normalised(mark).unwrap(), plain);
        }
        assert!(
            ["1,234", "999.000"]
                .iter()
                .all(|t| WrittenNumber::new(t).unwrap().mark_evidence() == MarkEvidence::Ambiguous)
        );
        for text in ["1,2,3", "12 34", "1.2.3,4", "03.04.2024"] {
            assert!(
                ['.', ',']
                    .iter()
                    .all(|m| WrittenNumber::new(text).unwrap().normalised(*m).is_none())
            );
        }
    }
}
