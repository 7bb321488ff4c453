//! The state behind a guest's WASI functions: its clocks, its random bytes and its printed lines.
//!
//! Everything that changes here is forgotten when an instant or a call ends. No instant is split
//! between two calls, so a guest sees the same values in any slicing, and again after a rollback.

use hermis_kernel::{Cause, Context, Duration, Instant, Level};
use xxhash_rust::xxh3::xxh3_128;

use crate::Setup;
use crate::imports::MAX_REASON_LENGTH;
use crate::store::CallKind;

/// A longer line than this is logged in several parts.
const MAX_LINE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(crate) enum OutputStream {
    Stdout,
    Stderr,
}

impl OutputStream {
    pub(super) fn of_handle(handle: u32) -> Self {
        if handle == u32::from(super::STDERR_HANDLE) { Self::Stderr } else { Self::Stdout }
    }

    /// The level at which the stream's lines are logged.
    pub(super) fn level(self) -> Level {
        match self {
            Self::Stdout => Level::Info,
            Self::Stderr => Level::Warning,
        }
    }
}

#[derive(Default)]
pub(crate) struct WasiState {
    /// The key of the federate's random bytes.
    key: (u64, u64),
    /// The date of time 0, in microseconds since the start of 1970.
    start_date: i64,
    /// The simulated time during a call to `measures`, which has no instant.
    measuring_time: Duration,
    /// The instant of the last draw of random bytes.
    last_draw: Option<Instant>,
    /// The number of blocks of random bytes that have been drawn in that instant.
    blocks_drawn: u64,
    /// Whether a federate's modules are being instantiated.
    is_instantiating: bool,
    /// For each [`OutputStream`], the text that has been printed and not yet logged.
    unfinished_lines: [Vec<u8>; 2],
}

fn log_line(context: &mut Context, stream: OutputStream, line: &mut Vec<u8>) -> Result<(), Cause> {
    let text = String::from_utf8_lossy(line);
    let logged = context.log(stream.level(), text.trim_end_matches(['\r', '\n']));
    line.clear();
    logged
}

impl WasiState {
    pub(crate) fn new(setup: &Setup) -> Self {
        Self { key: setup.key, start_date: setup.start.unwrap_or(0), ..Self::default() }
    }

    /// Lets the model's constructors draw a federate's own random bytes, until the next call ends.
    pub(crate) fn begin_constructors(&mut self, setup: &Setup) {
        self.key = setup.key;
        self.is_instantiating = true;
    }

    /// Whether the guest has drawn random bytes in this call.
    pub(crate) fn has_drawn(&self) -> bool {
        self.blocks_drawn > 0
    }

    pub(crate) fn set_measuring_time(&mut self, time: Duration) {
        self.measuring_time = time;
    }

    /// The simulated time, in microseconds since the start of the run.
    pub(crate) fn time(&self, context: Option<&mut Context>) -> u64 {
        context.map_or(self.measuring_time.0, |context| context.now().time())
    }

    /// The simulated date, in microseconds since the start of 1970. WASI's clock cannot show an
    /// earlier date.
    pub(crate) fn date(&self, context: Option<&mut Context>) -> u64 {
        self.time(context).saturating_add_signed(self.start_date)
    }

    /// Fills `bytes` with a hash of the key, the instant, and the number of blocks drawn in that
    /// instant.
    pub(crate) fn draw(&mut self, now: Option<Instant>, call_kind: CallKind, bytes: &mut [u8]) {
        if self.last_draw != now {
            self.last_draw = now;
            self.blocks_drawn = 0;
        }
        // Constructors, `start`, `advance` and `measures` can all run at the same time, and must
        // draw different bytes.
        let call = match now {
            Some(_) if call_kind == CallKind::Start => 2,
            Some(_) => 1,
            None if self.is_instantiating => 3,
            None => 0,
        };
        let at = now.unwrap_or(Instant::at(self.measuring_time));
        for block in bytes.chunks_mut(16) {
            let words =
                [self.key.0, self.key.1, call, at.time(), at.step().into(), self.blocks_drawn];
            let hash = xxh3_128(words.map(u64::to_le_bytes).as_flattened());
            block.copy_from_slice(&hash.to_le_bytes()[..block.len()]);
            self.blocks_drawn += 1;
        }
    }

    /// Logs each line that `bytes` completes. With no context, only the end of the text is kept.
    pub(crate) fn print(
        &mut self,
        context: Option<&mut Context>,
        stream: OutputStream,
        bytes: &[u8],
    ) -> Result<(), Cause> {
        let line = &mut self.unfinished_lines[stream as usize];
        let Some(context) = context else {
            line.extend(&bytes[bytes.len().saturating_sub(MAX_REASON_LENGTH)..]);
            line.drain(..line.len().saturating_sub(MAX_REASON_LENGTH));
            return Ok(());
        };
        let parts = bytes.split_inclusive(|byte| *byte == b'\n');
        for part in parts.flat_map(|part| part.chunks(MAX_LINE_BYTES)) {
            line.extend(part);
            if part.ends_with(b"\n") || line.len() >= MAX_LINE_BYTES {
                log_line(context, stream, line)?;
            }
        }
        Ok(())
    }

    /// Logs the unfinished lines.
    pub(crate) fn flush(&mut self, context: Option<&mut Context>) -> Result<(), Cause> {
        let Some(context) = context else { return Ok(()) };
        let lines = [OutputStream::Stdout, OutputStream::Stderr]
            .into_iter()
            .zip(&mut self.unfinished_lines);
        lines
            .filter(|(_, line)| !line.is_empty())
            .try_for_each(|(stream, line)| log_line(context, stream, line))
    }

    /// Resets the state after a call. Outside `start` and `advance` nothing is logged, so a fault
    /// there gets the end of standard error added to its reason.
    pub(crate) fn end_call<T>(
        &mut self,
        context: Option<&mut Context>,
        outcome: Result<T, Cause>,
    ) -> Result<T, Cause> {
        let flushed = self.flush(context);
        let [_, stderr] = std::mem::take(&mut self.unfinished_lines);
        self.measuring_time = Duration::ZERO;
        self.last_draw = None;
        self.blocks_drawn = 0;
        self.is_instantiating = false;
        match outcome {
            Err(Cause::Failed(reason)) if !stderr.is_empty() => {
                Err(Cause::Failed(format!("{reason}\n{}", String::from_utf8_lossy(&stderr).trim())))
            }
            outcome => outcome.and_then(|value| flushed.map(|()| value)),
        }
    }
}
