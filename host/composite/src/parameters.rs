//! Checks a federate's parameters against its model's descriptor, and encodes them for the model.

mod choice;

use choice::{arguments, pick};
use hermis_descriptor::{Case, Field, Shape};
use hermis_kernel::Duration;

use crate::data::lists::Rows;
use crate::document::{Node, Value};
use crate::error::Place;
use crate::inputs::Folder;
use crate::{Error, units};

pub(crate) struct Encoder<'a> {
    /// Where data files are looked for. A model's own defaults, and adapters, may name none.
    pub(crate) folder: Option<Folder<'a>>,
    pub(crate) out: Vec<u8>,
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

impl Encoder<'_> {
    /// The encoding of one value of a field that is no parameter.
    pub(crate) fn one(field: &Field, node: &Node) -> Result<Vec<u8>, Error> {
        let mut encoder = Encoder { folder: None, out: Vec::new() };
        encoder.value(&field.shape, Slot { field, name: &field.name }, node)?;
        Ok(encoder.out)
    }

    /// The encoding of a field that is given no value, if it can do without one.
    pub(crate) fn unset(field: &Field) -> Result<Option<Vec<u8>>, Error> {
        let Some(default) = &field.default else {
            return Ok(matches!(field.shape, Shape::Optional(_)).then(|| vec![0]));
        };
        let name = format!("the model's default for `{}`", field.name);
        let mut encoder = Encoder { folder: None, out: Vec::new() };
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

    /// Rows go straight into the encoding, since there may be millions.
    fn list_from_file(
        &mut self,
        item: &Shape,
        slot: Slot<'_>,
        spec: &Node,
        folder: Folder<'_>,
    ) -> Result<(), Error> {
        let (rows, fields) = match item {
            Shape::Group(fields) => {
                (Rows::of_tables(spec, fields, folder)?, Vec::from_iter(fields.iter().map(Some)))
            }
            _ => (Rows::of_values(spec, folder)?, vec![None]),
        };
        let unset = fields.iter().map(|field| field.map_or(Ok(None), Self::unset));
        let unset = unset.collect::<Result<Vec<_>, _>>()?;
        let (before, mut count, mut early) = (std::mem::take(&mut self.out), 0usize, Vec::new());
        'rows: for row in 0..rows.table.len() {
            let start = self.out.len();
            for (index, field) in fields.iter().enumerate() {
                let (shape, slot) = field.map_or((item, slot), |field| {
                    (&field.shape, Slot { field, name: &field.name })
                });
                let is_kept = match rows.cell(row, index, *field)? {
                    None => false,
                    Some(None) => {
                        unset[index].as_ref().inspect(|bytes| self.out.extend(*bytes)).is_some()
                    }
                    Some(Some(node)) if *shape == Shape::Duration => {
                        match node.time(folder.start)? {
                            Some(time) => self.duration(slot, &node, time).map(|()| true)?,
                            None => {
                                early.push(row);
                                false
                            }
                        }
                    }
                    Some(Some(node)) => self.value(shape, slot, &node).map(|()| true)?,
                };
                if !is_kept {
                    self.out.truncate(start);
                    continue 'rows;
                }
            }
            count += 1;
        }
        if let Some(first) = early.first() {
            let message = format!(
                "{} of {} rows are dated before `start`, and are left out",
                early.len(),
                rows.table.len()
            );
            folder.warn(
                rows.table
                    .row(*first)
                    .error(message, "give `[experiment]` an earlier `start` to use them"),
            );
        }
        let items = std::mem::replace(&mut self.out, before);
        self.put(count);
        self.out.extend(items);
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
                self.fields(&format!("`{}`", case.name), "key", fields, &arguments(node, case)?)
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
        let mut encoder = Encoder { folder: None, out: Vec::new() };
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
