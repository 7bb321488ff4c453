//! What a composite looks like from outside, as a model.

use std::path::Path;

use hermis_descriptor::{Class, Descriptor, Field, Port, Shape};
use hermis_topology::FederateId;

use crate::document::{DocumentNode, Entry};
use crate::federates::{self, FederateGroup};
use crate::inputs::ReadContext;
use crate::link_ends::LinkEnd;
use crate::model_source::Found;
use crate::nesting::{Flattener, exported};
use crate::warnings::Warnings;
use crate::{Error, Experiment, Inputs, ModelSource, links, overrides};

/// Returns the index of a model's class in `all`, after adding the class and its ancestors if they
/// are new.
fn add_class(all: &mut Vec<Class>, model: &Descriptor, class: u32) -> u32 {
    let original = &model.classes[class as usize];
    let class = Class {
        parent: original.parent.map(|parent| add_class(all, model, parent)),
        ..original.clone()
    };
    let index = all.iter().position(|known| *known == class).unwrap_or(all.len());
    all.extend((index == all.len()).then_some(class));
    index as u32
}

/// The field of an exported parameter that sets `target`. A key of a link, a `count` or a part of a
/// parameter has no declared field, so it appears as optional text.
fn exported_parameter(
    name: &str,
    target: &DocumentNode,
    root: &DocumentNode,
    groups: &[FederateGroup],
) -> Result<Field, Error> {
    let path = overrides::full_path(target.text()?);
    let declared = match &Vec::from_iter(path.iter().map(String::as_str))[..] {
        ["federate", federate, "params", key, rest @ ..] => match groups
            .iter()
            .find(|group| group.name == *federate)
        {
            Some(group) => {
                let all = &group.descriptor.parameters;
                let message = format!("`{federate}` has no parameter `{key}`");
                let unknown = || {
                    Error::unknown(
                        message,
                        key,
                        "its parameters",
                        all.iter().map(|field| &*field.name),
                    )
                    .at(&target.location)
                };
                Some(all.iter().find(|field| field.name == *key).ok_or_else(unknown)?)
                    .filter(|_| rest.is_empty())
            }
            None if groups.iter().any(|group| group.name.starts_with(&format!("{federate}/"))) => {
                None
            }
            None => {
                return Err(federates::unknown(federate, groups.iter().map(|group| &*group.name))
                    .at(&target.location));
            }
        },
        ["federate" | "link", _, _, ..] => None,
        _ => return Err(target.expected("a key of a federate or a link", "\"shop.initial\"")),
    };
    let doc = format!("The value of `{}`.", target.text()?);
    let as_text = || Field { doc, ..Field::new(name, Shape::Optional(Shape::Text.into())) };
    let mut field =
        declared.map_or_else(as_text, |field| Field { name: name.into(), ..field.clone() });
    if let Some(written) =
        path.iter().try_fold(root, |node, key| node.get(key)).filter(|_| declared.is_some())
    {
        let text = &written.location.source.text[written.location.span.clone()];
        field.default = Some(text.into());
    }
    Ok(field)
}

/// What a model says about itself. A composite's descriptor has its exported ports and parameters,
/// and its federates' measures. The whole composite is checked first.
///
/// # Errors
///
/// Returns the first mistake, or an error from `find`.
pub fn interface(
    source: &ModelSource,
    inputs: &Inputs,
    mut find: impl FnMut(&ModelSource) -> Result<Found, Error>,
) -> Result<Descriptor, Error> {
    let path = Path::new("");
    let warnings = Warnings::default();
    let mut flattener = Flattener {
        context: ReadContext {
            folder: path,
            inputs,
            start: None,
            until: None,
            warnings: &warnings,
        },
        find: &mut find,
        nested_count: 0,
        max_depth: crate::limits::MAX_DEPTH,
    };
    let Some(mut root) = flattener.open(source, None)? else {
        let Found::Model(descriptor) = find(source)? else { unreachable!("it is no composite") };
        return Ok(Descriptor::clone(&descriptor));
    };
    flattener.flatten(&mut root, 0)?;
    let start = root.read_or("experiment", None, Experiment::start_of)?;
    let context = ReadContext { folder: path, inputs, start, until: None, warnings: &warnings };
    let groups = root.read_or("federate", Vec::new(), |tables| {
        federates::read(tables, context, federates::MAX_FEDERATES, &mut find)
    })?;
    let ports = exported(&root, "ports")?;
    let ends = ports
        .values()
        .map(|entry| LinkEnd::read(&entry.node, &groups))
        .collect::<Result<Vec<_>, _>>()?;
    let (topology, _) = links::read(root.get("link"), &groups, &ends)?;

    let export = root.get("export").expect("it has been opened");
    let model_type = export.require("`[export]`", "type", "\"plant\"")?.text()?.into();
    let doc = export.read_or("doc", String::new(), |node| Ok(node.text()?.into()))?;
    let mut model = Descriptor { model_type, doc, ..Descriptor::default() };
    for (name, end) in ports.keys().zip(&ends) {
        let inner = &*end.group.descriptor;
        let index = end.endpoint.port as usize;
        let port = &inner.ports[index];
        let inner_peers = topology.peers(FederateId(end.endpoint.federates.start))[index];
        let [needs, gives] = [&port.needs, &port.gives].map(|side| {
            side.iter().map(|class| add_class(&mut model.classes, inner, *class)).collect()
        });
        let min_peers = port.min_peers.saturating_sub(inner_peers);
        let max_peers = port.max_peers.map(|max| max.saturating_sub(inner_peers));
        model.ports.push(Port {
            name: name.clone(),
            needs,
            gives,
            min_peers,
            max_peers,
            ..port.clone()
        });
    }
    for (name, Entry { node, .. }) in exported(&root, "params")? {
        let fields =
            node.items().iter().map(|target| exported_parameter(&name, target, &root, &groups));
        model.parameters.extend(fields.collect::<Result<Vec<_>, _>>()?.into_iter().take(1));
    }
    for measure in groups.iter().flat_map(|group| &group.descriptor.measures) {
        if model.measures.iter().all(|known| known.name != measure.name) {
            model.measures.push(measure.clone());
        }
    }
    model.validate().map_err(|invalid| export.location.error(invalid.0, "rename it"))?;
    Ok(model)
}
