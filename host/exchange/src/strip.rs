//! Takes names, debug data and build paths out of a component.

use wasm_encoder::Encode;
use wasmparser::{BinaryReaderError, Parser, Payload};

const SOURCES: [&[u8]; 6] = [b".rs", b".cpp", b".hpp", b".cc", b".c", b".h"];
const ROOTS: [&[u8]; 12] = [
    b"/home/", b"/Users/", b"/root/", b"/tmp/", b"/var/", b"/usr/", b"/opt/", b"/mnt/", b"/srv/",
    b"/build", b"/work", b":\\",
];

fn is_in_path(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || b"/\\:._-+@~".contains(byte) || *byte >= 0x80
}

/// Blanks the folders of each absolute path of a source file, such as panics and assertions hold.
///
/// Nothing marks where a string begins, so a path is taken to begin only with its run of
/// characters, or at a well-known root.
fn blank_paths(data: &mut [u8]) {
    for mut run in data.split_mut(|byte| !is_in_path(byte)) {
        let is_end = |run: &[u8], at: usize| {
            SOURCES.iter().any(|kind| {
                run[..at].ends_with(kind)
                    && (kind.len() > 2
                        || run.get(at).is_none_or(|next| !next.is_ascii_alphanumeric()))
            })
        };
        while let Some(end) = (2..=run.len()).find(|at| is_end(run, *at)) {
            let path;
            (path, run) = run.split_at_mut(end);
            let start = (0..path.len()).find(|at| {
                *at == 0 && path[0] == b'/'
                    || ROOTS.iter().any(|root| path[*at..].starts_with(root))
            });
            let last = path.iter().rposition(|byte| b"/\\".contains(byte));
            if let Some((start, last)) = start.zip(last) {
                path[start..last].fill(b'_');
            }
        }
    }
}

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
                let mut section = bytes.get(range.clone()).unwrap_or_default().to_vec();
                if let Payload::DataSection(segments) = &payload {
                    for segment in segments.clone() {
                        let segment = segment?;
                        let end = segment.range.end - range.start;
                        blank_paths(&mut section[end - segment.data.len()..end]);
                    }
                }
                out.push(id);
                section.encode(out);
            }
        }
    }
    Ok(open.swap_remove(0).1)
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_folders_of_source_files_are_blanked() {
        for (before, after) in [
            ("\0/data/jo/mill/src/lib.rs\0", "\0_________________/lib.rs\0"),
            ("km/h/home/jo/a.rs/root/b.cpp", "km/h________/a.rs_____/b.cpp"),
            ("C:\\Users\\jo\\m.c ", "C__________\\m.c "),
            ("src/lib.rs a/b.csv /home/x.csv 0.5/d", "src/lib.rs a/b.csv /home/x.csv 0.5/d"),
        ] {
            let mut data = before.as_bytes().to_vec();
            super::blank_paths(&mut data);
            assert_eq!(String::from_utf8(data).unwrap(), after);
        }
    }
}
