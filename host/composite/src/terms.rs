//! The file in which a model's owner says what others may do with it.

use std::path::Path;

use hermis_descriptor::{Bound, Descriptor, Disclosure, Field, Shape};
use jiff::civil::DateTime;

use crate::document::Node;
use crate::error::Place;
use crate::inputs::Folder;
use crate::parameters::Encoder;
use crate::warnings::Warnings;
use crate::{Error, Inputs, experiment};

const FORMAT: u64 = 1;
const KEYS: [&str; 8] =
    ["format", "rights", "expires", "couple-with", "start", "sealed", "settable", "disclose"];
const LEVELS: [&str; 4] = ["debug", "info", "warning", "off"];

/// What an owner may allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// To see its interface with no key.
    View,
    /// To run it.
    Run,
    /// To put it in a composite that is published.
    Embed,
}

impl Right {
    const ALL: [Self; 3] = [Self::View, Self::Run, Self::Embed];

    /// As terms and labels have it.
    pub fn name(self) -> &'static str {
        ["view", "run", "embed"][self as usize]
    }
}

/// An owner's terms, checked against the model. `docs/packages.md` has the format.
pub struct Terms {
    /// What is sealed and what is disclosed.
    pub veil: Disclosure,
    /// What others may do.
    pub rights: Vec<Right>,
    /// The last day on which it may be run.
    pub expires: Option<jiff::civil::Date>,
    /// The model types that it may be linked to, if not all.
    pub couple_with: Option<Vec<String>>,
    /// The date that its sealed times count from, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// What was left out of its data.
    pub warnings: Vec<Error>,
}

/// The places among `known` of the names in a list, in rising order. With no list, of all.
fn chosen(list: Option<&Node>, kind: &str, known: &[&str]) -> Result<Vec<u32>, Error> {
    let Some(list) = list else { return Ok((0..known.len() as u32).collect()) };
    let places = list.items().iter().map(|node| {
        let name = node.text()?;
        let unknown = || {
            Error::unknown(
                format!("there is no {kind} `{name}`"),
                name,
                "the choices",
                known.iter().copied(),
            )
            .at(&node.place)
        };
        Ok(known.iter().position(|own| *own == name).ok_or_else(unknown)? as u32)
    });
    Ok(places.collect::<Result<std::collections::BTreeSet<_>, Error>>()?.into_iter().collect())
}

fn date(node: &Node) -> Result<DateTime, Error> {
    node.date()?.ok_or_else(|| node.expected("a date", "2027-06-30"))
}

/// Brings a field's range, or that of the plain values in it, within an owner's.
fn narrow(field: &mut Field, range: &Node) -> Result<(), Error> {
    let mut shape = &mut field.shape;
    while let Shape::Optional(inner) | Shape::Sequence(inner) | Shape::Table(inner) = shape {
        shape = inner;
    }
    let read: fn(&Node) -> Result<f64, Error> = match shape {
        Shape::Unsigned | Shape::Signed | Shape::Number => Node::number,
        Shape::Duration => |node| Ok(node.duration()?.0 as f64),
        // No range holds the draws of a distribution, so only its constants are left.
        Shape::Choice(cases) if cases[0].bare => {
            cases.truncate(cases.iter().take_while(|case| case.bare).count());
            return cases.iter_mut().try_for_each(|case| {
                let only = &mut case.fields[0];
                if only.minimum.or(only.maximum).is_none() {
                    (only.minimum, only.maximum) = (field.minimum, field.maximum);
                }
                narrow(only, range)
            });
        }
        _ => {
            let help = "only numbers and durations can have one; seal it, or let it be set freely";
            return Err(range.place.error(format!("a {shape} cannot be given a range"), help));
        }
    };
    for (key, own, sign) in [("min", &mut field.minimum, 1.0), ("max", &mut field.maximum, -1.0)] {
        let value = range.get(key).map(read).transpose()?;
        if let Some(value) =
            value.filter(|value| own.is_none_or(|own| sign * value > sign * own.value))
        {
            *own = Some(Bound { value, inclusive: true });
        }
    }
    Ok(())
}

/// A parameter as users may set it, from `true` or `{ min, max, default }`.
fn settable(own: &Field, node: &Node) -> Result<Field, Error> {
    let mut field = own.clone();
    if node.entries().is_err() {
        return if node.boolean()? {
            Ok(field)
        } else {
            Err(node.place.error("this is not how to seal it", "remove the line"))
        };
    }
    node.only(&format!("`{}`", own.name), "key", &["min", "max", "default"])?;
    if node.get("min").or(node.get("max")).is_some() {
        narrow(&mut field, node)?;
    }
    if let Some(default) = node.get("default") {
        Encoder::one(&field, default)?;
        field.default = Some(default.place.source.text[default.place.span.clone()].into());
    }
    let stale = |_| {
        node.place.error(
            format!("the model's default for `{}` is outside this range", own.name),
            "add a `default`",
        )
    };
    Encoder::unset(&field).map_err(stale).map(|_| field)
}

