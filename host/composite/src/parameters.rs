//! Checks a federate's parameters against its model's descriptor, and encodes them for the model.

mod choice;
mod from_file;
pub(crate) mod truncation;

use choice::{arguments, find_case};
use hermis_descriptor::{Case, Field, Shape};
use hermis_topology::Duration;
use truncation::ArgumentKind;

use crate::data::spacing::Interval;
use crate::document::{DocumentNode, Value};
use crate::error::Location;
use crate::inputs::ReadContext;
use crate::{Error, units};

pub(crate) struct Encoder<'a> {
    /// The context in which data files are read. A model's own defaults and adapters have none, so
    /// they cannot name a file.
    context: Option<ReadContext<'a>>,
    pub(crate) bytes: Vec<u8>,
    /// Whether any value so far is a distribution.
    pub(crate) has_distribution: bool,
    /// Within a table that has the keys `quantity` and `every`, the time between its quantities.
    every: Option<Interval>,
}

/// The field whose range applies to a value, and that value's name for the user.
#[derive(Clone, Copy)]
struct NamedField<'a> {
    field: &'a Field,
    name: &'a str,
}

impl NamedField<'_> {
    fn check_range(
        self,
        node: &DocumentNode,
        value: f64,
        show: fn(f64) -> String,
    ) -> Result<(), Error> {
        if self.field.admits(value) {
            return Ok(());
        }
        let message = format!("{} is out of range for `{}`", show(value), self.name);
        let range = self.field.range(show).unwrap_or_default();
        Err(node.location.error(message, format!("it must be {range}")))
    }
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(context: Option<ReadContext<'a>>) -> Self {
        Self { context, bytes: Vec::new(), has_distribution: false, every: None }
    }

    /// Encodes one value of a field on its own, with no access to data files.
    pub(crate) fn encode_value(field: &Field, node: &DocumentNode) -> Result<Vec<u8>, Error> {
        let mut encoder = Encoder::new(None);
        encoder.encode(&field.shape, NamedField { field, name: &field.name }, node)?;
        Ok(encoder.bytes)
    }

    /// Encodes a field that is given no value. The result is `None` if the field requires a value.
    pub(crate) fn encode_default(field: &Field) -> Result<Option<Vec<u8>>, Error> {
        let Some(default) = &field.default else {
            return Ok(matches!(field.shape, Shape::Optional(_)).then(|| vec![0]));
        };
        let name = format!("the model's default for `{}`", field.name);
        let mut encoder = Encoder::new(None);
        let node = DocumentNode::parse_value(&Location::new(name, default.clone()))?;
        encoder.encode(&field.shape, NamedField { field, name: &field.name }, &node)?;
        Ok(Some(encoder.bytes))
    }

    fn put(&mut self, value: impl serde::Serialize) {
        let out = postcard::to_extend(&value, std::mem::take(&mut self.bytes));
        self.bytes = out.expect("numbers and text always encode");
    }

    /// Encodes a table as some fields. In errors, `owner` names the table, and `kind` is the word
    /// for its keys.
    pub(crate) fn encode_fields(
        &mut self,
        owner: &str,
        kind: &str,
        fields: &[Field],
        table: &DocumentNode,
    ) -> Result<(), Error> {
        let names: Vec<_> = fields.iter().map(|field| &*field.name).collect();
        table.allow_only(owner, kind, &names)?;
        let outer = self.every;
        if names.contains(&"every") && names.contains(&"quantity") {
            self.every =
                Some(table.get("every").map(Interval::read).or(outer).unwrap_or(Interval::DAY));
        }
        for field in fields {
            let name = &*field.name;
            let shape = &field.shape;
            if let Some(node) = table.get(name) {
                self.encode(shape, NamedField { field, name }, node)?;
                continue;
            }
            self.bytes.extend(Self::encode_default(field)?.ok_or_else(|| {
                let message = format!("{owner} needs the {kind} `{name}`");
                table.location.error(message, format!("give it as: {shape}"))
            })?);
        }
        self.every = outer;
        Ok(())
    }

    fn encode(
        &mut self,
        shape: &Shape,
        target: NamedField<'_>,
        node: &DocumentNode,
    ) -> Result<(), Error> {
        let show_number = |value: f64| value.to_string();
        match shape {
            Shape::Boolean => self.put(node.boolean()?),
            Shape::Text => self.put(node.text()?),
            Shape::Unsigned => {
                target.check_range(node, node.number()?, show_number)?;
                self.put(node.integer(0, u64::MAX)?);
            }
            Shape::Signed => {
                target.check_range(node, node.number()?, show_number)?;
                self.put(node.integer(i64::MIN, i64::MAX)?);
            }
            Shape::Number => {
                let number = node.number()?;
                target.check_range(node, number, show_number)?;
                self.put(number);
            }
            Shape::Duration => self.encode_duration(
                target,
                node,
                node.time_in_run(self.context.and_then(|context| context.start))?,
            )?,
            Shape::Rate => {
                let units::Rate { amount, per: Duration(per) } = node.with_unit(units::rate)?;
                target.check_range(node, amount, show_number)?;
                self.put((amount, per));
            }
            Shape::Optional(inner) => {
                self.put(true);
                self.encode(inner, target, node)?;
            }
            Shape::Sequence(item) => {
                match (&node.value, self.context) {
                    (Value::Table(_), Some(context))
                        if node.get("file").is_some() || !matches!(**item, Shape::Group(_)) =>
                    {
                        return self.list_from_file(item, target, node, context);
                    }
                    (Value::Table(_), None) => return Err(node.expected("a list", "[1, 2]")),
                    _ => self.put(node.items().len()),
                }
                node.items().iter().try_for_each(|node| self.encode(item, target, node))?;
            }
            Shape::Table(value) => {
                self.put(node.entries()?.len());
                for (key, entry) in node.entries()? {
                    self.put(key);
                    self.encode(value, target, &entry.node)?;
                }
            }
            Shape::Group(fields) => {
                self.encode_fields(&format!("`{}`", target.name), "key", fields, node)?
            }
            Shape::Choice(cases) => self.encode_choice(cases, target, node)?,
        }
        Ok(())
    }

    fn encode_duration(
        &mut self,
        target: NamedField<'_>,
        node: &DocumentNode,
        Duration(micros): Duration,
    ) -> Result<(), Error> {
        target.check_range(node, micros as f64, |micros| Duration(micros as u64).to_string())?;
        self.put(micros);
        Ok(())
    }

    /// Warns if a distribution often draws negative values for a quantity that cannot be negative.
    fn check_mean(
        &self,
        case: &Case,
        target: NamedField<'_>,
        node: &DocumentNode,
        arguments: &DocumentNode,
    ) {
        let is_duration = case.fields.iter().all(|field| field.shape == Shape::Duration);
        let value = |field: &Field| match arguments.get(&field.name)? {
            node if is_duration => Some(node.duration().ok()?.0 as f64),
            node => node.number().ok(),
        };
        let kind = if is_duration { ArgumentKind::Duration } else { ArgumentKind::Number };
        if (is_duration || target.field.minimum.is_some_and(|minimum| minimum.value == 0.0))
            && let Some(context) = self.context
            && let Some(values) = Option::<Vec<_>>::from_iter(case.fields.iter().map(value))
            && let Some(warning) = truncation::warning(node, &case.name, &values, kind)
        {
            context.warn(warning);
        }
    }

    fn encode_choice(
        &mut self,
        cases: &[Case],
        target: NamedField<'_>,
        node: &DocumentNode,
    ) -> Result<(), Error> {
        let (index, case) = find_case(node, cases)?;
        self.put(index);
        match &case.fields[..] {
            [only] if case.bare => {
                let has_range = only.minimum.or(only.maximum).is_some();
                self.encode(
                    &only.shape,
                    if has_range { NamedField { field: only, ..target } } else { target },
                    node,
                )
            }
            fields => {
                let arguments = arguments(node, case)?;
                self.encode_fields(&format!("`{}`", case.name), "key", fields, &arguments)?;
                if truncation::DISTRIBUTIONS.contains(&&*case.name) {
                    self.has_distribution = true;
                    self.check_mean(case, target, node, &arguments);
                }
                Ok(())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    fn encode(shape: Shape, toml: &str) -> Result<Vec<u8>, Error> {
        let table = DocumentNode::parse_document(&Location::new("test", toml.into()))?;
        let mut encoder = Encoder::new(None);
        encoder
            .encode_fields("it", "key", &[Field::new("x", shape)], &table)
            .map(|()| encoder.bytes)
    }

    fn assert_encodes(shape: Shape, toml: &str, value: impl serde::Serialize) {
        assert_eq!(encode(shape, toml).unwrap(), postcard::to_allocvec(&value).unwrap(), "{toml}");
    }

    #[test]
    fn values_encode_as_serde_would() {
        assert_encodes(Shape::Signed, "x = -300", -300i64);
        assert_encodes(Shape::Unsigned, "x = 18446744073709551615", u64::MAX);
        assert_encodes(Shape::Rate, "x = '2/s'", (2.0, 1_000_000u64));
        assert_encodes(Shape::Optional(Shape::Text.into()), "", None::<&str>);
        assert_encodes(Shape::Optional(Shape::Text.into()), "x = 'é'", Some("é"));
        let shares = BTreeMap::from([("a", 0.2), ("b", 1.0)]);
        assert_encodes(Shape::Table(Shape::Number.into()), "x = { b = 1, a = 0.2 }", shares);
        assert_encodes(Shape::Group(vec![Field::new("on", Shape::Boolean)]), "x.on = true", true);
    }

    #[test]
    fn one_item_needs_no_brackets() {
        assert_encodes(Shape::Sequence(Shape::Text.into()), "x = 'a'", vec!["a"]);
    }

    #[test]
    fn a_models_default_cannot_read_a_file() {
        let default = Some("{ file = 'Cargo.toml', column = '[package]' }".into());
        let field = Field { default, ..Field::new("x", Shape::Sequence(Shape::Text.into())) };
        assert!(
            Encoder::encode_default(&field).unwrap_err().to_string().contains("expected a list")
        );
    }

    #[test]
    fn a_choice_reads_in_each_of_its_forms() {
        #[derive(serde::Serialize)]
        enum Gap {
            Never,
            Fixed(u64),
            Normal(f64, f64),
        }
        let case = |name: &str, bare, fields: &[(&str, Shape)]| {
            let fields = fields.iter().map(|(name, shape)| Field::new(name, shape.clone()));
            Case { name: name.into(), doc: String::new(), fields: fields.collect(), bare }
        };
        let gap = Shape::Choice(vec![
            case("never", false, &[]),
            case("fixed", true, &[("value", Shape::Duration)]),
            case("normal", false, &[("mean", Shape::Number), ("spread", Shape::Number)]),
        ]);
        assert_encodes(gap.clone(), "x = 'never'", Gap::Never);
        assert_encodes(gap.clone(), "x = '2ms'", Gap::Fixed(2000));
        assert_encodes(gap.clone(), "x = 'normal(5, 1)'", Gap::Normal(5.0, 1.0));
        assert_encodes(
            gap.clone(),
            "x = { spread = 1, kind = 'normal', mean = 5 }",
            Gap::Normal(5.0, 1.0),
        );
        for (toml, cause) in [
            ("x = 'normal(5)'", "takes 2 arguments, not 1"),
            ("x = 'normal(5, 1, 2)'", "takes 2 arguments, not 3"),
            ("x = 'normal(5, nan)'", "expected a number"),
            ("x = 'normal(5, 1'", "`)` is missing"),
            ("x = { mean = 5 }", "needs a `kind`"),
            ("x = 'nevr'", "did you mean `never`?"),
        ] {
            let error = encode(gap.clone(), toml).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
