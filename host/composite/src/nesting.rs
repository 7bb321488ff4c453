//! Flattens a composite that is used as a model: its federates and links join those of the outer
//! composite.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::document::{DocumentNode, Entry, Value};
use crate::inputs::ReadContext;
use crate::model_source::{BUNDLED_COMPOSITE, FindModel, Found, NamedBundle, PathOrigin};
use crate::overrides::Change;
use crate::{Error, ModelSource, federates, format, network_tables};

/// The most nested composites in all. Without a limit, a few small files could ask for very many.
const MAX_NESTED: usize = 20_000;
/// The keys that a nested composite's federates inherit from its table in the outer composite.
const INHERITED_KEYS: [&str; 4] = ["node", "rollback", "speculative-messages", "pool"];

pub(crate) struct Flattener<'a, 'f> {
    pub(crate) context: ReadContext<'a>,
    pub(crate) find: &'a mut FindModel<'f>,
    pub(crate) max_depth: usize,
    pub(crate) nested_count: usize,
}

/// The entries of `[export.ports]` or `[export.params]`.
pub(crate) fn exported(root: &DocumentNode, kind: &str) -> Result<BTreeMap<String, Entry>, Error> {
    let Some(export) = root.get("export") else { return Ok(BTreeMap::new()) };
    export.allow_only("`[export]`", "key", &["type", "doc", "ports", "params"])?;
    export.read_or(kind, BTreeMap::new(), |table| table.entries().cloned())
}

/// Records where the relative paths in a document start from.
fn set_origin(node: &DocumentNode, origin: &PathOrigin) {
    node.location.source.origin.get_or_init(|| origin.clone());
    match &node.value {
        Value::List(items) => items.iter().for_each(|item| set_origin(item, origin)),
        Value::Table(entries) => entries.values().for_each(|entry| set_origin(&entry.node, origin)),
        _ => {}
    }
}

fn links_of(root: &mut DocumentNode) -> Result<&mut Vec<DocumentNode>, Error> {
    let empty = Entry {
        key_location: root.location.clone(),
        node: DocumentNode { value: Value::List(Vec::new()), location: root.location.clone() },
    };
    let links = &mut root.entries_mut()?.entry("link".into()).or_insert(empty).node;
    let not_a_list = links.expected("a list of links", "[[link]], with two brackets");
    if let Value::List(links) = &mut links.value { Ok(links) } else { Err(not_a_list) }
}

/// Prefixes the federates' names under `keys` with the name of their nested composite.
fn qualify(table: &mut DocumentNode, keys: &[&str], scope: &str) -> Result<(), Error> {
    for (_, Entry { node, .. }) in
        table.entries_mut()?.iter_mut().filter(|(key, _)| keys.contains(&key.as_str()))
    {
        if let Some(name) = node.text().ok().filter(|name| name.parse::<f64>().is_err()) {
            node.value = Value::Text(format!("{scope}/{name}"));
        }
    }
    Ok(())
}

impl Flattener<'_, '_> {
    /// Reads the document of a model, if the model is a composite.
    pub(crate) fn open(
        &mut self,
        source: &ModelSource,
        outer: Option<&PathOrigin>,
    ) -> Result<Option<DocumentNode>, Error> {
        let name = source.to_string();
        let bundle = outer.and_then(|origin| origin.bundle.clone());
        let (bytes, origin) = match source {
            ModelSource::File(path) if source.is_composite() => (
                self.context.inputs.read(path)?.bytes,
                PathOrigin { folder: path.parent().unwrap_or(path).into(), bundle: None },
            ),
            ModelSource::Bundled(file) if source.is_composite() => {
                let path = PathBuf::from(
                    &name[bundle.as_ref().map_or(0, |bundle| bundle.name.len() + 1)..],
                );
                (
                    file.bytes.clone(),
                    PathOrigin { folder: path.parent().unwrap_or(&path).into(), bundle },
                )
            }
            _ => match (self.find)(source)? {
                Found::Model(_) => return Ok(None),
                Found::Bundle(files) => {
                    let bytes = files.get(BUNDLED_COMPOSITE).cloned().unwrap_or_default();
                    let bundle = Some(NamedBundle { name: name.clone(), files });
                    (bytes, PathOrigin { folder: PathBuf::new(), bundle })
                }
            },
        };
        let mut root = DocumentNode::read(&name, &bytes)?;
        format::check_keys(&root)?;
        set_origin(&root, &origin);
        network_tables::expand(&mut root, self.context)?;
        set_origin(&root, &origin);
        if root.get("export").is_none() {
            let help =
                "give it a table `[export]`, with the `ports` and `params` that others may use";
            return Err(Error::new(format!("{name} is a composite that exports nothing"), help));
        }
        Ok(Some(root))
    }

