//! The file in which a model's owner says what others may do with it.

use std::path::Path;

use hermis_descriptor::{Bound, Descriptor, Disclosure, Field, ParameterAccess, Shape};
use jiff::civil::DateTime;

use crate::document::DocumentNode;
use crate::error::Location;
use crate::inputs::{InputFile, ReadContext};
use crate::parameters::Encoder;
use crate::warnings::Warnings;
use crate::{Error, Inputs, experiment};

const FORMAT: u64 = 1;
const KEYS: [&str; 8] =
    ["format", "rights", "expires", "couple-with", "start", "sealed", "settable", "disclose"];
const LOG_LEVELS: [&str; 4] = ["debug", "info", "warning", "off"];

/// What an owner may allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// The right to see the model's interface without a key.
    View,
    /// The right to run the model.
    Run,
    /// The right to put the model in a composite that is published.
    Embed,
}

impl Right {
    const ALL: [Self; 3] = [Self::View, Self::Run, Self::Embed];

    /// The right's name in a file of terms and in a package's label.
    pub fn name(self) -> &'static str {
        ["view", "run", "embed"][self as usize]
    }
}

/// An owner's terms, checked against the model. `docs/guides/packages.md` has the format.
pub struct OwnerTerms {
    /// What is sealed and what is disclosed.
    pub disclosure: Disclosure,
    /// What others may do.
    pub rights: Vec<Right>,
    /// The last day on which the model may be run.
    pub expires: Option<jiff::civil::Date>,
    /// The model types that the model may be linked to, or `None` for all.
    pub couple_with: Option<Vec<String>>,
    /// The date from which the sealed times count, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// The warnings about the terms and their data files, such as rows that were left out.
    pub warnings: Vec<Error>,
}

/// The indices in `known` of the names in a list, in rising order. With no list, all are chosen.
fn chosen_indices(
    list: Option<&DocumentNode>,
    kind: &str,
    known: &[&str],
) -> Result<Vec<u32>, Error> {
    let Some(list) = list else { return Ok((0..known.len() as u32).collect()) };
    let indices = list.items().iter().map(|node| {
        let name = node.text()?;
        let unknown = || {
            Error::unknown(
                format!("there is no {kind} `{name}`"),
                name,
                "the choices",
                known.iter().copied(),
            )
            .at(&node.location)
        };
        Ok(known.iter().position(|candidate| *candidate == name).ok_or_else(unknown)? as u32)
    });
    Ok(indices.collect::<Result<std::collections::BTreeSet<_>, Error>>()?.into_iter().collect())
}

fn read_date(node: &DocumentNode) -> Result<DateTime, Error> {
    node.date()?.ok_or_else(|| node.expected("a date", "2027-06-30"))
}

/// Narrows a field's range, or the range of the plain values within the field, to the owner's
/// range.
fn narrow_range(field: &mut Field, range: &DocumentNode) -> Result<(), Error> {
    let mut shape = &mut field.shape;
    while let Shape::Optional(inner) | Shape::Sequence(inner) | Shape::Table(inner) = shape {
        shape = inner;
    }
    let read: fn(&DocumentNode) -> Result<f64, Error> = match shape {
        Shape::Unsigned | Shape::Signed | Shape::Number => DocumentNode::number,
        Shape::Duration => |node| Ok(node.duration()?.0 as f64),
        // A range cannot limit the draws of a distribution, so only the constant cases are kept.
        Shape::Choice(cases) if cases[0].bare => {
            cases.truncate(cases.iter().take_while(|case| case.bare).count());
            return cases.iter_mut().try_for_each(|case| {
                let only = &mut case.fields[0];
                if only.minimum.or(only.maximum).is_none() {
                    only.minimum = field.minimum;
                    only.maximum = field.maximum;
                }
                narrow_range(only, range)
            });
        }
        _ => {
            let help = "only numbers and durations can have one; seal it, or let it be set freely";
            return Err(range.location.error(format!("a {shape} cannot be given a range"), help));
        }
    };
    for (key, bound, sign) in [("min", &mut field.minimum, 1.0), ("max", &mut field.maximum, -1.0)]
    {
        let value = range.get(key).map(read).transpose()?;
        if let Some(value) =
            value.filter(|value| bound.is_none_or(|bound| sign * value > sign * bound.value))
        {
            *bound = Some(Bound { value, inclusive: true });
        }
    }
    Ok(())
}

/// Reads a parameter as users may set it, from `true` or `{ min, max, default }`.
fn settable_field(declared: &Field, node: &DocumentNode) -> Result<Field, Error> {
    let mut field = declared.clone();
    if node.entries().is_err() {
        return if node.boolean()? {
            Ok(field)
        } else {
            Err(node.location.error(
                "`false` does not seal a parameter",
                "remove the line: a parameter that `[settable]` does not list is sealed",
            ))
        };
    }
    node.allow_only(&format!("`{}`", declared.name), "key", &["min", "max", "default"])?;
    if node.get("min").or(node.get("max")).is_some() {
        narrow_range(&mut field, node)?;
    }
    if let Some(default) = node.get("default") {
        Encoder::encode_value(&field, default)?;
        field.default = Some(default.location.source.text[default.location.span.clone()].into());
    }
    let default_out_of_range = |_| {
        node.location.error(
            format!("the model's default for `{}` is outside this range", declared.name),
            "add a `default`",
        )
    };
    Encoder::encode_default(&field).map_err(default_out_of_range).map(|_| field)
}

