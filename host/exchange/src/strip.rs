//! Removes names and debug data from a component. The code and the data stay as they are.

use wasm_encoder::Encode;
use wasmparser::{BinaryReaderError, Parser, Payload};

/// A module or component that is being copied.
#[derive(Default)]
struct OpenBinary {
    /// The id of the section that will hold the binary in its parent.
    section_id: u8,
    bytes: Vec<u8>,
}

pub(crate) fn strip(bytes: &[u8]) -> Result<Vec<u8>, BinaryReaderError> {
    let mut stack = vec![OpenBinary::default()];
    for payload in Parser::new(0).parse_all(bytes) {
        let payload = payload?;
        let is_inner = stack.len() > 1;
        let out = &mut stack.last_mut().expect("the outermost binary is never popped").bytes;
        match (&payload, payload.as_section()) {
            (Payload::Version { range, .. }, _) => out.extend(&bytes[range.clone()]),
            (Payload::ModuleSection { .. } | Payload::ComponentSection { .. }, Some((id, _))) => {
                stack.push(OpenBinary { section_id: id, bytes: Vec::new() })
            }
            (Payload::End(_), _) if is_inner => {
                let inner = stack.pop().expect("an inner binary is open");
                let out = &mut stack.last_mut().expect("an inner binary has a parent").bytes;
                out.push(inner.section_id);
                inner.bytes.encode(out);
            }
            (Payload::CustomSection(_), _) | (_, None) => {}
            (_, Some((id, range))) => {
                out.push(id);
                bytes.get(range).unwrap_or_default().encode(out);
            }
        }
    }
    Ok(stack.swap_remove(0).bytes)
}
