//! Bad input: what is wrong, where, and what to do.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::model_source::PathOrigin;
use crate::printable;

/// The most names that a help line lists.
const MAX_LISTED: usize = 16;

/// The text of a file or of a command-line argument.
#[derive(Debug)]
pub(crate) struct SourceText {
    pub(crate) name: String,
    pub(crate) text: String,
    /// Whether the text is a workbook's sheet, with tabs between its cells.
    is_sheet: bool,
    /// Where relative paths in the text start from, if the text belongs to a nested composite.
    pub(crate) origin: OnceLock<PathOrigin>,
}

/// A span of a source text.
#[derive(Clone, Debug)]
pub(crate) struct Location {
    pub(crate) source: Arc<SourceText>,
    pub(crate) span: Range<usize>,
}

/// The line on which a location begins.
struct SourceLine<'a> {
    /// The line's number, from 1.
    number: usize,
    text: &'a str,
    /// The part of `text` that the location covers.
    span: Range<usize>,
}

impl Location {
    /// A location that covers the whole of a new source text.
    pub(crate) fn new(name: impl Into<String>, text: String) -> Self {
        Self {
            span: 0..text.len(),
            source: SourceText {
                name: name.into(),
                text,
                is_sheet: false,
                origin: OnceLock::new(),
            }
            .into(),
        }
    }

    pub(crate) fn sheet(name: String, text: String) -> Self {
        Self {
            span: 0..text.len(),
            source: SourceText { name, text, is_sheet: true, origin: OnceLock::new() }.into(),
        }
    }

    /// The name of the cell, such as `B7`, if the location is on a workbook's sheet.
    fn cell_name(&self) -> Option<String> {
        let SourceLine { number: row, text, span } =
            self.source.is_sheet.then(|| self.first_line())?;
        let column = text[..span.start].matches('\t').count();
        let digits = std::iter::successors(Some(column), |column| (column / 26).checked_sub(1));
        let letters = Vec::from_iter(digits.map(|digit| char::from(b'A' + (digit % 26) as u8)));
        Some(format!("{}{row}", String::from_iter(letters.iter().rev())))
    }

    /// Another span of the same source text.
    pub(crate) fn with_span(&self, span: Range<usize>) -> Self {
        Self { source: self.source.clone(), span }
    }

    pub(crate) fn error(&self, message: impl Into<String>, help: impl Into<String>) -> Error {
        Error::new(message, help).at(self)
    }

    pub(crate) fn line_number(&self) -> usize {
        self.first_line().number
    }

    fn first_line(&self) -> SourceLine<'_> {
        let text = &self.source.text;
        let from = text.floor_char_boundary(self.span.start);
        let start = text[..from].rfind('\n').map_or(0, |newline| newline + 1);
        let end = text[from..].find(['\r', '\n']).map_or(text.len(), |length| from + length);
        let to = text.floor_char_boundary(self.span.end).clamp(from, end);
        SourceLine {
            number: text[..start].matches('\n').count() + 1,
            text: &text[start..end],
            span: from - start..to - start,
        }
    }
}

/// A mistake in a composite, its data or its models.
#[derive(Clone, Debug)]
pub struct Error {
    message: String,
    location: Option<Location>,
    help: String,
    note: Option<Box<str>>,
    is_warning: bool,
}

impl Error {
    /// An error with a message and a remedy. The code that was reading the input adds the location.
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            location: None,
            help: help.into(),
            note: None,
            is_warning: false,
        }
    }

    /// An error for a file or folder that could not be written.
    pub fn unwritable(path: &std::path::Path, cause: &std::io::Error) -> Self {
        let message = format!("cannot write {}: {}", path.display(), cause.kind());
        Self::new(message, "check that its folder is there, and is yours to write to")
    }

    /// An error for a name that is not among `known`. `intro` introduces the known names, as "its
    /// ports" does.
    pub fn unknown<'a>(
        message: impl Into<String>,
        name: &str,
        intro: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let known: Vec<_> = known.into_iter().collect();
        let similarity =
            |known: &str| strsim::normalized_damerau_levenshtein(&name.to_lowercase(), known);
        let likely =
            known.iter().map(|known| (similarity(known), known)).filter(|(l, _)| *l >= 0.6);
        let guess = likely.max_by(|a, b| a.0.total_cmp(&b.0));
        let guess = guess.map(|(_, name)| format!("did you mean `{name}`? ")).unwrap_or_default();
        Self::new(message, format!("{guess}{intro} are {}", list(&known)))
    }

    /// Refuses what a later release has written.
    ///
    /// # Errors
    ///
    /// Fails if the format that was `found` is above the `known` one.
    pub fn if_newer(what: impl fmt::Display, found: u64, known: u64) -> Result<(), Self> {
        let message =
            || format!("{what} has format {found}, and this hermis reads up to format {known}");
        if found > known { Err(Self::new(message(), "install a newer hermis")) } else { Ok(()) }
    }

    /// The message alone, without the location or the remedy.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The remedy: what the user can do about the error.
    pub fn help(&self) -> &str {
        &self.help
    }

    /// Appends to the remedy.
    pub(crate) fn add_help(self, more: impl AsRef<str>) -> Self {
        Self { help: format!("{}; {}", self.help, more.as_ref()), ..self }
    }

    /// Turns the error into a warning.
    pub fn into_warning(self) -> Self {
        Self { is_warning: true, ..self }
    }

    /// Turns a warning into an error.
    pub(crate) fn into_error(self) -> Self {
        Self { is_warning: false, ..self }
    }

    /// Adds a line after the remedy.
    pub fn with_note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into().into()), ..self }
    }

    /// The line after the remedy, if there is one.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    pub(crate) fn is_at(&self, location: &Location) -> bool {
        self.location.as_ref().is_some_and(|current| {
            Arc::ptr_eq(&current.source, &location.source) && current.span == location.span
        })
    }

    /// Gives the error a location, unless it already has one, which is then the more exact.
    pub(crate) fn at(mut self, location: &Location) -> Self {
        self.location.get_or_insert_with(|| location.clone());
        self
    }
}

/// Lists names for a message, as in "`a`, `b` and `c`".
pub(crate) fn list(names: &[&str]) -> String {
    let mut items: Vec<_> = names.iter().take(MAX_LISTED).map(|name| format!("`{name}`")).collect();
    if names.len() > MAX_LISTED {
        items.push(format!("{} more", names.len() - MAX_LISTED));
    }
    match items.split_last() {
        None => "none".into(),
        Some((only, [])) => only.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
    }
}

/// Writes the whole report, from `error:` to `help:`, in a form that is safe to show on a terminal.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.is_warning { Level::WARNING } else { Level::ERROR };
        let cell = self.location.as_ref().and_then(Location::cell_name);
        let message =
            cell.map_or(self.message.clone(), |cell| format!("{} (cell {cell})", self.message));
        let mut group = Group::with_title(level.primary_title(printable(&message)));
        if let Some(location) = &self.location {
            let SourceLine { number, text: line, span } = location.first_line();
            let snippet =
                Snippet::source(line).line_start(number).path(printable(&location.source.name));
            group = group.element(snippet.annotation(AnnotationKind::Primary.span(span)));
        }
        for line in Renderer::plain().render(&[group]).lines() {
            writeln!(f, "{}", printable(line))?;
        }
        write!(f, "help: {}", printable(&self.help))?;
        self.note.iter().try_for_each(|note| write!(f, "\nnote: {}", printable(note)))
    }
}

impl std::error::Error for Error {}
