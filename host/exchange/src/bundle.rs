//! A published composite: its file, with each model and data file that it uses.

use hermis_composite::Bundle;

use crate::parts;

const HEADING: &str = "hermis-composite ";

/// Whether a file is one.
pub fn is_one(bytes: &[u8]) -> bool {
    bytes.starts_with(HEADING.as_bytes())
}

/// Its bytes.
pub fn write(files: &Bundle) -> Vec<u8> {
    let mut out = format!("{HEADING}1\n").into_bytes();
    for (name, bytes) in files {
        parts::put(&mut out, name.as_bytes());
        parts::put(&mut out, bytes);
    }
    out
}

/// Its files. Their names are only keys: nothing is ever written under them.
///
/// # Errors
///
/// Why it cannot be read, as a sentence about "it".
pub fn read(bytes: &[u8]) -> Result<Bundle, String> {
    let (mut rest, mut files) = (parts::after_heading(bytes, HEADING)?, Bundle::new());
    while !rest.is_empty() {
        let name = parts::take(&mut rest).and_then(|name| str::from_utf8(name).ok());
        let (name, bytes) = name.zip(parts::take(&mut rest)).ok_or("it is damaged")?;
        files.insert(name.into(), bytes.into());
    }
    Ok(files)
}