    /// Applies to a nested composite the parameters in its table in the outer composite.
    fn configure(inner: &mut DocumentNode, name: &str, table: &DocumentNode) -> Result<(), Error> {
        table.allow_only(&format!("`{name}`"), "key", &federates::KEYS)?;
        if let Some(count) = table.get("count") {
            return Err(count.location.error(
                "a nested composite cannot be a group",
                "give each copy a table of its own",
            ));
        }
        let offered = exported(inner, "params")?;
        let Some(given) = table.get("params") else { return Ok(()) };
        given.allow_only(
            &format!("`{name}`"),
            "parameter",
            &Vec::from_iter(offered.keys().map(String::as_str)),
        )?;
        for (key, Entry { node, .. }) in given.entries()? {
            for target in offered[key].node.items() {
                Change::new(target.text()?, target.location.clone(), node.clone()).apply(inner)?;
            }
        }
        Ok(())
    }

    /// Replaces each federate that is a composite by that composite's federates, under qualified
    /// names.
    pub(crate) fn flatten(&mut self, root: &mut DocumentNode, depth: usize) -> Result<(), Error> {
        let mut scopes = BTreeMap::new();
        for (name, Entry { node: table, .. }) in
            root.get("federate").map(DocumentNode::entries).transpose()?.into_iter().flatten()
        {
            let Some(model) = table.get("model") else { continue };
            let source = model.model(self.context.folder)?;
            let opened = self
                .open(&source, PathOrigin::of(model))
                .map_err(|error| error.at(&model.location))?;
            let Some(mut inner) = opened else { continue };
            self.nested_count += 1;
            if depth == self.max_depth || self.nested_count > MAX_NESTED {
                let help = format!(
                    "they may go {} deep, as `limits.nesting` says, and be {MAX_NESTED} in all; does {source} hold itself?",
                    self.max_depth
                );
                return Err(model.location.error("too many composites are nested", help));
            }
            Self::configure(&mut inner, name, table)?;
            self.flatten(&mut inner, depth + 1)?;
            scopes.insert(name.clone(), inner);
        }
        if scopes.is_empty() {
            return Ok(());
        }
        let mut ends = Vec::new();
        for (key, Entry { node, .. }) in root.entries_mut()? {
            match (key.as_str(), &mut node.value) {
                ("link", Value::List(links)) => {
                    let entries = links.iter_mut().flat_map(DocumentNode::entries_mut).flatten();
                    ends.extend(
                        entries
                            .filter(|(key, _)| ["from", "to"].contains(&key.as_str()))
                            .map(|(_, end)| &mut end.node),
                    );
                }
                ("export", Value::Table(export)) => {
                    let ports = export
                        .get_mut("ports")
                        .into_iter()
                        .flat_map(|ports| ports.node.entries_mut());
                    ends.extend(ports.flat_map(BTreeMap::values_mut).map(|end| &mut end.node));
                }
                _ => {}
            }
        }
        ends.into_iter().try_for_each(|end| redirect(end, &scopes))?;
        scopes.into_iter().try_for_each(|(name, inner)| merge(root, &name, inner))
    }
}

/// If a link's end names an exported port, makes it name the inner port that is exported.
fn redirect(end: &mut DocumentNode, scopes: &BTreeMap<String, DocumentNode>) -> Result<(), Error> {
    let Some((scope, port)) = end.text()?.split_once('.') else { return Ok(()) };
    let Some(inner) = scopes.get(scope) else { return Ok(()) };
    let ports = exported(inner, "ports")?;
    let unknown = || {
        Error::unknown(
            format!("`{scope}` exports no port `{port}`"),
            port,
            "its ports",
            ports.keys().map(String::as_str),
        )
    };
    let inner_port = ports.get(port).ok_or_else(|| unknown().at(&end.location))?;
    end.value = Value::Text(format!("{scope}/{}", inner_port.node.text()?));
    Ok(())
}

/// Moves a nested composite's federates and links into the outer composite.
fn merge(root: &mut DocumentNode, scope: &str, mut inner: DocumentNode) -> Result<(), Error> {
    for mut link in std::mem::take(links_of(&mut inner)?) {
        qualify(&mut link, &["from", "to", "via"], scope)?;
        links_of(root)?.push(link);
    }
    let location = root.location.clone();
    let all = root.get_or_insert_path(&["federate"], &location)?.entries_mut()?;
    let outer = all.remove(scope).expect("it was found there");
    for (name, mut entry) in
        std::mem::take(inner.get_or_insert_path(&["federate"], &location)?.entries_mut()?)
    {
        qualify(&mut entry.node, &["count"], scope)?;
        let inherited =
            outer.node.entries()?.iter().filter(|(key, _)| INHERITED_KEYS.contains(&key.as_str()));
        entry
            .node
            .entries_mut()?
            .extend(inherited.map(|(key, value)| (key.clone(), value.clone())));
        let name = format!("{scope}/{name}");
        if let Some(duplicate) = all.insert(name.clone(), entry) {
            return Err(duplicate
                .key_location
                .error(format!("two federates are named `{name}`"), "rename one"));
        }
    }
    Ok(())
}
