//! Finds which case of a choice a value is, and reads the case's arguments.

use hermis_descriptor::{Case, Field, Shape};

use crate::Error;
use crate::data::lists::is_required;
use crate::data::numbers::WrittenNumber;
use crate::document::{DocumentNode, Entry, Value};

/// Whether a value looks as if it has this shape. This decides among bare cases.
fn resembles(node: &DocumentNode, shape: &Shape) -> bool {
    let numeric =
        |text: &str| text.trim().starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
    let is_quantity = matches!(
        shape,
        Shape::Unsigned | Shape::Signed | Shape::Number | Shape::Duration | Shape::Rate
    );
    match (&node.value, shape) {
        (_, Shape::Optional(inner)) => resembles(node, inner),
        (_, Shape::Choice(cases)) => find_case(node, cases).is_ok(),
        (Value::Integer(_) | Value::Float(_), _) => is_quantity,
        (Value::Text(text) | Value::Unquoted(text), _) if is_quantity => numeric(text),
        (Value::DataCell(text, _), _) if is_quantity => WrittenNumber::new(text).is_some(),
        (Value::Text(_) | Value::Unquoted(_) | Value::DataCell(..), Shape::Text)
        | (Value::Boolean(_), Shape::Boolean) => true,
        (Value::List(_), Shape::Sequence(_)) => true,
        (Value::Table(_), Shape::Sequence(_)) => node.get("file").or(node.get("column")).is_some(),
        (Value::Table(_), Shape::Group(_) | Shape::Table(_)) => true,
        _ => false,
    }
}

/// The case that a value is written as, and its index.
pub(super) fn find_case<'a>(
    node: &DocumentNode,
    cases: &'a [Case],
) -> Result<(usize, &'a Case), Error> {
    let named = node.get("kind").unwrap_or(node);
    let name = named.text().ok().map(|text| text.split('(').next().unwrap_or_default().trim());
    let name = name.filter(|name| !name.is_empty()).or(named.text().ok());
    let mut by_name = cases.iter().enumerate().filter(|(_, case)| !case.bare);
    let mut bare = cases.iter().enumerate().filter(|(_, case)| case.bare);
    let found = by_name.find(|(_, case)| Some(&*case.name) == name).or_else(|| {
        bare.find(|(_, case)| node.get("kind").is_none() && resembles(node, &case.fields[0].shape))
    });
    found.ok_or_else(|| {
        let forms: Vec<_> = cases.iter().map(Case::to_string).collect();
        let message = match (name, &node.value) {
            (Some(name), _) => format!("`{name}` is not one of the choices here"),
            (None, Value::Table(_)) => "this table needs a `kind`".into(),
            (None, _) => "this is not one of the choices here".into(),
        };
        Error::unknown(
            message,
            name.unwrap_or_default(),
            "the choices",
            forms.iter().map(String::as_str),
        )
        .at(&named.location)
    })
}

/// The fields of a case as a table, from `{ kind = "normal", ... }` or `"normal(5, 1)"`.
pub(super) fn arguments(node: &DocumentNode, case: &Case) -> Result<DocumentNode, Error> {
    let mut table = node.clone();
    if let Value::Table(entries) = &mut table.value {
        let kind = entries.remove("kind").filter(|kind| kind.node.as_written().contains('('));
        if let Some(kind) = kind {
            for (name, entry) in arguments(&kind.node, case)?.entries()? {
                entries.entry(name.clone()).or_insert_with(|| entry.clone());
            }
        }
        return Ok(table);
    }
    let invalid = |message: &str| node.location.error(message, format!("write it like \"{case}\""));
    let list = match node.text()?.trim().split_once('(') {
        Some((_, rest)) => {
            rest.strip_suffix(')').ok_or_else(|| invalid("a `)` is missing at the end"))?
        }
        None => "",
    };
    // Semicolons let the arguments have decimal commas.
    let separator = if list.contains(';') { ';' } else { ',' };
    let texts: Vec<_> = list.split(separator).filter(|_| !list.trim().is_empty()).collect();
    if case.fields.get(texts.len()..).is_none_or(|rest| rest.iter().any(is_required)) {
        let name = &case.name;
        let wanted = case.fields.len();
        let given = texts.len();
        let plural = if wanted == 1 { "" } else { "s" };
        return Err(invalid(&format!("`{name}` takes {wanted} argument{plural}, not {given}")));
    }
    let entry = |(field, text): (&Field, &str)| {
        (
            field.name.clone(),
            Entry { key_location: node.location.clone(), node: node.with_text(text) },
        )
    };
    table.value = Value::Table(case.fields.iter().zip(texts).map(entry).collect());
    Ok(table)
}
