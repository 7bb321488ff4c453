//! The latest state of one replication that is under way.
//!
//! `POINT-NUMBER.state` is a line with the format, an XXH3-128 of the rest, and then postcard. It is
//! replaced whole. The rows of its time series are added to `POINT-NUMBER.series` and `.trace` first,
//! and the state says how much of those is its own.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

use crate::error::Context;
use hermis_composite::Error;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::{SeriesFiles, create, remove};
use crate::sketch::Progress;

const HEADING: &str = "hermis-checkpoint ";
const FORMAT: u64 = 1;
const STATE: &str = "state";
const ROWS: [&str; 2] = ["series", "trace"];
const DRAFT: &str = "draft";

#[derive(Serialize, Deserialize)]
pub struct Saved {
    pub state: Vec<u8>,
    pub sketch: Option<Progress>,
    /// For each file of rows, its length and hash.
    rows: Vec<(u64, u128)>,
}

/// A file of rows, which counts and hashes what goes through it.
struct Spool {
    file: File,
    length: u64,
    hasher: Xxh3,
}

impl Spool {
    fn note(&mut self, bytes: &[u8]) -> usize {
        self.hasher.update(bytes);
        self.length += bytes.len() as u64;
        bytes.len()
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.file.write(bytes).map(|count| self.note(&bytes[..count]))
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.file.sync_data()
    }
}

impl Read for Spool {
    fn read(&mut self, bytes: &mut [u8]) -> std::io::Result<usize> {
        self.file.read(bytes).map(|count| self.note(&bytes[..count]))
    }
}

pub struct Checkpoint {
    /// The path of its files, less their extensions.
    stem: PathBuf,
    pub every: std::time::Duration,
    spools: Vec<Spool>,
}

/// The files of all checkpoints in a folder.
pub(super) fn files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let is_ours = |path: &PathBuf| {
        let name = path.file_name().and_then(|name| name.to_str()?.split_once('.'));
        name.is_some_and(|(stem, kind)| {
            stem.split_once('-')
                .is_some_and(|(a, b)| a.parse::<u64>().and(b.parse::<u64>()).is_ok())
                && [STATE, DRAFT].iter().chain(&ROWS).any(|own| *own == kind)
        })
    };
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(is_ours)
}

impl Checkpoint {
    pub(super) fn new(
        folder: &Path,
        (point, replication): (usize, u64),
        every: std::time::Duration,
    ) -> Self {
        Self { stem: folder.join(format!("{point}-{replication}")), every, spools: Vec::new() }
    }

    pub fn refusal(&self, what: &str) -> Error {
        let message = format!("{} {what}", self.stem.with_extension(STATE).display());
        Error::new(message, "remove it to run that replication again, or put --force for --resume")
    }

    fn spool(&self, kind: &str, is_new: bool) -> std::io::Result<Spool> {
        let path = self.stem.with_extension(kind);
        let file =
            if is_new { create(&path) } else { File::options().read(true).write(true).open(path) };
        Ok(Spool { file: file?, length: 0, hasher: Xxh3::new() })
    }

    /// What was last saved, if anything. Its rows go to `tapes`.
    pub fn load(&mut self, tapes: Option<&mut SeriesFiles>) -> Result<Option<Saved>, Error> {
        let path = self.stem.with_extension(STATE);
        if !path.exists() {
            return Ok(None);
        }
        let bytes = std::fs::read(&path)
            .map_err(|error| self.refusal(&format!("cannot be read: {}", error.kind())))?;
        let mut parts = bytes
            .strip_prefix(HEADING.as_bytes())
            .unwrap_or_default()
            .splitn(2, |byte| *byte == b'\n');
        let format = parts.next().and_then(|line| str::from_utf8(line).ok()?.parse::<u64>().ok());
        Error::if_newer(path.display(), format.unwrap_or(0), FORMAT)?;
        let body =
            parts.next().filter(|_| format == Some(FORMAT)).and_then(<[u8]>::split_first_chunk);
        let body = body.filter(|(sum, body)| xxh3_128(body).to_le_bytes() == **sum);
        let saved = body.and_then(|(_, body)| postcard::from_bytes::<Saved>(body).ok());
        let saved = saved.ok_or_else(|| self.refusal("is damaged"))?;
        if saved.rows.len() != tapes.as_deref().map_or(0, SeriesFiles::count)
            || saved.sketch.is_some() != tapes.is_some()
        {
            return Err(self.refusal("was made with another `--out`"));
        }
        let Some(tapes) = tapes else { return Ok(Some(saved)) };
        for (index, (kind, &(length, hash))) in ROWS.iter().zip(&saved.rows).enumerate() {
            let read = self.spool(kind, false).and_then(|mut spool| {
                tapes
                    .with(index, |rows| std::io::copy(&mut Read::take(&mut spool, length), rows))?;
                let is_whole = (spool.length, spool.hasher.digest128()) == (length, hash);
                is_whole.then(|| spool.file.set_len(length).map(|()| spool)).transpose()
            });
            let lost = || self.refusal(&format!("has lost rows of its `.{kind}`"));
            self.spools.push(read.ok().flatten().ok_or_else(lost)?);
        }
        Ok(Some(saved))
    }

    pub fn save(
        &mut self,
        state: Vec<u8>,
        series: Option<(&mut SeriesFiles, Progress)>,
    ) -> crate::Result<()> {
        let ((tapes, sketch), stem) = (series.unzip(), self.stem.clone());
        let write = || {
            if let Some(tapes) = tapes {
                for (index, kind) in ROWS.iter().enumerate().take(tapes.count()) {
                    if index == self.spools.len() {
                        self.spools.push(self.spool(kind, true)?);
                    }
                    let spool = &mut self.spools[index];
                    let start = std::io::SeekFrom::Start(spool.length);
                    tapes.with(index, |rows| {
                        rows.seek(start).and_then(|_| std::io::copy(rows, spool))
                    })?;
                    spool.flush()?;
                }
            }
            let rows =
                self.spools.iter().map(|spool| (spool.length, spool.hasher.digest128())).collect();
            let body = postcard::to_allocvec(&Saved { state, sketch, rows })?;
            let (draft, heading) = (stem.with_extension(DRAFT), format!("{HEADING}{FORMAT}\n"));
            let mut file = create(&draft)?;
            [heading.as_bytes(), &xxh3_128(&body).to_le_bytes(), &body]
                .iter()
                .try_for_each(|part| file.write_all(part))?;
            file.sync_all()?;
            crate::Result::Ok(std::fs::rename(draft, stem.with_extension(STATE))?)
        };
        write().with_context(|| format!("cannot write {}", stem.with_extension(STATE).display()))
    }

    /// Once its replication is in a journal. The state goes first, since it names the rest.
    pub fn remove(self) -> std::io::Result<()> {
        [STATE, DRAFT]
            .iter()
            .chain(&ROWS)
            .try_for_each(|kind| remove(&self.stem.with_extension(kind)))
    }
}

/// Removes all checkpoints from a folder.
pub(super) fn clear(folder: &Path) -> std::io::Result<()> {
    let mut all = Vec::from_iter(files(folder));
    all.sort_by_key(|path| path.extension().is_none_or(|kind| kind != STATE));
    all.iter().try_for_each(|path| remove(path))
}