impl OwnerTerms {
    /// Reads a file of terms, with the data files that it names. With no file, everything is
    /// disclosed except the log.
    ///
    /// # Errors
    ///
    /// Returns the first mistake.
    pub fn read(path: Option<&Path>, model: &Descriptor) -> Result<Self, Error> {
        let inputs = Inputs::default();
        let warnings = Warnings::default();
        let root = match path.map(|path| inputs.read(path)).transpose()? {
            Some(InputFile { name, bytes }) => DocumentNode::read(&name, &bytes)?,
            None => DocumentNode::empty_table(&Location::new("the terms", String::new())),
        };
        crate::format::check_version(&root, FORMAT)?;
        root.allow_only("the terms", "key", &KEYS)?;
        let empty = DocumentNode::empty_table(&root.location);
        let [sealed, disclose] = ["sealed", "disclose"].map(|key| root.get(key).unwrap_or(&empty));
        let names = Vec::from_iter(model.parameters.iter().map(|field| &*field.name));
        for table in [sealed, root.get("settable").unwrap_or(&empty)] {
            table.allow_only("the model", "parameter", &names)?;
        }
        let start = root.get("start").map(read_date).transpose()?;
        let path = path.and_then(Path::parent).unwrap_or(Path::new(""));
        let context =
            ReadContext { folder: path, inputs: &inputs, start, until: None, warnings: &warnings };
        if !inputs.all().is_empty() && root.entries()?.is_empty() {
            context.warn(root.location.error(
                "these terms are empty, so nothing is sealed",
                "check that this is the right file",
            ));
        }
        let parameters = model.parameters.iter().map(|field| {
            let offered = root.get("settable").map(|table| table.get(&field.name));
            match (sealed.get(&field.name), offered) {
                (Some(_), Some(Some(duplicate))) => Err(duplicate.location.error(
                    format!("`{}` is sealed", field.name),
                    "take it out of one of the two tables",
                )),
                (None, Some(Some(node))) => {
                    settable_field(field, node).map(ParameterAccess::Settable)
                }
                (None, None) => Ok(ParameterAccess::Settable(field.clone())),
                (value, _) => {
                    let mut encoder = Encoder::new(Some(context));
                    let mut only_this = sealed.clone();
                    only_this.entries_mut()?.retain(|key, _| value.is_some() && *key == field.name);
                    encoder.encode_fields(
                        "`[sealed]`",
                        "parameter",
                        std::slice::from_ref(field),
                        &only_this,
                    )?;
                    Ok(ParameterAccess::Sealed(encoder.bytes))
                }
            }
        });
        let parameters = parameters.collect::<Result<_, Error>>()?;

        disclose.allow_only("`[disclose]`", "key", &["measures", "ports", "log"])?;
        let ports = chosen_indices(
            disclose.get("ports"),
            "port",
            &Vec::from_iter(model.ports.iter().map(|port| &*port.name)),
        )?;
        let mut hidden = (0..).zip(&model.ports).filter(|(index, _)| !ports.contains(index));
        if let Some((_, port)) = hidden.find(|(_, port)| port.min_peers > 0) {
            let message =
                format!("the port `{}` must be linked, so it cannot be kept back", port.name);
            return Err(disclose
                .get("ports")
                .unwrap_or(disclose)
                .location
                .error(message, "add it to the list"));
        }
        let measures = Vec::from_iter(model.measures.iter().map(|measure| &*measure.name));
        let measures = chosen_indices(disclose.get("measures"), "measure", &measures)?;
        let log = disclose.read_or("log", None, |node| {
            node.text()?;
            Ok(Some(chosen_indices(Some(node), "level", &LOG_LEVELS)?[0] as u8)
                .filter(|level| *level < 3))
        })?;
        let rights = root.read_or("rights", vec![0, 1], |node| {
            chosen_indices(Some(node), "right", &Right::ALL.map(Right::name))
        })?;
        let types =
            |list: &DocumentNode| list.items().iter().map(|node| Ok(node.text()?.into())).collect();
        Ok(Self {
            disclosure: Disclosure::new(model, ports, measures, parameters, log),
            rights: rights.into_iter().map(|right| Right::ALL[right as usize]).collect(),
            expires: root.get("expires").map(read_date).transpose()?.map(|at| at.date()),
            couple_with: root.get("couple-with").map(types).transpose()?,
            start: start.map(experiment::micros_since_1970),
            warnings: warnings.into_list(),
        })
    }
}
