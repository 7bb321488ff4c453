//! Breaks the long lines of `hermis inspect`. Text that fits on one line is left as it is.

use hermis_descriptor::Shape;

/// Only a single word or a single case of a choice can make a line longer than this.
const MAX_WIDTH: usize = 100;
/// The further indent of a continued line, and of the fields of a table.
pub(super) const STEP: usize = 2;

fn width(text: &str) -> usize {
    text.chars().count()
}

/// Puts as many pieces on each line as fit, with a space between them.
fn fill<'a>(
    mut pieces: impl Iterator<Item = &'a str>,
    first_indent: usize,
    later_indent: usize,
) -> Vec<String> {
    let mut lines = Vec::new();
    let mut line = " ".repeat(first_indent) + pieces.next().unwrap_or_default();
    for piece in pieces {
        if width(&line) + 1 + width(piece) > MAX_WIDTH {
            lines.push(std::mem::replace(&mut line, " ".repeat(later_indent)));
        } else {
            line.push(' ');
        }
        line += piece;
    }
    lines.push(line);
    lines
}

/// Breaks one line of text at its spaces.
pub(super) fn words(text: &str, first_indent: usize, later_indent: usize) -> Vec<String> {
    fill(text.split(' '), first_indent, later_indent)
}

/// Lays out a shape between two texts, in the notation of its `Display`. A table that is too long
/// has a line for each field, and a choice that is too long is broken between its cases.
pub(super) fn shape(before: &str, value: &Shape, after: &str, indent: usize) -> Vec<String> {
    let margin = " ".repeat(indent);
    let text = format!("{before}{value}{after}");
    if indent + width(&text) <= MAX_WIDTH {
        return vec![margin + &text];
    }
    match value {
        Shape::Optional(inner) => shape(&format!("{before}optional "), inner, after, indent),
        Shape::Sequence(item) => {
            shape(&format!("{before}["), item, &format!(", ...]{after}"), indent)
        }
        Shape::Table(item) => {
            shape(&format!("{before}{{ NAME = "), item, &format!(", ... }}{after}"), indent)
        }
        Shape::Group(fields) if !fields.is_empty() => {
            let mut lines = vec![format!("{margin}{before}{{")];
            for field in fields {
                lines.extend(shape(&format!("{}: ", field.name), &field.shape, ",", indent + STEP));
            }
            lines.extend(words(&format!("}}{after}"), indent, indent + STEP));
            lines
        }
        Shape::Choice(_) => {
            let with_bar = |(index, case): (usize, &str)| match index {
                0 => case.to_owned(),
                _ => format!("| {case}"),
            };
            let cases = Vec::from_iter(text.split(" | ").enumerate().map(with_bar));
            fill(cases.iter().map(String::as_str), indent, indent + STEP)
        }
        _ => words(&text, indent, indent + STEP),
    }
}

#[cfg(test)]
mod tests {
    use hermis_descriptor::{Case, Field};

    use super::*;

    #[test]
    fn a_short_line_keeps_its_spaces() {
        assert_eq!(words("  a  b", 2, 4), ["    a  b"]);
    }

    #[test]
    fn a_long_table_has_a_line_for_each_field_and_a_long_choice_breaks_between_cases() {
        let name = "a-rather-long-case";
        let case = Case { name: name.into(), doc: String::new(), fields: Vec::new(), bare: false };
        let policy = Field::new("policy", Shape::Choice(vec![case; 6]));
        let product = Shape::Group(vec![policy, Field::new("price", Shape::Number)]);
        assert_eq!(
            shape("products: ", &Shape::Table(product.into()), "; default {}", 2),
            [
                "  products: { NAME = {",
                &format!("    policy: {name} | {name} | {name} | {name}"),
                &format!("      | {name} | {name},"),
                "    price: number,",
                "  }, ... }; default {}",
            ]
        );
    }
}
