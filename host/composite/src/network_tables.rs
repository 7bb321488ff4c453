//! `[[site-table]]` and `[[link-table]]`: a federate or a link for each row of a file.

use crate::data::Table;
use crate::document::{DocumentNode, Entry, Value};
use crate::inputs::ReadContext;
use crate::{Error, federates, links};

pub(crate) const KEYS: [&str; 2] = ["site-table", "link-table"];
const DEFAULT_PORTS: [(&str, &str); 2] = [("from", "supplier"), ("to", "customer")];

/// The keys of the table that each row becomes.
struct RowKeys<'a> {
    /// The keys that must have a column, and a value in every row.
    required: &'a [&'a str],
    /// The keys that the spec may set for all rows.
    shared: &'a [&'a str],
}

/// Reads each row as a table, which has the spec's shared keys and then the row's cells. `path`
/// returns the dotted key under which a column's cells go.
fn read_rows(
    spec: &DocumentNode,
    context: ReadContext<'_>,
    RowKeys { required, shared }: RowKeys<'_>,
    path: impl Fn(&str) -> String,
) -> Result<Vec<DocumentNode>, Error> {
    spec.allow_only(
        "a table from a file",
        "key",
        &[&Table::KEYS[..], &["columns", "ignore"], shared].concat(),
    )?;
    let renamed = spec.get("columns").map(DocumentNode::entries).transpose()?;
    let name = |key: &str| match renamed.and_then(|renamed| renamed.get(key)) {
        Some(entry) => (entry.node.as_written(), &entry.node.location),
        None => (key.into(), &spec.location),
    };
    let names = Vec::from_iter(required.iter().map(|key| name(key).0));
    let mut table = Table::with_columns(spec, context, &names, name(required[0]).1)?;
    let mut keys = Vec::from_iter(table.headings().iter().map(|heading| heading.key.clone()));
    for key in required.iter().copied().chain(renamed.into_iter().flatten().map(|(key, _)| &**key))
    {
        let (name, location) = name(key);
        keys[table.require(&name, location)?] = key.into();
    }
    for node in spec.get("ignore").map_or(&[][..], DocumentNode::items) {
        keys[table.require(&node.as_written(), &node.location)?].clear();
    }
    // A column that is used only to pick rows does not become a key.
    for (name, entry) in
        spec.get("where").map(DocumentNode::entries).transpose()?.into_iter().flatten()
    {
        let key = &mut keys[table.require(name, &entry.key_location)?];
        if !required.contains(&&**key) && !shared.contains(&&**key) {
            key.clear();
        }
    }
    let wanted = Vec::from_iter((0..keys.len()).filter(|column| !keys[*column].is_empty()));
    if let Some(duplicate) = wanted.iter().find(|column| keys[..**column].contains(&keys[**column]))
    {
        let message = format!("two columns are named `{}`", keys[*duplicate]);
        return Err(table.headings()[*duplicate].location.error(message, "rename one"));
    }
    table.read(spec, context, &wanted)?;
    // A whole value comes before its parts, so that `policy.max` can change a `policy`.
    let mut columns = Vec::from_iter(wanted.iter().enumerate());
    columns.sort_by_key(|(_, column)| &keys[**column]);

    let mut defaults = spec.entries()?.clone();
    defaults.retain(|key, _| shared.contains(&&**key));
    let row = |row| {
        let mut node = DocumentNode {
            value: Value::Table(defaults.clone()),
            location: table.row_location(row),
        };
        for &(index, column) in &columns {
            let cell = table.cell(row, index);
            let key = &keys[*column];
            if !cell.text()?.is_empty() {
                let location = &table.headings()[*column].location;
                *node.get_or_insert_path(&Vec::from_iter(path(key).split('.')), location)? =
                    cell.parse_inline_toml()?;
            } else if required.contains(&&**key) {
                return Err(cell
                    .location
                    .error(format!("`{key}` has no value here"), "fill it in"));
            }
        }
        Ok(node)
    };
    (0..table.len()).map(row).collect()
}

/// Reads a name from a table, where spaces stand for dashes.
fn read_name(node: &DocumentNode) -> Result<String, Error> {
    Ok(Vec::from_iter(node.text()?.split_whitespace()).join("-"))
}

fn add_sites(
    root: &mut DocumentNode,
    spec: &DocumentNode,
    context: ReadContext<'_>,
) -> Result<(), Error> {
    let is_federate_key = |key: &str| {
        key == "name" || federates::KEYS.contains(&key.split('.').next().unwrap_or(key))
    };
    let path = |key: &str| if is_federate_key(key) { key.into() } else { format!("params.{key}") };
    let keys = RowKeys { required: &["name"], shared: &federates::KEYS };
    for mut site in read_rows(spec, context, keys, path)? {
        let cell = site.entries_mut()?.remove("name").expect("each row has one").node;
        let name = read_name(&cell)?;
        let all = root.get_or_insert_path(&["federate"], &spec.location)?.entries_mut()?;
        let entry = Entry { key_location: cell.location.clone(), node: site };
        if all.insert(name.clone(), entry).is_some() {
            return Err(cell
                .location
                .error(format!("two federates are named `{name}`"), "rename one"));
        }
    }
    Ok(())
}

fn add_links(
    root: &mut DocumentNode,
    spec: &DocumentNode,
    context: ReadContext<'_>,
) -> Result<(), Error> {
    let shared = [&links::KEYS[2..], &["from-port", "to-port"]].concat();
    let keys = RowKeys { required: &["from", "to"], shared: &shared };
    let mut links = read_rows(spec, context, keys, str::to_owned)?;
    for link in &mut links {
        let entries = link.entries_mut()?;
        for (end, default_port) in DEFAULT_PORTS {
            let port = entries
                .remove(&format!("{end}-port"))
                .map(|port| read_name(&port.node))
                .transpose()?;
            let node = &mut entries.get_mut(end).expect("each row has both ends").node;
            let site = read_name(node)?;
            let port = port.as_deref().unwrap_or(default_port);
            node.value =
                Value::Text(if site.contains('.') { site } else { format!("{site}.{port}") });
        }
        if let Some(via) = entries.get_mut("via") {
            via.node.value = Value::Text(read_name(&via.node)?);
        }
    }
    let empty = DocumentNode { value: Value::List(Vec::new()), location: spec.location.clone() };
    let all = root
        .entries_mut()?
        .entry("link".into())
        .or_insert(Entry { key_location: spec.location.clone(), node: empty });
    match &mut all.node.value {
        Value::List(all) => all.extend(links),
        _ => return Err(all.node.expected("a list of links", "[[link]], with two brackets")),
    }
    Ok(())
}

/// Adds a federate for each row of the site tables. Adds a link for each row of the link tables,
/// after the composite's own links.
pub(crate) fn expand(root: &mut DocumentNode, context: ReadContext<'_>) -> Result<(), Error> {
    for (key, add) in KEYS.into_iter().zip([add_sites, add_links]) {
        for spec in root.get(key).map_or(Vec::new(), |specs| specs.items().to_vec()) {
            add(root, &spec, context)?;
        }
    }
    Ok(())
}
