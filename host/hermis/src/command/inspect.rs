//! `hermis inspect`.

use std::io::Write;

use hermis_composite::{Error, printable};
use hermis_descriptor::{Descriptor, Field, Port, Shape, Unit};
use hermis_exchange::Label;
use hermis_study::{Access, Library};

use hermis_report::table;

pub(super) fn standard_models(out: &mut impl Write) -> anyhow::Result<()> {
    let rows = hermis_study::standard_models().map(|name| {
        let doc = hermis_study::describe(name)?.doc.lines().next().unwrap_or_default().into();
        anyhow::Ok(vec![name.into(), doc])
    });
    Ok(table::write(&rows.collect::<Result<Vec<_>, _>>()?, usize::MAX, out)?)
}

/// A heading, then each item's line with its doc below.
fn section(heading: &str, items: Vec<(String, &str)>, out: &mut impl Write) -> std::io::Result<()> {
    if !items.is_empty() {
        writeln!(out, "\n{heading}")?;
    }
    for (line, doc) in items {
        writeln!(out, "  {}", printable(&line))?;
        doc.lines().try_for_each(|line| writeln!(out, "      {}", printable(line)))?;
    }
    Ok(())
}

fn port(model: &Descriptor, port: &Port) -> String {
    let classes = |verb, classes: &[u32]| {
        let names: Vec<_> = classes.iter().map(|c| &*model.classes[*c as usize].name).collect();
        (!names.is_empty()).then(|| format!("{verb} {}", names.join(", ")))
    };
    let peers = match (port.min_peers, port.max_peers) {
        (0, None) => "any number of peers".into(),
        (least, None) => format!("{least} or more peers"),
        (least, Some(most)) if least == most => hermis_composite::count(least.into(), "peer"),
        (least, Some(most)) => format!("{least} to {most} peers"),
    };
    let batched = port.batched.then(|| "batched".into());
    let facing = (port.partner != port.name && !port.partner.is_empty())
        .then(|| format!("faces {}", port.partner));
    let facts = [
        facing,
        classes("needs", &port.needs),
        classes("gives", &port.gives),
        Some(peers),
        batched,
    ];
    format!("{}: {}", port.name, Vec::from_iter(facts.into_iter().flatten()).join("; "))
}

fn parameter(field: &Field, head: String) -> String {
    let need = match (&field.default, &field.shape) {
        (Some(default), _) => Some(format!("default {default}")),
        (None, Shape::Optional(_)) => None,
        (None, _) => Some("required".into()),
    };
    let facts = [Some(head), field.range(|bound| bound.to_string()), need];
    Vec::from_iter(facts.into_iter().flatten()).join("; ")
}

/// Each parameter's line and doc. A list of tables is followed by their keys, and a choice by its
/// cases, if those have docs.
fn parameters<'a>(prefix: &str, fields: &'a [Field], lines: &mut Vec<(String, &'a str)>) {
    for field in fields {
        let name = format!("{prefix}{}", field.name);
        let (inner, place, kind) = match &field.shape {
            Shape::Sequence(item) => (Some(&**item), "N", "a list of tables"),
            Shape::Table(item) if !prefix.is_empty() => (Some(&**item), "NAME", "named tables"),
            _ => (None, "", ""),
        };
        match inner {
            Some(Shape::Group(keys)) if keys.iter().all(|key| !key.doc.is_empty()) => {
                lines.push((parameter(field, format!("{name}: {kind}")), &field.doc));
                parameters(&format!("{name}.{place}."), keys, lines);
            }
            _ => lines.push((parameter(field, format!("{prefix}{field}")), &field.doc)),
        }
        let shape = if let Shape::Optional(inner) = &field.shape { inner } else { &field.shape };
        if let Shape::Choice(cases) = shape {
            let described = cases.iter().filter(|case| !case.doc.is_empty());
            lines.extend(described.map(|case| (format!("{name} = {case}"), &*case.doc)));
        }
    }
}

fn terms(label: &Label) -> Vec<(String, &'static str)> {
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
    lines.into_iter().flatten().map(|line| (line, "")).collect()
}

pub(super) fn listing(name: &str, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
    let listing = Library::new(access, None).list(name)?;
    let hidden =
        || Error::new(format!("the terms of {name} give no right to view it"), "ask its owner");
    model(name, &listing.descriptor.ok_or_else(hidden)?, out)?;
    Ok(section("Package", listing.label.iter().flat_map(terms).collect(), out)?)
}

fn model(name: &str, model: &Descriptor, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "{} is a model of type `{}`.", printable(name), model.model_type)?;
    model.doc.lines().try_for_each(|line| writeln!(out, "{}", printable(line)))?;
    section("Ports", model.ports.iter().map(|p| (port(model, p), &*p.doc)).collect(), out)?;
    let classes = model.classes.iter().map(|class| {
        let parent =
            class.parent.map(|parent| format!(" extends {}", model.classes[parent as usize].name));
        let fields = Shape::Group(class.fields.clone());
        (format!("{}{} {fields}", class.name, parent.unwrap_or_default()), &*class.doc)
    });
    section("Entity classes", classes.collect(), out)?;
    let mut lines = Vec::new();
    parameters("", &model.parameters, &mut lines);
    section("Parameters", lines, out)?;
    let measures = model.measures.iter().map(|measure| {
        let unit = match measure.unit {
            Unit::Number => "",
            Unit::Duration => ": duration",
            Unit::Rate => ": rate",
            Unit::SquaredDuration => ": squared duration",
        };
        (format!("{}{unit}", measure.name), &*measure.doc)
    });
    section("Measures", measures.collect(), out)
}
