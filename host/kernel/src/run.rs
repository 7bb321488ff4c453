//! What the host can do with a run, be it in one process or across several.

use crate::{
    Cause, ClosingWarning, Digest, Duration, Fault, FederateId, Instant, Observer, Options,
    Reading, Statistics, Usage,
};

/// A run under way, at a committed time. After an error it is of no further use.
pub trait Run {
    /// Why it cannot go on.
    type Error;

    /// Runs all events before `until`. It may be called again, in any mode, to go further.
    ///
    /// # Errors
    ///
    /// The earliest fault. The observer has then seen all records up to its instant, unless
    /// messages have piled up or a federate could not be put back.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, Self::Error>;

    /// Everything before this time has run.
    fn time(&self) -> Duration;

    /// What each federate cost in the last run, or nothing if that was not profiled.
    fn profile(&self) -> &[Usage];

    /// The last instant at which anything happened, if nothing more ever will.
    fn exhausted(&self) -> Option<Instant>;

    /// One federate's measures up to the time reached.
    ///
    /// # Errors
    ///
    /// If it fails to give them, or gives one that is not finite.
    fn measures(&mut self, federate: FederateId) -> Result<Vec<Reading>, Self::Error>;

    /// Each federate's measures up to the time reached, and the digest of the run so far.
    ///
    /// # Errors
    ///
    /// As for [`Self::measures`].
    fn results(&mut self) -> Result<(Vec<Vec<Reading>>, Digest), Self::Error>;

    /// What is doubtful at the time reached, in the order of federates. Call it after
    /// [`Self::results`].
    ///
    /// # Errors
    ///
    /// If a part of the run cannot be asked.
    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Self::Error>;
}

/// What a federate has given for its measures at a time, unless one is not finite.
pub(crate) fn finite(
    read: Result<Vec<Reading>, Cause>,
    time: Duration,
    federate: FederateId,
) -> Result<Vec<Reading>, Fault> {
    let checked =
        read.and_then(|readings| match readings.iter().find(|it| !it.value.is_finite()) {
            Some(bad) => Err(Cause::NotFinite(format!("the measure `{}`", bad.name))),
            None => Ok(readings),
        });
    checked.map_err(|cause| Fault { at: Instant::at(time), federate, cause })
}
