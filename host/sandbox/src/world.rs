//! Checks that a file is a valid component of the `federate` world.

use std::sync::LazyLock;

use wasmparser::{BinaryReaderError, Parser, Payload};
use wit_parser::{Resolve, WorldId};

use crate::LoadError;

pub(crate) const HOST: &str = "hermis:federate/host@1.0.0";
pub(crate) const MODEL: &str = "hermis:federate/model@1.0.0";
const TYPES: &str = "hermis:federate/types@1.0.0";

static WORLD: LazyLock<(Resolve, WorldId)> = LazyLock::new(|| {
    let mut resolve = Resolve::new();
    let package = resolve.push_str("federate.wit", include_str!("../../../wit/federate.wit"));
    let world = package.and_then(|package| resolve.select_world(&[package], None));
    (resolve, world.expect("the interface is valid WIT with one world"))
});

/// The sections of a component, without those of the modules and components inside it.
pub(crate) fn sections(
    bytes: &[u8],
) -> impl Iterator<Item = Result<Payload<'_>, BinaryReaderError>> {
    let mut depth = 0;
    Parser::new(0).parse_all(bytes).filter(move |payload| {
        let outermost = depth == 0;
        match payload {
            Ok(Payload::ModuleSection { .. } | Payload::ComponentSection { .. }) => depth += 1,
            Ok(Payload::End(_)) if !outermost => depth -= 1,
            _ => {}
        }
        outermost || payload.is_err()
    })
}

pub(crate) fn check(bytes: &[u8]) -> Result<(), LoadError> {
    if Parser::is_core_wasm(bytes) {
        return Err(LoadError::CoreModule);
    }
    if !Parser::is_component(bytes) {
        return Err(LoadError::NotWasm);
    }
    let (mut imports, mut exports) = (Vec::new(), Vec::new());
    for section in sections(bytes) {
        match section? {
            Payload::ComponentImportSection(section) => {
                for import in section {
                    imports.push(import?.name.name);
                }
            }
            Payload::ComponentExportSection(section) => {
                for export in section {
                    exports.push(export?.name.name);
                }
            }
            _ => {}
        }
    }
    if !exports.contains(&MODEL) {
        let found = exports.first().map_or("nothing".into(), |name| format!("`{name}`"));
        return Err(LoadError::WrongWorld(format!("it exports {found}, not `{MODEL}`")));
    }
    if let Some(name) = imports.into_iter().find(|name| ![HOST, TYPES].contains(name)) {
        return Err(LoadError::UnknownImport(name.into()));
    }
    wit_component::targets(&WORLD.0, WORLD.1, bytes).map_err(|mismatch| match wasmparser::validate(
        bytes,
    ) {
        Err(invalid) => invalid.into(),
        Ok(_) => {
            let text = mismatch.root_cause().to_string();
            let text = text.split(" (at offset").next().unwrap_or_default();
            LoadError::WrongWorld(text.lines().skip(1).collect::<Vec<_>>().join(": "))
        }
    })
}
