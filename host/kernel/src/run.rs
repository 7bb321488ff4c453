//! The interface to a run, which is the same whether the run is local or distributed.

use crate::{
    Cause, ClosingWarning, Digest, Duration, Fault, FederateId, Instant, Observer, Options,
    Readings, Statistics, Usage,
};

/// A run that is paused at a committed time. After an error, the run is of no further use.
pub trait Run {
    /// Why the run cannot continue.
    type Error;

    /// Runs all events before `until`. This may be called again, in any mode, to run further.
    ///
    /// # Errors
    ///
    /// Returns the earliest fault. The observer has then seen all records up to the fault's
    /// instant, unless the queues have overflowed or a federate could not be restored.
    fn run(
        &mut self,
        until: Duration,
        options: &Options,
        observer: &mut dyn Observer,
    ) -> Result<Statistics, Self::Error>;

    /// The committed time. Everything before this time has run.
    fn time(&self) -> Duration;

    /// The cost of each federate in the last call to [`Self::run`]. The list is empty if that call
    /// was not profiled.
    fn profile(&self) -> &[Usage];

    /// The last instant at which anything happened, if nothing more ever will.
    fn final_instant(&self) -> Option<Instant>;

    /// Reads one federate's measures up to the committed time.
    ///
    /// # Errors
    ///
    /// Fails if the federate fails to return its measures, or returns one that is not finite.
    fn measures(&mut self, federate: FederateId) -> Result<Readings, Self::Error>;

    /// Reads every federate's measures up to the committed time, and computes the digest of the run
    /// so far.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::measures`] does.
    fn results(&mut self) -> Result<(Vec<Readings>, Digest), Self::Error>;

    /// Returns the warnings at the committed time, in the order of the federates. Call this after
    /// [`Self::results`].
    ///
    /// # Errors
    ///
    /// Fails if a partition of a distributed run cannot be asked.
    fn closing_warnings(&mut self) -> Result<Vec<ClosingWarning>, Self::Error>;
}

/// Turns the outcome of reading a federate's measures at `time` into a fault, if the federate
/// failed or if a value is not finite.
pub(crate) fn check_finite(
    read: Result<Readings, Cause>,
    time: Duration,
    federate: FederateId,
) -> Result<Readings, Fault> {
    let checked = read.and_then(|readings| {
        let infinite = readings.values().iter().find(|(_, value)| !value.is_finite());
        match infinite.map(|(name, _)| format!("the measure `{name}`")) {
            Some(measure) => Err(Cause::NotFinite(measure)),
            None => Ok(readings),
        }
    });
    checked.map_err(|cause| Fault { at: Instant::at(time), federate, cause })
}
