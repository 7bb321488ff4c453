//! Puts the federates and links of a composite that is used as a model among its user's.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::document::{Entry, Node, Value};
use crate::inputs::Folder;
use crate::overrides::Change;
use crate::source::{BUNDLED_COMPOSITE, Find, Found, Home};
use crate::{Error, ModelSource, federates, format, network};

/// Nesting lets a few small files ask for very many.
const MAX_NESTED: usize = 20_000;
const CONDUCT: [&str; 3] = ["node", "rollback", "speculative-messages"];

pub(crate) struct Nester<'a, 'f> {
    pub(crate) folder: Folder<'a>,
    pub(crate) find: &'a mut Find<'f>,
    pub(crate) deepest: usize,
    pub(crate) nested: usize,
}

/// The entries of `[export.ports]` or `[export.params]`.
pub(crate) fn exported(root: &Node, kind: &str) -> Result<BTreeMap<String, Entry>, Error> {
    let Some(export) = root.get("export") else { return Ok(BTreeMap::new()) };
    export.only("`[export]`", "key", &["type", "doc", "ports", "params"])?;
    export.or(kind, BTreeMap::new(), |table| table.entries().cloned())
}

fn settle(node: &Node, home: &Home) {
    node.place.source.home.get_or_init(|| home.clone());
    match &node.value {
        Value::List(items) => items.iter().for_each(|item| settle(item, home)),
        Value::Table(entries) => entries.values().for_each(|entry| settle(&entry.node, home)),
        _ => {}
    }
}

fn links_of(root: &mut Node) -> Result<&mut Vec<Node>, Error> {
    let none = Entry {
        key: root.place.clone(),
        node: Node { value: Value::List(Vec::new()), place: root.place.clone() },
    };
    let links = &mut root.entries_mut()?.entry("link".into()).or_insert(none).node;
    let wrong = links.expected("a list of links", "[[link]], with two brackets");
    if let Value::List(links) = &mut links.value { Ok(links) } else { Err(wrong) }
}

/// Puts the name of a federate within that of a nested composite.
fn qualify(table: &mut Node, keys: &[&str], scope: &str) -> Result<(), Error> {
    for (_, Entry { node, .. }) in
        table.entries_mut()?.iter_mut().filter(|(key, _)| keys.contains(&key.as_str()))
    {
        if let Some(name) = node.text().ok().filter(|name| name.parse::<f64>().is_err()) {
            node.value = Value::Text(format!("{scope}/{name}"));
        }
    }
    Ok(())
}

impl Nester<'_, '_> {
    /// The document of a model, if it is a composite.
    pub(crate) fn open(
        &mut self,
        source: &ModelSource,
        outer: Option<&Home>,
    ) -> Result<Option<Node>, Error> {
        let (name, bundle) = (source.to_string(), outer.and_then(|home| home.bundle.clone()));
        let (bytes, home) = match source {
            ModelSource::File(path) if source.is_composite() => (
                self.folder.inputs.read(path)?.1,
                Home { path: path.parent().unwrap_or(path).into(), bundle: None },
            ),
            ModelSource::Bundled(member) if source.is_composite() => {
                let path = PathBuf::from(
                    &name[bundle.as_ref().map_or(0, |(bundle, _)| bundle.len() + 1)..],
                );
                (member.bytes.clone(), Home { path: path.parent().unwrap_or(&path).into(), bundle })
            }
            _ => match (self.find)(source)? {
                Found::Model(_) => return Ok(None),
                Found::Bundle(files) => {
                    let bytes = files.get(BUNDLED_COMPOSITE).cloned().unwrap_or_default();
                    (bytes, Home { path: PathBuf::new(), bundle: Some((name.clone(), files)) })
                }
            },
        };
        let mut root = Node::read(&name, &bytes)?;
        format::check_keys(&root)?;
        settle(&root, &home);
        network::expand(&mut root, self.folder)?;
        settle(&root, &home);
        if root.get("export").is_none() {
            let help =
                "give it a table `[export]`, with the `ports` and `params` that others may use";
            return Err(Error::new(format!("{name} is a composite that exports nothing"), help));
        }
        Ok(Some(root))
    }

    /// Hands a nested composite what its user's table gives it.
    fn configure(inner: &mut Node, name: &str, table: &Node) -> Result<(), Error> {
        table.only(&format!("`{name}`"), "key", &federates::KEYS)?;
        if let Some(count) = table.get("count") {
            return Err(count.place.error(
                "a nested composite cannot be a group",
                "give each copy a table of its own",
            ));
        }
        let (offered, Some(given)) = (exported(inner, "params")?, table.get("params")) else {
            return Ok(());
        };
        given.only(
            &format!("`{name}`"),
            "parameter",
            &Vec::from_iter(offered.keys().map(String::as_str)),
        )?;
        for (key, Entry { node, .. }) in given.entries()? {
            for target in offered[key].node.items() {
                Change::new(target.text()?, target.place.clone(), node.clone()).apply(inner)?;
            }
        }
        Ok(())
    }

    /// Replaces each federate that is a composite by that one's federates, under qualified names.
    pub(crate) fn flatten(&mut self, root: &mut Node, depth: usize) -> Result<(), Error> {
        let mut scopes = BTreeMap::new();
        for (name, Entry { node: table, .. }) in
            root.get("federate").map(Node::entries).transpose()?.into_iter().flatten()
        {
            let Some(model) = table.get("model") else { continue };
            let source = model.model(self.folder.path)?;
            let opened =
                self.open(&source, Home::of(model)).map_err(|error| error.at(&model.place))?;
            let Some(mut inner) = opened else { continue };
            self.nested += 1;
            if depth == self.deepest || self.nested > MAX_NESTED {
                let help = format!(
                    "they may go {} deep, as `limits.nesting` says, and be {MAX_NESTED} in all; does {source} hold itself?",
                    self.deepest
                );
                return Err(model.place.error("too many composites are nested", help));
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
                    let entries = links.iter_mut().flat_map(Node::entries_mut).flatten();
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

/// Has an end that names an exported port name the port behind that.
fn redirect(end: &mut Node, scopes: &BTreeMap<String, Node>) -> Result<(), Error> {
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
    let behind = ports.get(port).ok_or_else(|| unknown().at(&end.place))?;
    end.value = Value::Text(format!("{scope}/{}", behind.node.text()?));
    Ok(())
}

fn merge(root: &mut Node, scope: &str, mut inner: Node) -> Result<(), Error> {
    for mut link in std::mem::take(links_of(&mut inner)?) {
        qualify(&mut link, &["from", "to", "via"], scope)?;
        links_of(root)?.push(link);
    }
    let place = root.place.clone();
    let all = root.slot(&["federate"], &place)?.entries_mut()?;
    let outer = all.remove(scope).expect("it was found there");
    for (name, mut entry) in std::mem::take(inner.slot(&["federate"], &place)?.entries_mut()?) {
        qualify(&mut entry.node, &["count"], scope)?;
        let speculation =
            outer.node.entries()?.iter().filter(|(key, _)| CONDUCT.contains(&key.as_str()));
        entry
            .node
            .entries_mut()?
            .extend(speculation.map(|(key, value)| (key.clone(), value.clone())));
        let name = format!("{scope}/{name}");
        if let Some(twin) = all.insert(name.clone(), entry) {
            return Err(twin.key.error(format!("two federates are named `{name}`"), "rename one"));
        }
    }
    Ok(())
}
