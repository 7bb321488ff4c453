//! What a guest finds through WASI: the time, random bytes and somewhere to print.
//!
//! All that changes here is forgotten when an instant or a call ends. No call divides an instant,
//! so a guest finds the same in any slicing, and again after a rollback.

use hermis_kernel::{Cause, Context, Duration, Instant, Level};
use xxhash_rust::xxh3::xxh3_128;

use crate::Setup;
use crate::imports::MAX_REASON;

/// A longer line is logged in parts.
const MAX_LINE: usize = 64 << 10;

#[derive(Default)]
pub(crate) struct Ambient {
    key: (u64, u64),
    start: i64,
    /// The time, in a call that has no instant.
    measuring: Duration,
    /// The instant of the last draw, and the number of blocks drawn in it.
    drawn: (Option<Instant>, u64),
    /// Whether a federate's modules are being instantiated.
    is_instantiating: bool,
    /// What is printed and not yet logged, on standard output and standard error.
    lines: [Vec<u8>; 2],
}

fn log(context: &mut Context, is_error: bool, line: &mut Vec<u8>) -> Result<(), Cause> {
    let text = String::from_utf8_lossy(line);
    let level = if is_error { Level::Warning } else { Level::Info };
    let logged = context.log(level, text.trim_end_matches(['\r', '\n']));
    line.clear();
    logged
}

impl Ambient {
    pub(crate) fn new(setup: &Setup) -> Self {
        Self { key: setup.key, start: setup.start.unwrap_or(0), ..Self::default() }
    }

    /// Gives constructors a federate's own random bytes, until the next call ends.
    pub(crate) fn instantiate_for(&mut self, setup: &Setup) {
        self.key = setup.key;
        self.is_instantiating = true;
    }

    /// Whether the guest has drawn random bytes in this call.
    pub(crate) fn has_drawn(&self) -> bool {
        self.drawn.1 > 0
    }

    pub(crate) fn measure_at(&mut self, time: Duration) {
        self.measuring = time;
    }

    /// In microseconds since the start of the run.
    pub(crate) fn time(&self, context: Option<&mut Context>) -> u64 {
        context.map_or(self.measuring.0, |context| context.now().time())
    }

    /// In microseconds since the start of 1970, before which WASI's clock cannot go.
    pub(crate) fn date(&self, context: Option<&mut Context>) -> u64 {
        self.time(context).saturating_add_signed(self.start)
    }

    /// The bytes are a hash of the key, the instant and how much has been drawn in it.
    pub(crate) fn draw(&mut self, now: Option<Instant>, starting: bool, bytes: &mut [u8]) {
        if self.drawn.0 != now {
            self.drawn = (now, 0);
        }
        // Constructors, `start`, `advance` and `measures` may each be called at one time.
        let call = match now {
            Some(_) => 1 + u64::from(starting),
            None if self.is_instantiating => 3,
            None => 0,
        };
        let at = now.unwrap_or(Instant::at(self.measuring));
        for block in bytes.chunks_mut(16) {
            let words = [self.key.0, self.key.1, call, at.time(), at.step().into(), self.drawn.1];
            let hash = xxh3_128(words.map(u64::to_le_bytes).as_flattened());
            block.copy_from_slice(&hash.to_le_bytes()[..block.len()]);
            self.drawn.1 += 1;
        }
    }

    pub(crate) fn print(
        &mut self,
        context: Option<&mut Context>,
        is_error: bool,
        bytes: &[u8],
    ) -> Result<(), Cause> {
        let line = &mut self.lines[usize::from(is_error)];
        let Some(context) = context else {
            line.extend(&bytes[bytes.len().saturating_sub(MAX_REASON)..]);
            line.drain(..line.len().saturating_sub(MAX_REASON));
            return Ok(());
        };
        let parts = bytes.split_inclusive(|byte| *byte == b'\n');
        for part in parts.flat_map(|part| part.chunks(MAX_LINE)) {
            line.extend(part);
            if part.ends_with(b"\n") || line.len() >= MAX_LINE {
                log(context, is_error, line)?;
            }
        }
        Ok(())
    }

    /// Logs the lines that are begun.
    pub(crate) fn flush(&mut self, context: Option<&mut Context>) -> Result<(), Cause> {
        let Some(context) = context else { return Ok(()) };
        let mut begun =
            [false, true].into_iter().zip(&mut self.lines).filter(|(_, l)| !l.is_empty());
        begun.try_for_each(|(is_error, line)| log(context, is_error, line))
    }

    /// Outside a run nothing is logged, so there a fault carries the end of standard error.
    pub(crate) fn end_call<T>(
        &mut self,
        context: Option<&mut Context>,
        outcome: Result<T, Cause>,
    ) -> Result<T, Cause> {
        let flushed = self.flush(context);
        let [_, errors] = std::mem::take(&mut self.lines);
        (self.measuring, self.drawn) = Default::default();
        self.is_instantiating = false;
        match outcome {
            Err(Cause::Failed(reason)) if !errors.is_empty() => {
                Err(Cause::Failed(format!("{reason}\n{}", String::from_utf8_lossy(&errors).trim())))
            }
            outcome => outcome.and_then(|value| flushed.map(|()| value)),
        }
    }
}
