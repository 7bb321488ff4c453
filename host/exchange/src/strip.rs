//! Takes names and debug data out of a component. Its code and data stay as they are.

use wasm_encoder::Encode;
use wasmparser::{BinaryReaderError, Parser, Payload};

pub(crate) fn strip(bytes: &[u8]) -> Result<Vec<u8>, BinaryReaderError> {
    // Each module or component that is open, with the id of the section that it will be.
    let mut open = vec![(0, Vec::new())];
    for payload in Parser::new(0).parse_all(bytes) {
        let payload = payload?;
        let is_inner = open.len() > 1;
        let out = &mut open.last_mut().expect("the outermost stays").1;
        match (&payload, payload.as_section()) {
            (Payload::Version { range, .. }, _) => out.extend(&bytes[range.clone()]),
            (Payload::ModuleSection { .. } | Payload::ComponentSection { .. }, Some((id, _))) => {
                open.push((id, Vec::new()))
            }
            (Payload::End(_), _) if is_inner => {
                let (id, inner) = open.pop().expect("there are two");
                let out = &mut open.last_mut().expect("there were two").1;
                out.push(id);
                inner.encode(out);
            }
            (Payload::CustomSection(_), _) | (_, None) => {}
            (_, Some((id, range))) => {
                out.push(id);
                bytes.get(range).unwrap_or_default().encode(out);
            }
        }
    }
    Ok(open.swap_remove(0).1)
}
