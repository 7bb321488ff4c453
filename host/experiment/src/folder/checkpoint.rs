//! The latest state of one replication that is under way.
//!
//! `VARIANT-NUMBER.state` holds a line with the format, an XXH3-128 of the rest, and then postcard.
//! That file is always replaced whole. Before that, the rows of the time series are appended to
//! `VARIANT-NUMBER.series` and `.trace`, and the state says how much of those files belongs to it.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hermis_composite::Error;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::{SeriesBuffers, create_fresh, remove_if_present};
use crate::chart_data::PartialChartData;
use crate::error::Context;
use crate::replication::ReplicationId;

const HEADING: &str = "hermis-checkpoint ";
/// Format 2 differs from format 1 only in the study's state, which also stores the pools.
const FORMAT: u64 = 2;
const STATE_EXTENSION: &str = "state";
const DRAFT_EXTENSION: &str = "draft";
const ROWS_EXTENSIONS: [&str; 2] = ["series", "trace"];
/// The state comes first, which is the order of removal, because it refers to the other files.
const ALL_EXTENSIONS: [&str; 4] =
    [STATE_EXTENSION, DRAFT_EXTENSION, ROWS_EXTENSIONS[0], ROWS_EXTENSIONS[1]];

/// The contents of a `.state` file. The order of the fields is part of the format.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedState {
    /// The state of the simulation, as the study has encoded it.
    pub(crate) state: Vec<u8>,
    pub(crate) charts: Option<PartialChartData>,
    rows: Vec<RowsChecksum>,
}

/// The part of a file of rows that belongs to a saved state.
#[derive(PartialEq, Serialize, Deserialize)]
struct RowsChecksum {
    length: u64,
    hash: u128,
}

/// What a replication has recorded of its time series up to a checkpoint.
pub(crate) struct SeriesSoFar<'a> {
    pub(crate) buffers: &'a mut SeriesBuffers,
    pub(crate) charts: PartialChartData,
}

/// A file of rows, which counts and hashes all bytes that are read or written.
struct RowsFile {
    file: File,
    length: u64,
    hasher: Xxh3,
}

impl RowsFile {
    fn new(file: File) -> Self {
        Self { file, length: 0, hasher: Xxh3::new() }
    }

    fn add_to_checksum(&mut self, bytes: &[u8]) {
        self.hasher.update(bytes);
        self.length += bytes.len() as u64;
    }

    fn checksum(&self) -> RowsChecksum {
        RowsChecksum { length: self.length, hash: self.hasher.digest128() }
    }
}

impl Write for RowsFile {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let count = self.file.write(bytes)?;
        self.add_to_checksum(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.file.sync_data()
    }
}

impl Read for RowsFile {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        let count = self.file.read(bytes)?;
        self.add_to_checksum(&bytes[..count]);
        Ok(count)
    }
}

/// The checkpoint files of one replication.
pub(crate) struct Checkpoint {
    /// The path of the files, without an extension.
    stem: PathBuf,
    /// The real time between checkpoints.
    pub(crate) every: Duration,
    rows_files: Vec<RowsFile>,
}

/// The files of all checkpoints in a folder.
pub(super) fn files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let is_number = |text: &str| text.parse::<u64>().is_ok();
    let is_checkpoint = move |path: &PathBuf| {
        let name = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(stem, extension)| {
            stem.split_once('-')
                .is_some_and(|(variant, number)| is_number(variant) && is_number(number))
                && ALL_EXTENSIONS.contains(&extension)
        })
    };
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(is_checkpoint)
}

impl Checkpoint {
    pub(super) fn new(folder: &Path, id: ReplicationId, every: Duration) -> Self {
        let stem = folder.join(format!("{}-{}", id.variant, id.number));
        Self { stem, every, rows_files: Vec::new() }
    }

    fn state_path(&self) -> PathBuf {
        self.stem.with_extension(STATE_EXTENSION)
    }

    /// The error for a checkpoint that cannot be used. `problem` follows the file's name.
    pub(crate) fn error(&self, problem: &str) -> Error {
        let message = format!("{} {problem}", self.state_path().display());
        Error::new(
            message,
            "remove it to run that replication again, or use --force instead of --resume",
        )
    }

