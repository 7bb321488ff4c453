//! `[[site-table]]` and `[[link-table]]`: a federate or a link for each row of a file.

use crate::data::Table;
use crate::document::{Entry, Node, Value};
use crate::inputs::Folder;
use crate::{Error, federates, links};

pub(crate) const KEYS: [&str; 2] = ["site-table", "link-table"];
const PORTS: [(&str, &str); 2] = [("from", "supplier"), ("to", "customer")];

/// Each row as a table, from the spec's own keys of some names and then the row's cells. `path`
/// says where a column's cells go.
fn rows(
    spec: &Node,
    folder: Folder<'_>,
    (required, shared): (&[&str], &[&str]),
    path: impl Fn(&str) -> String,
) -> Result<Vec<Node>, Error> {
    spec.only(
        "a table from a file",
        "key",
        &[&Table::KEYS[..], &["columns", "ignore"], shared].concat(),
    )?;
    let renamed = spec.get("columns").map(Node::entries).transpose()?;
    let name = |key: &str| match renamed.and_then(|renamed| renamed.get(key)) {
        Some(entry) => (entry.node.as_written(), &entry.node.place),
        None => (key.into(), &spec.place),
    };
    let names = Vec::from_iter(required.iter().map(|key| name(key).0));
    let mut table = Table::with_columns(spec, folder, &names, name(required[0]).1)?;
    let mut keys = Vec::from_iter(table.headings().iter().map(|heading| heading.key.clone()));
    for key in required.iter().copied().chain(renamed.into_iter().flatten().map(|(key, _)| &**key))
    {
        let (name, place) = name(key);
        keys[table.require(&name, place)?] = key.into();
    }
    for node in spec.get("ignore").map_or(&[][..], Node::items) {
        keys[table.require(&node.as_written(), &node.place)?].clear();
    }
    // A column that only picks rows is no key.
    for (name, entry) in spec.get("where").map(Node::entries).transpose()?.into_iter().flatten() {
        let key = &mut keys[table.require(name, &entry.key)?];
        if !required.contains(&&**key) && !shared.contains(&&**key) {
            key.clear();
        }
    }
    let wanted = Vec::from_iter((0..keys.len()).filter(|column| !keys[*column].is_empty()));
    if let Some(twice) = wanted.iter().find(|column| keys[..**column].contains(&keys[**column])) {
        let message = format!("two columns are named `{}`", keys[*twice]);
        return Err(table.headings()[*twice].place.error(message, "rename one"));
    }
    table.read(spec, folder, &wanted)?;
    // A whole comes before its parts, so that `policy.max` can change a `policy`.
    let mut columns = Vec::from_iter(wanted.iter().enumerate());
    columns.sort_by_key(|(_, column)| &keys[**column]);

    let mut usual = spec.entries()?.clone();
    usual.retain(|key, _| shared.contains(&&**key));
    let row = |row| {
        let mut node = Node { value: Value::Table(usual.clone()), place: table.row(row) };
        for &(index, column) in &columns {
            let (cell, key) = (table.cell(row, index), &keys[*column]);
            if !cell.text()?.is_empty() {
                let place = &table.headings()[*column].place;
                *node.slot(&Vec::from_iter(path(key).split('.')), place)? = cell.structured()?;
            } else if required.contains(&&**key) {
                return Err(cell.place.error(format!("`{key}` has no value here"), "fill it in"));
            }
        }
        Ok(node)
    };
    (0..table.len()).map(row).collect()
}

/// A name in a table may have spaces, which stand for dashes.
fn name(node: &Node) -> Result<String, Error> {
    Ok(Vec::from_iter(node.text()?.split_whitespace()).join("-"))
}

fn add_sites(root: &mut Node, spec: &Node, folder: Folder<'_>) -> Result<(), Error> {
    let is_own = |key: &str| {
        key == "name" || federates::KEYS.contains(&key.split('.').next().unwrap_or(key))
    };
    let path = |key: &str| if is_own(key) { key.into() } else { format!("params.{key}") };
    for mut site in rows(spec, folder, (&["name"], &federates::KEYS), path)? {
        let cell = site.entries_mut()?.remove("name").expect("each row has one").node;
        let (name, key) = (name(&cell)?, cell.place.clone());
        let all = root.slot(&["federate"], &spec.place)?.entries_mut()?;
        if all.insert(name.clone(), Entry { key, node: site }).is_some() {
            return Err(cell
                .place
                .error(format!("two federates are named `{name}`"), "rename one"));
        }
    }
    Ok(())
}

fn add_links(root: &mut Node, spec: &Node, folder: Folder<'_>) -> Result<(), Error> {
    let keys = [&links::KEYS[2..], &["from-port", "to-port"]].concat();
    let mut links = rows(spec, folder, (&["from", "to"], &keys), str::to_owned)?;
    for link in &mut links {
        let entries = link.entries_mut()?;
        for (end, usual) in PORTS {
            let port =
                entries.remove(&format!("{end}-port")).map(|port| name(&port.node)).transpose()?;
            let node = &mut entries.get_mut(end).expect("each row has both ends").node;
            let (site, port) = (name(node)?, port.as_deref().unwrap_or(usual));
            node.value =
                Value::Text(if site.contains('.') { site } else { format!("{site}.{port}") });
        }
        if let Some(via) = entries.get_mut("via") {
            via.node.value = Value::Text(name(&via.node)?);
        }
    }
    let none = Node { value: Value::List(Vec::new()), place: spec.place.clone() };
    let all = root
        .entries_mut()?
        .entry("link".into())
        .or_insert(Entry { key: spec.place.clone(), node: none });
    match &mut all.node.value {
        Value::List(all) => all.extend(links),
        _ => return Err(all.node.expected("a list of links", "[[link]], with two brackets")),
    }
    Ok(())
}

/// Puts the rows among the composite's federates, and after its links.
pub(crate) fn expand(root: &mut Node, folder: Folder<'_>) -> Result<(), Error> {
    for (key, add) in KEYS.into_iter().zip([add_sites, add_links]) {
        for spec in root.get(key).map_or(Vec::new(), |specs| specs.items().to_vec()) {
            add(root, &spec, folder)?;
        }
    }
    Ok(())
}
