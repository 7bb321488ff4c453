//! `hermis inspect`.

mod wrap;

use std::io::Write;

use hermis_composite::{Error, printable};
use hermis_descriptor::{Case, Descriptor, Field, Port, Shape, Unit};
use hermis_exchange::Label;
use hermis_report::table::{self, Align};
use hermis_study::{Access, Library};

const ITEM_INDENT: usize = 2;
const DOC_INDENT: usize = 6;

/// A port, an entity class, a parameter or a measure in the listing.
struct Item<'a> {
    /// The item's name and facts, wrapped and indented.
    lines: Vec<String>,
    doc: &'a str,
}

impl<'a> Item<'a> {
    fn new(text: &str, doc: &'a str) -> Self {
        Self { lines: wrap::words(text, ITEM_INDENT, ITEM_INDENT + wrap::STEP), doc }
    }

    /// An item whose text is a shape between `before` and `after`.
    fn with_shape(before: &str, shape: &Shape, after: &str, doc: &'a str) -> Self {
        Self { lines: wrap::shape(before, shape, after, ITEM_INDENT), doc }
    }
}

pub(super) fn list_standard_models(out: &mut impl Write) -> anyhow::Result<()> {
    let rows = hermis_study::standard_models().map(|name| {
        let doc = hermis_study::describe(name)?.doc.lines().next().unwrap_or_default().into();
        anyhow::Ok(vec![name.into(), doc])
    });
    Ok(table::write(&rows.collect::<Result<Vec<_>, _>>()?, Align::Left, out)?)
}

fn write_doc(doc: &str, indent: usize, out: &mut impl Write) -> std::io::Result<()> {
    let mut lines = doc.lines().flat_map(|line| wrap::words(line, indent, indent));
    lines.try_for_each(|line| writeln!(out, "{}", printable(&line)))
}

/// Writes a heading, and then each item with its doc below. An empty section is left out.
fn write_section(heading: &str, items: Vec<Item<'_>>, out: &mut impl Write) -> std::io::Result<()> {
    if !items.is_empty() {
        writeln!(out, "\n{heading}")?;
    }
    for Item { lines, doc } in items {
        lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
        write_doc(doc, DOC_INDENT, out)?;
    }
    Ok(())
}

fn port_item<'a>(model: &Descriptor, port: &'a Port) -> Item<'a> {
    let classes = |verb, classes: &[u32]| {
        let names: Vec<_> = classes.iter().map(|c| &*model.classes[*c as usize].name).collect();
        (!names.is_empty()).then(|| format!("{verb} {}", names.join(", ")))
    };
    let peers = match (port.min_peers, port.max_peers) {
        (0, None) => "any number of peers".into(),
        (min, None) => format!("{min} or more peers"),
        (min, Some(max)) if min == max => hermis_composite::count(min.into(), "peer"),
        (min, Some(max)) => format!("{min} to {max} peers"),
    };
    let batched = port.batched.then(|| "batched".into());
    let partner = (port.partner != port.name && !port.partner.is_empty())
        .then(|| format!("faces {}", port.partner));
    let facts = [
        partner,
        classes("needs", &port.needs),
        classes("gives", &port.gives),
        Some(peers),
        batched,
    ];
    let facts = Vec::from_iter(facts.into_iter().flatten()).join("; ");
    Item::new(&format!("{}: {facts}", port.name), &port.doc)
}

/// A parameter's range and its default, each after a semicolon.
fn range_and_default(field: &Field) -> String {
    let default = match (&field.default, &field.shape) {
        (Some(default), _) => Some(format!("default {default}")),
        (None, Shape::Optional(_)) => None,
        (None, _) => Some("required".into()),
    };
    let facts = [field.range(|bound| bound.to_string()), default];
    facts.into_iter().flatten().map(|fact| format!("; {fact}")).collect()
}

/// A parameter that holds several tables whose keys all have docs, and so are listed one by one.
struct DocumentedTables<'a> {
    description: &'static str,
    /// What stands for one table in the names of the keys.
    placeholder: &'static str,
    keys: &'a [Field],
}

