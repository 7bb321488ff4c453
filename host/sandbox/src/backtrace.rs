//! Says where in its source a guest trapped, if the guest's build has kept names and line numbers.

use std::num::NonZeroUsize;

use wasmtime::{FrameInfo, FrameSymbol, WasmBacktrace};

/// The number of innermost frames that are captured.
pub(crate) const MAX_FRAMES: NonZeroUsize = NonZeroUsize::new(16).unwrap();
/// Names come from the guest, so a line is cut to this many characters.
const MAX_LINE_LENGTH: usize = 200;

fn line_of_symbol(symbol: &FrameSymbol, function: Option<&str>) -> Option<String> {
    let name = demangled(symbol.name().or(function)?);
    // Only the file's name is shown, because the folders would reveal details of the vendor's
    // machine.
    let file = symbol.file().and_then(|path| path.rsplit(['/', '\\']).next());
    Some(match file.zip(symbol.line()) {
        Some((file, line)) => format!("{name} ({file}:{line})"),
        None => name,
    })
}

fn demangled(name: &str) -> String {
    format!("{:#}", rustc_demangle::demangle(name))
}

/// One frame stands for several calls where the compiler has inlined them.
fn lines_of_frame(frame: &FrameInfo) -> Vec<String> {
    match frame.symbols() {
        [] => Vec::from_iter(frame.func_name().map(demangled)),
        symbols => {
            symbols.iter().filter_map(|symbol| line_of_symbol(symbol, frame.func_name())).collect()
        }
    }
}

/// Formats one line for each named call, innermost first. Each line begins with a line break.
pub(crate) fn describe(backtrace: &WasmBacktrace) -> String {
    let mut calls = Vec::from_iter(backtrace.frames().iter().flat_map(lines_of_frame));
    calls.dedup();
    let line = |call: &String| {
        String::from_iter("\n  in ".chars().chain(call.chars().take(MAX_LINE_LENGTH)))
    };
    calls.iter().take(2 * MAX_FRAMES.get()).map(line).collect()
}
