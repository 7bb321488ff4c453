//! A published composite: its file, with each model and data file that it uses.

use hermis_composite::Bundle;

use crate::parts;

const MAGIC: &str = "hermis-composite ";

/// Whether a file is a published composite.
pub fn is_bundle(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC.as_bytes())
}

/// Encodes the files as a published composite.
pub fn write(files: &Bundle) -> Vec<u8> {
    let mut out = format!("{MAGIC}1\n").into_bytes();
    for (name, bytes) in files {
        parts::put(&mut out, name.as_bytes());
        parts::put(&mut out, bytes);
    }
    out
}

/// Decodes the files of a published composite. Their names are only keys: nothing is ever written
/// to the disk under them.
///
/// # Errors
///
/// Fails if the bytes are damaged or in a later format. The message calls the file "it".
pub fn read(bytes: &[u8]) -> Result<Bundle, String> {
    let mut rest = parts::after_first_line(bytes, MAGIC)?;
    let mut files = Bundle::new();
    while !rest.is_empty() {
        let name = parts::take(&mut rest).and_then(|name| str::from_utf8(name).ok());
        let (name, bytes) = name.zip(parts::take(&mut rest)).ok_or("it is damaged")?;
        files.insert(name.into(), bytes.into());
    }
    Ok(files)
}