impl<'a> DocumentedTables<'a> {
    /// Named tables count only below the top level, where `prefix` is not empty.
    fn of(prefix: &str, shape: &'a Shape) -> Option<Self> {
        let documented_keys = |item: &'a Shape| match item {
            Shape::Group(keys) if keys.iter().all(|key| !key.doc.is_empty()) => Some(&keys[..]),
            _ => None,
        };
        match shape {
            Shape::Sequence(item) => Some(Self {
                description: "a list of tables",
                placeholder: "N",
                keys: documented_keys(item)?,
            }),
            Shape::Table(item) if !prefix.is_empty() => Some(Self {
                description: "named tables",
                placeholder: "NAME",
                keys: documented_keys(item)?,
            }),
            _ => None,
        }
    }
}

fn case_item<'a>(parameter: &str, case: &'a Case) -> Item<'a> {
    match &case.fields[..] {
        [only] if case.bare => {
            Item::with_shape(&format!("{parameter} = "), &only.shape, "", &case.doc)
        }
        _ => Item::new(&format!("{parameter} = {case}"), &case.doc),
    }
}

/// Adds an item for each parameter. A list of tables is followed by its keys, and a choice by its
/// cases, if those have docs.
fn add_parameters<'a>(prefix: &str, fields: &'a [Field], items: &mut Vec<Item<'a>>) {
    for field in fields {
        let name = format!("{prefix}{}", field.name);
        let facts = range_and_default(field);
        match DocumentedTables::of(prefix, &field.shape) {
            Some(DocumentedTables { description, placeholder, keys }) => {
                items.push(Item::new(&format!("{name}: {description}{facts}"), &field.doc));
                add_parameters(&format!("{name}.{placeholder}."), keys, items);
            }
            None => {
                items.push(Item::with_shape(&format!("{name}: "), &field.shape, &facts, &field.doc))
            }
        }
        let shape = if let Shape::Optional(inner) = &field.shape { inner } else { &field.shape };
        if let Shape::Choice(cases) = shape {
            let documented = cases.iter().filter(|case| !case.doc.is_empty());
            items.extend(documented.map(|case| case_item(&name, case)));
        }
    }
}

/// The signer, the recipients and the terms of a package.
fn package_items(label: &Label) -> Vec<Item<'static>> {
    let readers = if label.recipients.is_empty() {
        "not encrypted".into()
    } else {
        format!("encrypted to {}", label.recipients.join(", "))
    };
    let lines = [
        Some(format!("signed by {}, which calls itself `{}`", label.signer, label.signer_name)),
        Some(readers),
        Some(format!("rights: {}", label.rights.join(", "))),
        label.expires.as_ref().map(|date| format!("runs until the end of {date}")),
        label
            .couple_with
            .as_ref()
            .map(|types| format!("may be linked only to: {}", types.join(", "))),
        label.start.map(|start| format!("needs `start = {}`", hermis_composite::date(start))),
    ];
    lines.into_iter().flatten().map(|line| Item::new(&line, "")).collect()
}

pub(super) fn describe_model(
    name: &str,
    access: Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let listing = Library::new(access, None).list(name)?;
    let hidden =
        || Error::new(format!("the terms of {name} give no right to view it"), "ask its owner");
    write_descriptor(name, &listing.descriptor.ok_or_else(hidden)?, out)?;
    Ok(write_section("Package", listing.label.iter().flat_map(package_items).collect(), out)?)
}

fn write_descriptor(name: &str, model: &Descriptor, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "{} is a model of type `{}`.", printable(name), model.model_type)?;
    write_doc(&model.doc, 0, out)?;
    write_section("Ports", model.ports.iter().map(|port| port_item(model, port)).collect(), out)?;
    let classes = model.classes.iter().map(|class| {
        let parent =
            class.parent.map(|parent| format!(" extends {}", model.classes[parent as usize].name));
        let name = format!("{}{} ", class.name, parent.unwrap_or_default());
        Item::with_shape(&name, &Shape::Group(class.fields.clone()), "", &class.doc)
    });
    write_section("Entity classes", classes.collect(), out)?;
    let mut parameters = Vec::new();
    add_parameters("", &model.parameters, &mut parameters);
    write_section("Parameters", parameters, out)?;
    let measures = model.measures.iter().map(|measure| {
        let unit = match measure.unit {
            Unit::Number => "",
            Unit::Duration => ": duration",
            Unit::Rate => ": rate",
            Unit::SquaredDuration => ": squared duration",
        };
        Item::new(&format!("{}{unit}", measure.name), &measure.doc)
    });
    write_section("Measures", measures.collect(), out)
}
