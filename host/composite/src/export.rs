//! What a composite looks like from outside, as a model.

use std::path::Path;

use hermis_descriptor::{Class, Descriptor, Field, Port, Shape};
use hermis_topology::FederateId;

use crate::document::{Entry, Node};
use crate::ends::End;
use crate::federates::{self, Group};
use crate::inputs::Folder;
use crate::nesting::{Nester, exported};
use crate::source::Found;
use crate::warnings::Warnings;
use crate::{Error, Experiment, Inputs, ModelSource, links, overrides};

/// The index among `all` of a model's class, which is added if it is new.
fn add_class(all: &mut Vec<Class>, model: &Descriptor, class: u32) -> u32 {
    let own = &model.classes[class as usize];
    let class =
        Class { parent: own.parent.map(|parent| add_class(all, model, parent)), ..own.clone() };
    let index = all.iter().position(|known| *known == class).unwrap_or(all.len());
    all.extend((index == all.len()).then_some(class));
    index as u32
}

/// A key of a link, a `count` or a part of a parameter has no field of its own to show.
fn parameter(name: &str, target: &Node, root: &Node, groups: &[Group]) -> Result<Field, Error> {
    let path = overrides::path(target.text()?);
    let declared = match &Vec::from_iter(path.iter().map(String::as_str))[..] {
        ["federate", federate, "params", key, rest @ ..] => match groups
            .iter()
            .find(|group| group.name == *federate)
        {
            Some(group) => {
                let (all, message) = (
                    &group.descriptor.parameters,
                    format!("`{federate}` has no parameter `{key}`"),
                );
                let unknown = || {
                    Error::unknown(
                        message,
                        key,
                        "its parameters",
                        all.iter().map(|field| &*field.name),
                    )
                    .at(&target.place)
                };
                Some(all.iter().find(|field| field.name == *key).ok_or_else(unknown)?)
                    .filter(|_| rest.is_empty())
            }
            None if groups.iter().any(|group| group.name.starts_with(&format!("{federate}/"))) => {
                None
            }
            None => {
                return Err(federates::unknown(federate, groups.iter().map(|group| &*group.name))
                    .at(&target.place));
            }
        },
        ["federate" | "link", _, _, ..] => None,
        _ => return Err(target.expected("a key of a federate or a link", "\"shop.initial\"")),
    };
    let doc = format!("The value of `{}`.", target.text()?);
    let any = || Field { doc, ..Field::new(name, Shape::Optional(Shape::Text.into())) };
    let mut field = declared.map_or_else(any, |field| Field { name: name.into(), ..field.clone() });
    if let Some(written) =
        path.iter().try_fold(root, |node, key| node.get(key)).filter(|_| declared.is_some())
    {
        let text = &written.place.source.text[written.place.span.clone()];
        field.default = Some(text.into());
    }
    Ok(field)
}

/// What a model says about itself. That of a composite has its exported ports and parameters, and
/// its federates' measures, and comes once all else in it has been checked.
///
/// # Errors
///
/// The first mistake, or an error from `find`.
pub fn interface(
    source: &ModelSource,
    inputs: &Inputs,
    mut find: impl FnMut(&ModelSource) -> Result<Found, Error>,
) -> Result<Descriptor, Error> {
    let (path, warnings) = (Path::new(""), Warnings::default());
    let mut nester = Nester {
        folder: Folder { path, inputs, start: None, until: None, warnings: &warnings },
        find: &mut find,
        nested: 0,
        deepest: crate::limits::MAX_DEPTH,
    };
    let Some(mut root) = nester.open(source, None)? else {
        let Found::Model(descriptor) = find(source)? else { unreachable!("it is no composite") };
        return Ok(Descriptor::clone(&descriptor));
    };
    nester.flatten(&mut root, 0)?;
    let start = root.or("experiment", None, Experiment::start_of)?;
    let folder = Folder { path, inputs, start, until: None, warnings: &warnings };
    let groups = root.or("federate", Vec::new(), |tables| {
        federates::read(tables, folder, federates::MAX_FEDERATES, &mut find)
    })?;
    let ports = exported(&root, "ports")?;
    let ends = ports
        .values()
        .map(|entry| End::read(&entry.node, &groups))
        .collect::<Result<Vec<_>, _>>()?;
    let (topology, _) = links::read(root.get("link"), &groups, &ends)?;

    let export = root.get("export").expect("it has been opened");
    let model_type = export.require("`[export]`", "type", "\"plant\"")?.text()?.into();
    let doc = export.or("doc", String::new(), |node| Ok(node.text()?.into()))?;
    let mut model = Descriptor { model_type, doc, ..Descriptor::default() };
    for (name, end) in ports.keys().zip(&ends) {
        let (inner, index) = (&*end.group.descriptor, end.point.port as usize);
        let (port, taken) =
            (&inner.ports[index], topology.peers(FederateId(end.point.federates.start))[index]);
        let [needs, gives] = [&port.needs, &port.gives].map(|side| {
            side.iter().map(|class| add_class(&mut model.classes, inner, *class)).collect()
        });
        let (min_peers, max_peers) = (
            port.min_peers.saturating_sub(taken),
            port.max_peers.map(|most| most.saturating_sub(taken)),
        );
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
        let fields = node.items().iter().map(|target| parameter(&name, target, &root, &groups));
        model.parameters.extend(fields.collect::<Result<Vec<_>, _>>()?.into_iter().take(1));
    }
    for measure in groups.iter().flat_map(|group| &group.descriptor.measures) {
        if model.measures.iter().all(|known| known.name != measure.name) {
            model.measures.push(measure.clone());
        }
    }
    model.validate().map_err(|invalid| export.place.error(invalid.0, "rename it"))?;
    Ok(model)
}
