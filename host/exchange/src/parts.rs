//! A sequence of parts in a file. Each part follows its length, which is 8 little-endian bytes.

pub(crate) fn put(out: &mut Vec<u8>, part: &[u8]) {
    out.extend((part.len() as u64).to_le_bytes());
    out.extend(part);
}

pub(crate) fn take<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, mut rest) = bytes.split_first_chunk()?;
    let part = rest.split_off(..usize::try_from(u64::from_le_bytes(*length)).ok()?)?;
    *bytes = rest;
    Some(part)
}

/// Checks a first line such as `hermis-package 1`, and returns the bytes after it. `magic` is that
/// line up to the format's number. An error calls the file "it".
pub(crate) fn after_first_line<'a>(bytes: &'a [u8], magic: &str) -> Result<&'a [u8], String> {
    let rest = bytes.strip_prefix(magic.as_bytes()).ok_or("it is damaged")?;
    match rest {
        [b'1', b'\n', rest @ ..] => Ok(rest),
        [b'1'..=b'9', ..] => {
            Err("it is damaged, or in a later format than this hermis reads".into())
        }
        _ => Err("it is damaged".into()),
    }
}
