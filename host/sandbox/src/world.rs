//! Checks that a file is a valid component of the `federate` world.

use std::sync::LazyLock;

use wasmparser::component_types::{ComponentAnyTypeId, ComponentEntityType, SubtypeCx};
use wasmparser::types::Types;
use wasmparser::{BinaryReaderError, Parser, Payload, ValidPayload, Validator};
use wit_parser::Resolve;

use crate::{LoadError, wasi};

/// The WIT package that models implement.
pub const INTERFACE: &str = "hermis:federate@1.1.0";

/// The versions of that package that a component may have been built with. Each only adds to the
/// one before it.
const VERSIONS: [&str; 2] = ["1.0.0", "1.1.0"];
pub(crate) const HOST: &str = "host";
pub(crate) const POOL_HOST: &str = "pool-host";
const TYPES: &str = "types";
pub(crate) const MODEL: &str = "model";
pub(crate) const POOL: &str = "pool";

/// The names under which a component may import or export one of the package's interfaces, with the
/// newest first.
pub(crate) fn names_of(interface: &str) -> impl Iterator<Item = String> {
    VERSIONS.iter().rev().map(move |version| format!("hermis:federate/{interface}@{version}"))
}

fn newest_name(interface: &str) -> String {
    names_of(interface).next().expect("there is a version")
}

/// A world with everything that a component may import or export.
const FULL_WORLD: &str = "world full { import host; import pool-host; export model; export pool; }";

/// The WIT package, encoded as a component that holds only types.
static PACKAGE: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut resolve = Resolve::new();
    let package =
        resolve.push_str("federate.wit", &[hermis_files::FEDERATE_WIT, FULL_WORLD].concat());
    let encoded = package.and_then(|package| wit_component::encode(&resolve, package));
    encoded.expect("the interface is valid WIT")
});

/// Validates everything except the bodies of functions, which are validated as they are compiled,
/// and returns the component's types.
fn types(validator: &mut Validator, bytes: &[u8]) -> Result<Types, LoadError> {
    let mut outermost = None;
    for payload in Parser::new(0).parse_all(bytes) {
        if let ValidPayload::End(types) = validator.payload(&payload?)? {
            outermost = Some(types);
        }
    }
    outermost.ok_or(LoadError::NotWasm)
}

/// Checks the types of the interfaces of hermis. The types of WASI's functions are checked when
/// they are linked.
fn check_types(bytes: &[u8]) -> Result<(), LoadError> {
    const HAS_WORLD: &str = "the package has the world";
    let mut validator = Validator::new();
    let ours = types(&mut validator, &PACKAGE).expect(HAS_WORLD);
    validator.reset();
    let theirs = types(&mut validator, bytes)?;
    let ComponentEntityType::Type { created: ComponentAnyTypeId::Component(wrapper), .. } =
        ours.component_item_for_export("full").expect(HAS_WORLD).ty
    else {
        unreachable!("{HAS_WORLD}")
    };
    let ComponentEntityType::Component(world) = ours[wrapper].exports[0].ty else {
        unreachable!("{HAS_WORLD}")
    };
    let mut cx = SubtypeCx::new_with_refs(ours.as_ref(), theirs.as_ref());
    let mut fits = Ok(());
    for interface in [HOST, POOL_HOST, TYPES] {
        let given = ours[world].imports[&*newest_name(interface)].ty;
        for wanted in names_of(interface).filter_map(|name| theirs.component_item_for_import(&name))
        {
            fits = fits.and_then(|()| cx.component_entity_type(&given, &wanted.ty, 0));
        }
    }
    cx.swap();
    for interface in [MODEL, POOL] {
        let wanted = ours[world].exports[&*newest_name(interface)].ty;
        for given in names_of(interface).filter_map(|name| theirs.component_item_for_export(&name))
        {
            fits = fits.and_then(|()| cx.component_entity_type(&given.ty, &wanted, 0));
        }
    }
    fits.map_err(|mismatch| LoadError::WrongWorld(mismatch.message().replace('\n', ": ")))
}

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
    let mut imports = Vec::new();
    let mut exports = Vec::new();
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
    if !names_of(MODEL).any(|name| exports.contains(&&*name)) {
        let found = exports.first().map_or("nothing".into(), |name| format!("`{name}`"));
        return Err(LoadError::WrongWorld(format!(
            "it exports {found}, not `{}`",
            newest_name(MODEL)
        )));
    }
    let own = Vec::from_iter([HOST, POOL_HOST, TYPES].into_iter().flat_map(names_of));
    let is_provided = |name: &&str| own.iter().any(|own| own == name) || wasi::provides(name);
    match imports.into_iter().find(|name| !is_provided(name)) {
        Some(name) => Err(LoadError::UnknownImport(name.into())),
        None => check_types(bytes),
    }
}