    /// Reads the last saved state, if there is one, and copies its rows into `series`.
    pub(crate) fn load(
        &mut self,
        series: Option<&mut SeriesBuffers>,
    ) -> Result<Option<SavedState>, Error> {
        let path = self.state_path();
        if !path.exists() {
            return Ok(None);
        }
        let bytes = std::fs::read(&path)
            .map_err(|error| self.error(&format!("cannot be read: {}", error.kind())))?;
        let mut parts = bytes
            .strip_prefix(HEADING.as_bytes())
            .unwrap_or_default()
            .splitn(2, |byte| *byte == b'\n');
        let format = parts.next().and_then(|line| str::from_utf8(line).ok()?.parse::<u64>().ok());
        Error::if_newer(path.display(), format.unwrap_or(0), FORMAT)?;
        let body = parts.next().filter(|_| format >= Some(1)).and_then(<[u8]>::split_first_chunk);
        let body = body.filter(|(hash, body)| xxh3_128(body).to_le_bytes() == **hash);
        let saved = body.and_then(|(_, body)| postcard::from_bytes::<SavedState>(body).ok());
        let saved = saved.ok_or_else(|| self.error("is damaged"))?;
        if saved.rows.len() != series.as_deref().map_or(0, SeriesBuffers::file_count)
            || saved.charts.is_some() != series.is_some()
        {
            return Err(self.error("was made with another `--out`"));
        }
        let Some(series) = series else { return Ok(Some(saved)) };
        for (index, (extension, expected)) in ROWS_EXTENSIONS.iter().zip(&saved.rows).enumerate() {
            let file = self.load_rows(index, expected, series);
            let file =
                file.ok_or_else(|| self.error(&format!("has lost rows of its `.{extension}`")))?;
            self.rows_files.push(file);
        }
        Ok(Some(saved))
    }

    /// Copies the saved rows of one file into `series`, and drops any rows after them. Returns
    /// `None` if the file cannot be read or does not have the `expected` rows.
    fn load_rows(
        &self,
        index: usize,
        expected: &RowsChecksum,
        series: &mut SeriesBuffers,
    ) -> Option<RowsFile> {
        let path = self.stem.with_extension(ROWS_EXTENSIONS[index]);
        let mut rows = RowsFile::new(File::options().read(true).write(true).open(path).ok()?);
        let mut saved_part = Read::take(&mut rows, expected.length);
        series.with_rows(index, |buffer| std::io::copy(&mut saved_part, buffer)).ok()?;
        if rows.checksum() != *expected {
            return None;
        }
        rows.file.set_len(expected.length).ok()?;
        Some(rows)
    }

    pub(crate) fn save(
        &mut self,
        state: Vec<u8>,
        series: Option<SeriesSoFar<'_>>,
    ) -> crate::Result<()> {
        let written = self.write(state, series);
        written.with_context(|| format!("cannot write {}", self.state_path().display()))
    }

    fn write(&mut self, state: Vec<u8>, mut series: Option<SeriesSoFar<'_>>) -> crate::Result<()> {
        if let Some(series) = &mut series {
            self.append_new_rows(series.buffers)?;
        }
        let charts = series.map(|series| series.charts);
        let rows = self.rows_files.iter().map(RowsFile::checksum).collect();
        let body = postcard::to_allocvec(&SavedState { state, charts, rows })?;
        let draft = self.stem.with_extension(DRAFT_EXTENSION);
        let mut file = create_fresh(&draft)?;
        file.write_all(format!("{HEADING}{FORMAT}\n").as_bytes())?;
        file.write_all(&xxh3_128(&body).to_le_bytes())?;
        file.write_all(&body)?;
        file.sync_all()?;
        Ok(std::fs::rename(draft, self.state_path())?)
    }

    /// Appends to each file of rows what has been recorded since the last checkpoint.
    fn append_new_rows(&mut self, series: &mut SeriesBuffers) -> std::io::Result<()> {
        for (index, extension) in ROWS_EXTENSIONS.iter().enumerate().take(series.file_count()) {
            if index == self.rows_files.len() {
                let file = create_fresh(&self.stem.with_extension(extension))?;
                self.rows_files.push(RowsFile::new(file));
            }
            let file = &mut self.rows_files[index];
            series.with_rows(index, |buffer| {
                buffer.seek(SeekFrom::Start(file.length))?;
                std::io::copy(buffer, file)
            })?;
            file.flush()?;
        }
        Ok(())
    }

    /// Removes the files. Call this once the replication is in a journal.
    pub(crate) fn remove(self) -> std::io::Result<()> {
        ALL_EXTENSIONS
            .iter()
            .try_for_each(|extension| remove_if_present(&self.stem.with_extension(extension)))
    }
}

/// Removes all checkpoints from a folder. The states go first, because they refer to the rest.
pub(super) fn remove_all(folder: &Path) -> std::io::Result<()> {
    let mut paths = Vec::from_iter(files(folder));
    paths.sort_by_key(|path| path.extension().is_none_or(|extension| extension != STATE_EXTENSION));
    paths.iter().try_for_each(|path| remove_if_present(path))
}
