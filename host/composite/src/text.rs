//! Users' files as text, and users' text on a terminal.

use std::borrow::Cow;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::Error;
use crate::error::Location;

/// Escapes every character that a terminal would act on instead of showing it.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let escape = |c: char| if is_unsafe(c) { c.escape_default().collect() } else { c.to_string() };
    text.chars().map(escape).collect::<String>().into()
}

pub(crate) const DEFAULT_FILE_LIMIT: usize = 1 << 30;

/// Reads a regular file of at most 1 GiB. A device or pipe might never end, so it is refused.
///
/// # Errors
///
/// Fails if the file cannot be read.
pub fn read_file(path: &Path) -> Result<Vec<u8>, Error> {
    read_with_limit(path, DEFAULT_FILE_LIMIT)
}

pub(crate) fn read_with_limit(path: &Path, limit: usize) -> Result<Vec<u8>, Error> {
    let metadata = std::fs::metadata(path);
    if metadata.as_ref().is_ok_and(|file| file.is_file() && file.len() > limit as u64) {
        let message = format!("{} has more than {limit} bytes", path.display());
        return Err(Error::new(
            message,
            "for a composite's models and data, raise `limits.file-size`",
        ));
    }
    let bytes = metadata.and_then(|metadata| {
        if metadata.is_file() {
            std::fs::read(path)
        } else {
            Err(std::io::Error::other("it is not a file"))
        }
    });
    bytes.map_err(|error| {
        let cause = error.to_string();
        let cause = cause.split(" (os error").next().unwrap_or_default().to_lowercase();
        let help = "check the path; paths in a composite start from the composite's folder";
        Error::new(format!("cannot read {}: {cause}", path.display()), help)
    })
}

/// The text of a regular file, in any encoding that a composite may have.
///
/// # Errors
///
/// Fails if the file cannot be read, or is not text.
pub fn read_text(path: &Path) -> Result<String, Error> {
    Ok(decode(&path.display().to_string(), &read_file(path)?)?.source.text.clone())
}

/// Decodes a whole text file, as UTF-8, UTF-16 or, failing those, Windows-1252.
pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Location, Error> {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((marked, _)), _) => marked,
        (None, [1..=0x7f, 0, ..]) => UTF_16LE,
        (None, [0, 1..=0x7f, ..]) => UTF_16BE,
        // Any valid multi-byte character shows that UTF-8 was meant, even if other bytes are
        // damaged.
        (None, bytes) if bytes.utf8_chunks().all(|chunk| chunk.valid().is_ascii()) => WINDOWS_1252,
        (None, _) => UTF_8,
    };
    let (text, damaged) = encoding.decode_with_bom_removal(bytes);
    let help = "save it as plain text in UTF-8";
    if text.contains('\0') {
        let help = format!("{help}; a table may also be xlsx");
        return Err(Error::new(format!("{name} is not a text file"), help));
    }
    let file = Location::new(name, text.replace("\r\n", "\n").replace('\r', "\n"));
    match file.source.text.find(char::REPLACEMENT_CHARACTER).filter(|_| damaged) {
        Some(at) => Err(file
            .with_span(at..at)
            .error(format!("this is not valid {}", encoding.name()), help)),
        None => Ok(file),
    }
}

/// A path as text that is safe to show on a terminal.
pub fn printable_path(path: &Path) -> String {
    printable(&path.display().to_string()).into()
}

/// Digits in groups of three, with commas between them.
pub fn group_digits(digits: &str) -> String {
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// A number with its noun: "1 message", "2,048 messages".
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", group_digits(&number.to_string()), if number == 1 { "" } else { "s" })
}
