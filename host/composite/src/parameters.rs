//! Checks a federate's parameters against its model's descriptor, and encodes them for the model.

mod choice;
mod from_file;
pub(crate) mod truncation;

use choice::{arguments, pick};
use hermis_descriptor::{Case, Field, Shape};
use hermis_topology::Duration;

use crate::data::spacing::Every;
use crate::document::{Node, Value};
use crate::error::Place;
use crate::inputs::Folder;
use crate::{Error, units};

pub(crate) struct Encoder<'a> {
    /// Where data files are looked for. A model's own defaults, and adapters, may name none.
    folder: Option<Folder<'a>>,
    pub(crate) out: Vec<u8>,
    /// Whether any value so far is a distribution.
    pub(crate) is_random: bool,
    /// Within a table that has the keys `quantity` and `every`, the time between its quantities.
    every: Option<Every>,
}

/// The field whose range applies to a value, and that value's name for the user.
#[derive(Clone, Copy)]
struct Slot<'a> {
    field: &'a Field,
    name: &'a str,
}

impl Slot<'_> {
    fn check(self, node: &Node, value: f64, show: fn(f64) -> String) -> Result<(), Error> {
        if self.field.admits(value) {
            return Ok(());
        }
        let message = format!("{} is out of range for `{}`", show(value), self.name);
        let range = self.field.range(show).unwrap_or_default();
        Err(node.place.error(message, format!("it must be {range}")))
    }
}

impl<'a> Encoder<'a> {
    pub(crate) fn new(folder: Option<Folder<'a>>) -> Self {
        Self { folder, out: Vec::new(), is_random: false, every: None }
    }

    /// The encoding of one value of a field that is no parameter.
    pub(crate) fn one(field: &Field, node: &Node) -> Result<Vec<u8>, Error> {
        let mut encoder = Encoder::new(None);
        encoder.value(&field.shape, Slot { field, name: &field.name }, node)?;
        Ok(encoder.out)
    }

    /// The encoding of a field that is given no value, if it can do without one.
    pub(crate) fn unset(field: &Field) -> Result<Option<Vec<u8>>, Error> {
        let Some(default) = &field.default else {
            return Ok(matches!(field.shape, Shape::Optional(_)).then(|| vec![0]));
        };
        let name = format!("the model's default for `{}`", field.name);
        let mut encoder = Encoder::new(None);
        let node = Node::value(&Place::new(name, default.clone()))?;
        encoder.value(&field.shape, Slot { field, name: &field.name }, &node)?;
        Ok(Some(encoder.out))
    }

    fn put(&mut self, value: impl serde::Serialize) {
        let out = postcard::to_extend(&value, std::mem::take(&mut self.out));
        self.out = out.expect("numbers and text always encode");
    }

    /// Encodes a table as some fields. `owner` and `kind` name the table and its keys.
    pub(crate) fn fields(
        &mut self,
        owner: &str,
        kind: &str,
        fields: &[Field],
        table: &Node,
    ) -> Result<(), Error> {
        let names: Vec<_> = fields.iter().map(|field| &*field.name).collect();
        table.only(owner, kind, &names)?;
        let outer = self.every;
        if names.contains(&"every") && names.contains(&"quantity") {
            self.every = Some(table.get("every").map(Every::read).or(outer).unwrap_or(Every::DAY));
        }
        for field in fields {
            let (name, shape) = (&*field.name, &field.shape);
            if let Some(node) = table.get(name) {
                self.value(shape, Slot { field, name }, node)?;
                continue;
            }
            self.out.extend(Self::unset(field)?.ok_or_else(|| {
                let message = format!("{owner} needs the {kind} `{name}`");
                table.place.error(message, format!("give it as: {shape}"))
            })?);
        }
        self.every = outer;
        Ok(())
    }

    fn value(&mut self, shape: &Shape, slot: Slot<'_>, node: &Node) -> Result<(), Error> {
        let plain = |value: f64| value.to_string();
        match shape {
            Shape::Boolean => self.put(node.boolean()?),
            Shape::Text => self.put(node.text()?),
            Shape::Unsigned => {
                slot.check(node, node.number()?, plain)?;
                self.put(node.integer(0, u64::MAX)?);
            }
            Shape::Signed => {
                slot.check(node, node.number()?, plain)?;
                self.put(node.integer(i64::MIN, i64::MAX)?);
            }
            Shape::Number => {
                let number = node.number()?;
                slot.check(node, number, plain)?;
                self.put(number);
            }
            Shape::Duration => self.duration(
                slot,
                node,
                node.time_in_run(self.folder.and_then(|folder| folder.start))?,
            )?,
            Shape::Rate => {
                let (amount, Duration(per)) = node.with_unit(units::rate)?;
                slot.check(node, amount, plain)?;
                self.put((amount, per));
            }
            Shape::Optional(inner) => {
                self.put(true);
                self.value(inner, slot, node)?;
            }
            Shape::Sequence(item) => {
                match (&node.value, self.folder) {
                    (Value::Table(_), Some(folder))
                        if node.get("file").is_some() || !matches!(**item, Shape::Group(_)) =>
                    {
                        return self.list_from_file(item, slot, node, folder);
                    }
                    (Value::Table(_), None) => return Err(node.expected("a list", "[1, 2]")),
                    _ => self.put(node.items().len()),
                }
                node.items().iter().try_for_each(|node| self.value(item, slot, node))?;
            }
            Shape::Table(value) => {
                self.put(node.entries()?.len());
                for (key, entry) in node.entries()? {
                    self.put(key);
                    self.value(value, slot, &entry.node)?;
                }
            }
            Shape::Group(fields) => {
                self.fields(&format!("`{}`", slot.name), "key", fields, node)?
            }
            Shape::Choice(cases) => self.choice(cases, slot, node)?,
        }
        Ok(())
    }