impl Terms {
    /// Reads a file of terms, with the data files that it names. With no file, all is disclosed but
    /// the log.
    ///
    /// # Errors
    ///
    /// The first mistake.
    pub fn read(path: Option<&Path>, own: &Descriptor) -> Result<Self, Error> {
        let (inputs, warnings) = (Inputs::default(), Warnings::default());
        let root = match path.map(|path| inputs.read(path)).transpose()? {
            Some((name, bytes)) => Node::read(&name, &bytes)?,
            None => Node::empty_table(&Place::new("the terms", String::new())),
        };
        crate::format::check_version(&root, FORMAT)?;
        root.only("the terms", "key", &KEYS)?;
        let none = Node::empty_table(&root.place);
        let [sealed, disclose] = ["sealed", "disclose"].map(|key| root.get(key).unwrap_or(&none));
        let names = Vec::from_iter(own.parameters.iter().map(|field| &*field.name));
        for table in [sealed, root.get("settable").unwrap_or(&none)] {
            table.only("the model", "parameter", &names)?;
        }
        let start = root.get("start").map(date).transpose()?;
        let path = path.and_then(Path::parent).unwrap_or(Path::new(""));
        let folder = Folder { path, inputs: &inputs, start, until: None, warnings: &warnings };
        if !inputs.all().is_empty() && root.entries()?.is_empty() {
            folder.warn(root.place.error(
                "these terms are empty, so nothing is sealed",
                "check that this is the right file",
            ));
        }
        let parameters = own.parameters.iter().map(|field| {
            let offered = root.get("settable").map(|table| table.get(&field.name));
            match (sealed.get(&field.name), offered) {
                (Some(_), Some(Some(twice))) => Err(twice.place.error(
                    format!("`{}` is sealed", field.name),
                    "take it out of one of the two tables",
                )),
                (None, Some(Some(node))) => settable(field, node).map(Ok),
                (None, None) => Ok(Ok(field.clone())),
                (value, _) => {
                    let mut encoder = Encoder::new(Some(folder));
                    let mut alone = sealed.clone();
                    alone.entries_mut()?.retain(|key, _| value.is_some() && *key == field.name);
                    encoder.fields(
                        "`[sealed]`",
                        "parameter",
                        std::slice::from_ref(field),
                        &alone,
                    )?;
                    Ok(Err(encoder.out))
                }
            }
        });
        let parameters = parameters.collect::<Result<_, Error>>()?;

        disclose.only("`[disclose]`", "key", &["measures", "ports", "log"])?;
        let ports = chosen(
            disclose.get("ports"),
            "port",
            &Vec::from_iter(own.ports.iter().map(|port| &*port.name)),
        )?;
        let mut hidden = (0..).zip(&own.ports).filter(|(index, _)| !ports.contains(index));
        if let Some((_, port)) = hidden.find(|(_, port)| port.min_peers > 0) {
            let message =
                format!("the port `{}` must be linked, so it cannot be kept back", port.name);
            return Err(disclose
                .get("ports")
                .unwrap_or(disclose)
                .place
                .error(message, "add it to the list"));
        }
        let measures = Vec::from_iter(own.measures.iter().map(|measure| &*measure.name));
        let measures = chosen(disclose.get("measures"), "measure", &measures)?;
        let log = disclose.or("log", None, |node| {
            node.text()?;
            Ok(Some(chosen(Some(node), "level", &LEVELS)?[0] as u8).filter(|level| *level < 3))
        })?;
        let rights = root.or("rights", vec![0, 1], |node| {
            chosen(Some(node), "right", &Right::ALL.map(Right::name))
        })?;
        let types = |list: &Node| list.items().iter().map(|node| Ok(node.text()?.into())).collect();
        Ok(Self {
            veil: Disclosure::new(own, ports, measures, parameters, log),
            rights: rights.into_iter().map(|right| Right::ALL[right as usize]).collect(),
            expires: root.get("expires").map(date).transpose()?.map(|at| at.date()),
            couple_with: root.get("couple-with").map(types).transpose()?,
            start: start.map(experiment::since_1970),
            warnings: warnings.into_list(),
        })
    }
}
