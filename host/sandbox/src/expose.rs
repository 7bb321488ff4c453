//! Rewrites a core module to export all its state, or refuses state that a snapshot would miss.

use wasm_encoder::{CustomSection, ExportKind, ExportSection, RawSection, SectionId};
use wasmparser::{FunctionBody, Operator, Parser, Payload, TypeRef, ValType};

use crate::LoadError;

/// What the names of the added exports begin with.
pub(crate) const STATE: &str = "hermis:state/";

/// The sections that may follow the exports.
const AFTER_EXPORTS: [SectionId; 5] =
    [SectionId::Start, SectionId::Element, SectionId::DataCount, SectionId::Code, SectionId::Data];

/// The module with an export for each memory and mutable global that it defines.
pub(crate) fn expose(module: &[u8]) -> Result<Vec<u8>, LoadError> {
    let mut out = wasm_encoder::Module::new();
    let (mut exports, mut written) = (ExportSection::new(), false);
    let (mut memories, mut globals) = (0, 0);
    let mut symbols = Vec::new();
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        match &payload {
            Payload::ImportSection(section) => {
                for import in section.clone().into_imports() {
                    match import?.ty {
                        TypeRef::Memory(_) => memories += 1,
                        TypeRef::Global(_) => globals += 1,
                        _ => {}
                    }
                }
            }
            Payload::MemorySection(section) => {
                for memory in section.clone() {
                    if memory?.shared {
                        return Err(LoadError::Unsupported("a shared memory".into()));
                    }
                    let name = format!("{STATE}memory{memories}");
                    exports.export(&name, ExportKind::Memory, memories);
                    memories += 1;
                }
            }
            Payload::GlobalSection(section) => {
                for global in section.clone() {
                    let ty = global?.ty;
                    if ty.mutable && matches!(ty.content_type, ValType::Ref(_)) {
                        return Err(LoadError::Unsupported("a mutable reference global".into()));
                    }
                    if ty.mutable {
                        let name = format!("{STATE}global{globals}");
                        exports.export(&name, ExportKind::Global, globals);
                    }
                    globals += 1;
                }
            }
            Payload::ExportSection(section) => {
                for export in section.clone() {
                    let export = export?;
                    if export.name.starts_with(STATE) {
                        return Err(LoadError::Unsupported(format!(
                            "the reserved export name `{STATE}`"
                        )));
                    }
                    exports.export(export.name, export.kind.into(), export.index);
                }
                continue;
            }
            Payload::CodeSectionEntry(body) => check_code(body)?,
            Payload::CustomSection(section) => {
                // Backtraces need these. Their offsets count from the code section, which stays whole.
                if section.name() == "name" || section.name().starts_with(".debug_") {
                    symbols.push(CustomSection {
                        name: section.name().into(),
                        data: section.data().into(),
                    });
                }
                continue;
            }
            _ => {}
        }
        let section = payload.as_section();
        let late = |(id, _): &(u8, _)| AFTER_EXPORTS.iter().any(|late| *late as u8 == *id);
        if !written && (section.as_ref().is_some_and(late) || matches!(payload, Payload::End(_))) {
            out.section(&exports);
            written = true;
        }
        if let Some((id, range)) = section {
            out.section(&RawSection { id, data: &module[range] });
        }
    }
    for section in &symbols {
        out.section(section);
    }
    Ok(out.finish())
}

fn check_code(body: &FunctionBody<'_>) -> Result<(), LoadError> {
    for operator in body.get_operators_reader()? {
        let name = match operator? {
            Operator::TableSet { .. } => "table.set",
            Operator::TableGrow { .. } => "table.grow",
            Operator::TableFill { .. } => "table.fill",
            Operator::TableCopy { .. } => "table.copy",
            Operator::TableInit { .. } => "table.init",
            Operator::ElemDrop { .. } => "elem.drop",
            Operator::DataDrop { .. } => "data.drop",
            _ => continue,
        };
        return Err(LoadError::Unsupported(format!("the instruction `{name}`")));
    }
    Ok(())
}