    fn duration(
        &mut self,
        slot: Slot<'_>,
        node: &Node,
        Duration(micros): Duration,
    ) -> Result<(), Error> {
        slot.check(node, micros as f64, |micros| Duration(micros as u64).to_string())?;
        self.put(micros);
        Ok(())
    }

    /// Warns of a distribution that is often negative, where its values cannot be.
    fn check_mean(&self, case: &Case, slot: Slot<'_>, node: &Node, arguments: &Node) {
        let is_duration = case.fields.iter().all(|field| field.shape == Shape::Duration);
        let value = |field: &Field| match arguments.get(&field.name)? {
            node if is_duration => Some(node.duration().ok()?.0 as f64),
            node => node.number().ok(),
        };
        if (is_duration || slot.field.minimum.is_some_and(|least| least.value == 0.0))
            && let Some(folder) = self.folder
            && let Some(values) = Option::<Vec<_>>::from_iter(case.fields.iter().map(value))
            && let Some(warning) = truncation::warning(node, &case.name, &values, is_duration)
        {
            folder.warn(warning);
        }
    }

    fn choice(&mut self, cases: &[Case], slot: Slot<'_>, node: &Node) -> Result<(), Error> {
        let (index, case) = pick(node, cases)?;
        self.put(index);
        match &case.fields[..] {
            [only] if case.bare => {
                let has_range = only.minimum.or(only.maximum).is_some();
                self.value(
                    &only.shape,
                    if has_range { Slot { field: only, ..slot } } else { slot },
                    node,
                )
            }
            fields => {
                let arguments = arguments(node, case)?;
                self.fields(&format!("`{}`", case.name), "key", fields, &arguments)?;
                if truncation::DISTRIBUTIONS.contains(&&*case.name) {
                    self.is_random = true;
                    self.check_mean(case, slot, node, &arguments);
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
        let table = Node::document(&Place::new("test", toml.into()))?;
        let mut encoder = Encoder::new(None);
        encoder.fields("it", "key", &[Field::new("x", shape)], &table).map(|()| encoder.out)
    }

    fn holds(shape: Shape, toml: &str, value: impl serde::Serialize) {
        assert_eq!(encode(shape, toml).unwrap(), postcard::to_allocvec(&value).unwrap(), "{toml}");
    }

    #[test]
    fn values_encode_as_serde_would() {
        holds(Shape::Signed, "x = -300", -300i64);
        holds(Shape::Unsigned, "x = 18446744073709551615", u64::MAX);
        holds(Shape::Rate, "x = '2/s'", (2.0, 1_000_000u64));
        holds(Shape::Optional(Shape::Text.into()), "", None::<&str>);
        holds(Shape::Optional(Shape::Text.into()), "x = 'é'", Some("é"));
        let shares = BTreeMap::from([("a", 0.2), ("b", 1.0)]);
        holds(Shape::Table(Shape::Number.into()), "x = { b = 1, a = 0.2 }", shares);
        holds(Shape::Group(vec![Field::new("on", Shape::Boolean)]), "x.on = true", true);
    }

    #[test]
    fn one_item_needs_no_brackets() {
        holds(Shape::Sequence(Shape::Text.into()), "x = 'a'", vec!["a"]);
    }

    #[test]
    fn a_models_default_cannot_read_a_file() {
        let default = Some("{ file = 'Cargo.toml', column = '[package]' }".into());
        let field = Field { default, ..Field::new("x", Shape::Sequence(Shape::Text.into())) };
        assert!(Encoder::unset(&field).unwrap_err().to_string().contains("expected a list"));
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
        holds(gap.clone(), "x = 'never'", Gap::Never);
        holds(gap.clone(), "x = '2ms'", Gap::Fixed(2000));
        holds(gap.clone(), "x = 'normal(5, 1)'", Gap::Normal(5.0, 1.0));
        holds(gap.clone(), "x = { spread = 1, kind = 'normal', mean = 5 }", Gap::Normal(5.0, 1.0));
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
