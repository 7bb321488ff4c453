//! The library's error type.

use std::fmt;

/// Why a study could not be opened or run. The error displays as a whole report, from `error:` to
/// `help:`, which is safe to print on a terminal.
#[derive(Debug)]
pub struct Error(Box<hermis_study::Error>);

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The composite, its data, a key or a model's file is wrong, and nothing ran.
    Input,
    /// A federate failed during the run.
    Fault,
    /// [`Study::verify`](crate::Study::verify) found two runs that differ.
    Difference,
}

impl Error {
    pub(crate) fn new(inner: impl Into<hermis_study::Error>) -> Self {
        Self(Box::new(inner.into()))
    }

    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        match *self.0 {
            hermis_study::Error::Input(_) => ErrorKind::Input,
            hermis_study::Error::Difference { .. } => ErrorKind::Difference,
            _ => ErrorKind::Fault,
        }
    }

    /// The federate that failed, if one did.
    pub fn federate(&self) -> Option<&str> {
        match &*self.0 {
            hermis_study::Error::Fault { federate, .. } => Some(federate),
            _ => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl std::error::Error for Error {}
