//! Rewrites a core module so that it exports all its state and makes its [NaNs](crate::nan)
//! canonical, and refuses a module with state that a snapshot would miss.

use wasm_encoder::{CodeSection, CustomSection, ExportKind, ExportSection, RawSection, SectionId};
use wasmparser::{
    FunctionBody, Operator, Parser, Payload, TypeRef, ValType, ValidPayload, Validator,
};

use crate::LoadError;
use crate::nan::CheckedBody;

/// The prefix of the names of the added exports.
pub(crate) const STATE_EXPORT_PREFIX: &str = "hermis:state/";

/// The sections that may follow the exports.
const AFTER_EXPORTS: [SectionId; 5] =
    [SectionId::Start, SectionId::Element, SectionId::DataCount, SectionId::Code, SectionId::Data];

/// Returns the module with an added export for each memory and mutable global that it defines, and
/// with its checks for NaNs.
pub(crate) fn rewrite(module: &[u8]) -> Result<Vec<u8>, LoadError> {
    let mut rewritten = wasm_encoder::Module::new();
    let mut exports = ExportSection::new();
    let mut has_written_exports = false;
    let mut memories = 0;
    let mut globals = 0;
    let mut name_section = None;
    let mut validator = Validator::new();
    let mut code = CodeSection::new();
    let mut function_count = 0;
    for payload in Parser::new(0).parse_all(module) {
        let payload = payload?;
        if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
            check_code(&body)?;
            code.raw(
                &CheckedBody::new(&body, &mut function.into_validator(Default::default()))?.bytes,
            );
            if code.len() == function_count {
                rewritten.section(&code);
            }
            continue;
        }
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
                    let name = format!("{STATE_EXPORT_PREFIX}memory{memories}");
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
                        let name = format!("{STATE_EXPORT_PREFIX}global{globals}");
                        exports.export(&name, ExportKind::Global, globals);
                    }
                    globals += 1;
                }
            }
            Payload::ExportSection(section) => {
                for export in section.clone() {
                    let export = export?;
                    if export.name.starts_with(STATE_EXPORT_PREFIX) {
                        return Err(LoadError::Unsupported(format!(
                            "the reserved export name `{STATE_EXPORT_PREFIX}`"
                        )));
                    }
                    exports.export(export.name, export.kind.into(), export.index);
                }
                continue;
            }
            Payload::CodeSectionStart { count, .. } => function_count = *count,
            Payload::CustomSection(section) => {
                // Backtraces need the names of the functions.
                if section.name() == "name" {
                    name_section =
                        Some(CustomSection { name: "name".into(), data: section.data().into() });
                }
                continue;
            }
            _ => {}
        }
        let section = payload.as_section();
        let follows_exports =
            |(id, _): &(u8, _)| AFTER_EXPORTS.iter().any(|later| *later as u8 == *id);
        if !has_written_exports
            && (section.as_ref().is_some_and(follows_exports) || matches!(payload, Payload::End(_)))
        {
            rewritten.section(&exports);
            has_written_exports = true;
        }
        if let Some((id, range)) = section.filter(|(id, _)| *id != SectionId::Code as u8) {
            rewritten.section(&RawSection { id, data: &module[range] });
        }
    }
    if let Some(section) = &name_section {
        rewritten.section(section);
    }
    Ok(rewritten.finish())
}

/// Refuses the instructions that change tables or segments, because a snapshot does not hold those.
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
