//! Says where in its source a guest trapped, if the guest's build has kept names and line numbers.
//!
//! Line numbers are in DWARF, whose addresses are those of the module before it was rewritten. So a
//! frame's offset is first traced back to that module.

use std::collections::HashMap;
use std::num::NonZeroUsize;

use addr2line::gimli::{self, EndianSlice, LittleEndian};
use wasmparser::{Parser, Payload, ValidPayload, Validator};
use wasmtime::{FrameInfo, Module, WasmBacktrace};

use crate::nan::CheckedBody;

/// The number of innermost frames that are captured.
pub(crate) const MAX_FRAMES: NonZeroUsize = NonZeroUsize::new(16).unwrap();
/// Names come from the guest, so a line is cut to this many characters.
const MAX_LINE_LENGTH: usize = 200;

/// A compiled module that came with line numbers, and its bytes as they came.
pub(crate) struct DebuggableModule {
    compiled: Module,
    original: Box<[u8]>,
}

/// The custom sections of a module, by name.
fn custom_sections(module: &[u8]) -> HashMap<&str, &[u8]> {
    let payloads = Parser::new(0).parse_all(module).map_while(Result::ok);
    let sections = payloads.filter_map(|payload| match payload {
        Payload::CustomSection(section) => Some((section.name(), section.data())),
        _ => None,
    });
    sections.collect()
}

impl DebuggableModule {
    /// Returns `None` if the module has no line numbers.
    pub(crate) fn new(compiled: &Module, original: &[u8]) -> Option<Self> {
        let has_lines = custom_sections(original).contains_key(".debug_line");
        has_lines.then(|| Self { compiled: compiled.clone(), original: original.into() })
    }

    /// The DWARF address of a frame's instruction, which counts from the start of the code section.
    fn address_of(&self, frame: &FrameInfo) -> Option<u64> {
        let mut validator = Validator::new();
        let mut code_start = 0;
        for payload in Parser::new(0).parse_all(&self.original) {
            let payload = payload.ok()?;
            if let Payload::CodeSectionStart { range, .. } = &payload {
                code_start = range.start;
            }
            if let ValidPayload::Func(function, body) = validator.payload(&payload).ok()?
                && function.index == frame.func_index()
            {
                let validator = &mut function.into_validator(Default::default());
                let checked = CheckedBody::new(&body, validator).ok()?;
                return Some((checked.original_offset(frame.func_offset()?)? - code_start) as u64);
            }
        }
        None
    }

    /// One frame stands for several calls where the compiler has inlined them.
    fn lines_of(&self, frame: &FrameInfo) -> Option<Vec<String>> {
        let sections = custom_sections(&self.original);
        let section = |id: gimli::SectionId| {
            let bytes = sections.get(id.name()).copied().unwrap_or_default();
            Ok::<_, gimli::Error>(EndianSlice::new(bytes, LittleEndian))
        };
        let context = addr2line::Context::from_dwarf(gimli::Dwarf::load(section).ok()?).ok()?;
        let mut calls = context.find_frames(self.address_of(frame)?).skip_all_loads().ok()?;
        let calls = std::iter::from_fn(|| calls.next().ok()?).take(2 * MAX_FRAMES.get());
        let lines = calls.filter_map(|call| {
            let name = call.function.as_ref().and_then(|function| function.raw_name().ok());
            let name = demangled(name.as_deref().or(frame.func_name())?);
            // Only the file's name is shown, because the folders would reveal details of the
            // vendor's machine.
            let place = call.location.and_then(|location| {
                Some((location.file?.rsplit(['/', '\\']).next()?, location.line?))
            });
            Some(match place {
                Some((file, line)) => format!("{name} ({file}:{line})"),
                None => name,
            })
        });
        Some(Vec::from_iter(lines)).filter(|lines| !lines.is_empty())
    }
}

fn demangled(name: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(name))
}

/// Formats one line for each named call, innermost first. Each line begins with a line break.
pub(crate) fn describe(backtrace: &WasmBacktrace, modules: &[DebuggableModule]) -> String {
    let lines_of = |frame: &FrameInfo| {
        let module = modules.iter().find(|module| Module::same(&module.compiled, frame.module()));
        let lines = module.and_then(|module| module.lines_of(frame));
        lines.unwrap_or_else(|| Vec::from_iter(frame.func_name().map(demangled)))
    };
    let mut calls = Vec::from_iter(backtrace.frames().iter().flat_map(lines_of));
    calls.dedup();
    let line = |call: &String| {
        String::from_iter("\n  in ".chars().chain(call.chars().take(MAX_LINE_LENGTH)))
    };
    calls.iter().take(2 * MAX_FRAMES.get()).map(line).collect()
}
