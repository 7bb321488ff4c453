//! Bad input: what is wrong, where, and what to do.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};

use crate::printable;
use crate::source::Home;

/// The most names that a help line lists.
const MAX_LISTED: usize = 16;

/// A file's text, or an argument's.
#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) text: String,
    /// Whether it is a workbook's sheet, with tabs between its cells.
    is_sheet: bool,
    /// Where the paths in it start from, if it belongs to a nested composite.
    pub(crate) home: OnceLock<Home>,
}

/// A part of a source.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    pub(crate) source: Arc<Source>,
    pub(crate) span: Range<usize>,
}

impl Place {
    /// The whole of a new source.
    pub(crate) fn new(name: impl Into<String>, text: String) -> Self {
        Self {
            span: 0..text.len(),
            source: Source { name: name.into(), text, is_sheet: false, home: OnceLock::new() }
                .into(),
        }
    }

    pub(crate) fn sheet(name: String, text: String) -> Self {
        Self {
            span: 0..text.len(),
            source: Source { name, text, is_sheet: true, home: OnceLock::new() }.into(),
        }
    }

    /// Its cell as a spreadsheet names it, if it is on a sheet.
    fn cell(&self) -> Option<String> {
        let (row, line, span) = self.source.is_sheet.then(|| self.line())?;
        let column = line[..span.start].matches('\t').count();
        let digits = std::iter::successors(Some(column), |column| (column / 26).checked_sub(1));
        let letters = Vec::from_iter(digits.map(|digit| char::from(b'A' + (digit % 26) as u8)));
        Some(format!("{}{row}", String::from_iter(letters.iter().rev())))
    }

    pub(crate) fn at(&self, span: Range<usize>) -> Self {
        Self { source: self.source.clone(), span }
    }

    pub(crate) fn error(&self, message: impl Into<String>, help: impl Into<String>) -> Error {
        Error::new(message, help).at(self)
    }

    pub(crate) fn line_number(&self) -> usize {
        self.line().0
    }

    /// Its first line: the number, the text, and the part of that text.
    fn line(&self) -> (usize, &str, Range<usize>) {
        let text = &self.source.text;
        let from = text.floor_char_boundary(self.span.start);
        let start = text[..from].rfind('\n').map_or(0, |newline| newline + 1);
        let end = text[from..].find(['\r', '\n']).map_or(text.len(), |length| from + length);
        let to = text.floor_char_boundary(self.span.end).clamp(from, end);
        (text[..start].matches('\n').count() + 1, &text[start..end], from - start..to - start)
    }
}

/// A mistake in a composite, its data or its models.
#[derive(Clone, Debug)]
pub struct Error {
    message: String,
    place: Option<Place>,
    help: String,
    note: Option<Box<str>>,
    is_warning: bool,
}

impl Error {
    /// An error with a cause and a remedy. It gets its place from what was being read.
    pub fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            place: None,
            help: help.into(),
            note: None,
            is_warning: false,
        }
    }

    /// For a file or folder that could not be written.
    pub fn unwritable(path: &std::path::Path, cause: &std::io::Error) -> Self {
        let message = format!("cannot write {}: {}", path.display(), cause.kind());
        Self::new(message, "check that its folder is there, and is yours to write to")
    }

    /// For a name that is none of `known`. `these` introduces them: "its ports".
    pub fn unknown<'a>(
        message: impl Into<String>,
        name: &str,
        these: &str,
        known: impl IntoIterator<Item = &'a str>,
    ) -> Self {
        let known: Vec<_> = known.into_iter().collect();
        let likeness =
            |known: &str| strsim::normalized_damerau_levenshtein(&name.to_lowercase(), known);
        let likely = known.iter().map(|known| (likeness(known), known)).filter(|(l, _)| *l >= 0.6);
        let guess = likely.max_by(|a, b| a.0.total_cmp(&b.0));
        let guess = guess.map(|(_, name)| format!("did you mean `{name}`? ")).unwrap_or_default();
        Self::new(message, format!("{guess}{these} are {}", list(&known)))
    }

    /// Refuses what a later release has written.
    ///
    /// # Errors
    ///
    /// If the format that was `found` is above the `known` one.
    pub fn if_newer(what: impl fmt::Display, found: u64, known: u64) -> Result<(), Self> {
        let message =
            || format!("{what} has format {found}, and this hermis reads up to format {known}");
        if found > known { Err(Self::new(message(), "install a newer hermis")) } else { Ok(()) }
    }

    /// Its cause alone.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What to do about it.
    pub fn help(&self) -> &str {
        &self.help
    }

    /// Adds to its remedy.
    pub(crate) fn advise(self, more: impl AsRef<str>) -> Self {
        Self { help: format!("{}; {}", self.help, more.as_ref()), ..self }
    }

    /// Makes it a warning.
    pub fn into_warning(self) -> Self {
        Self { is_warning: true, ..self }
    }

    /// Makes a warning an error.
    pub(crate) fn into_error(self) -> Self {
        Self { is_warning: false, ..self }
    }

    /// Adds a line after its remedy.
    pub fn with_note(self, note: impl Into<String>) -> Self {
        Self { note: Some(note.into().into()), ..self }
    }

    /// The line after its remedy, if it has one.
    pub fn note(&self) -> Option<&str> {
        self.note.as_deref()
    }

    pub(crate) fn is_at(&self, place: &Place) -> bool {
        self.place
            .as_ref()
            .is_some_and(|own| Arc::ptr_eq(&own.source, &place.source) && own.span == place.span)
    }

    /// Gives it a place, unless it has a more exact one.
    pub(crate) fn at(mut self, place: &Place) -> Self {
        self.place.get_or_insert_with(|| place.clone());
        self
    }
}

/// "`a`, `b` and `c`".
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

/// The whole report, from `error:` to `help:`, safe to show on a terminal.
impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let level = if self.is_warning { Level::WARNING } else { Level::ERROR };
        let cell = self.place.as_ref().and_then(Place::cell);
        let message =
            cell.map_or(self.message.clone(), |cell| format!("{} (cell {cell})", self.message));
        let mut group = Group::with_title(level.primary_title(printable(&message)));
        if let Some(place) = &self.place {
            let (number, line, span) = place.line();
            let snippet =
                Snippet::source(line).line_start(number).path(printable(&place.source.name));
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
