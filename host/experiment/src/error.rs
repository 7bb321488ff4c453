//! Why an experiment has no findings.

/// Why an experiment has no findings, or cannot keep them.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The input is wrong, or a federate or another machine has failed. This error displays as a
    /// whole report, from `error:` to `help:`.
    #[error(transparent)]
    Study(#[from] hermis_study::Error),
    /// The experiment as a whole has failed. The text is a whole report too.
    #[error("{0}")]
    Failed(String),
    /// A file could not be written or read back. The text is only the cause, with no `error:` or
    /// `help:`.
    #[error("{0}")]
    Storage(String),
}

/// The result of a step of an experiment.
pub type Result<T> = std::result::Result<T, Error>;

impl From<hermis_composite::Error> for Error {
    fn from(error: hermis_composite::Error) -> Self {
        Self::Study(error.into())
    }
}

macro_rules! storage_errors {
    ($($error:ty),*) => {$(
        impl From<$error> for Error {
            fn from(error: $error) -> Self {
                Self::Storage(error.to_string())
            }
        }
    )*};
}

storage_errors!(std::io::Error, csv::Error, postcard::Error, serde_json::Error);

impl<W> From<std::io::IntoInnerError<W>> for Error {
    fn from(error: std::io::IntoInnerError<W>) -> Self {
        error.into_error().into()
    }
}

/// Adds to a storage error what was being done when it happened.
pub(crate) trait Context<T> {
    fn with_context(self, doing: impl FnOnce() -> String) -> Result<T>;
}

impl<T> Context<T> for Result<T> {
    fn with_context(self, doing: impl FnOnce() -> String) -> Self {
        self.map_err(|error| match error {
            Error::Storage(cause) => Error::Storage(format!("{}: {cause}", doing())),
            other => other,
        })
    }
}
