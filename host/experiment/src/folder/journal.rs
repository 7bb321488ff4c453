//! The journal in `unfinished/`. It records each replication as it finishes, so that a kill at any
//! moment loses none.
//!
//! A replication's rows are first appended to the CSV files of time series. Then a line with the
//! new lengths of those files is appended to the journal. A line is a checksum and a JSON array. On
//! resuming, all that lies beyond the last valid line is dropped.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use hermis_composite::Error;

use super::series::HEADERS;
use super::{
    DRAFT_FILE, MANIFEST_FILE, Manifest, SERIES_FILES, SeriesBuffers, checkpoint, create_fresh,
    remove_if_present,
};
use crate::replication::{Replication, ReplicationId};

const JOURNAL_FILE: &str = "journal";

pub(super) struct Journal {
    /// The path of `unfinished/`.
    folder: PathBuf,
    /// The journal's file, which stays locked for as long as it is open.
    file: File,
    series_files: Vec<File>,
    /// The replications that were finished before the experiment was resumed.
    pub(super) finished: HashMap<ReplicationId, Replication>,
}

/// One line of the journal.
struct Entry {
    id: ReplicationId,
    /// The length of each file of time series, with this replication's rows.
    series_lengths: Vec<u64>,
    replication: Replication,
}

impl Entry {
    /// Reads a line, unless it is damaged.
    fn parse(line: &[u8]) -> Option<Self> {
        let json = line.splitn(2, |byte| *byte == b' ').last().unwrap_or_default();
        let (variant, number, series_lengths, replication) = serde_json::from_slice(json).ok()?;
        let entry = Self { id: ReplicationId { variant, number }, series_lengths, replication };
        line.starts_with(checksum(json).as_bytes()).then_some(entry)
    }
}

fn open_or_create(path: &Path) -> std::io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// Truncates a file, and moves to its end.
fn truncate(file: &mut File, length: u64) -> std::io::Result<()> {
    file.set_len(length).and_then(|()| file.seek(SeekFrom::End(0))).map(drop)
}

fn checksum(json: &[u8]) -> String {
    format!("{:016x} ", xxhash_rust::xxh3::xxh3_64(json))
}

/// The files that a journal writes beside its own.
fn companion_files(folder: &Path) -> impl Iterator<Item = PathBuf> {
    [MANIFEST_FILE, DRAFT_FILE].into_iter().chain(SERIES_FILES).map(move |name| folder.join(name))
}

fn remove_standard_models(folder: &Path) -> std::io::Result<()> {
    Manifest::standard_models_in(folder).try_for_each(|model| remove_if_present(&model.path))
}

impl Journal {
    /// Whether a folder has any finished replication or any checkpoint.
    pub(super) fn has_work(folder: &Path) -> bool {
        folder.join(JOURNAL_FILE).metadata().is_ok_and(|file| file.len() > 0)
            || checkpoint::files(folder).next().is_some()
    }

    /// A file that a journal would replace, in a folder that holds no journal and so is the user's.
    pub(super) fn foreign_file(folder: &Path) -> Option<PathBuf> {
        let existing = companion_files(folder).find(|path| path.exists());
        existing.filter(|_| !folder.join(JOURNAL_FILE).exists())
    }

    /// Opens the journal's file, and locks it against other processes.
    pub(super) fn lock(folder: &Path) -> crate::Result<File> {
        std::fs::create_dir_all(folder)?;
        let file = open_or_create(&folder.join(JOURNAL_FILE))?;
        // Some file systems have no locks, which is no reason to stop.
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            let message = format!("another hermis is writing to {}", folder.display());
            return Err(Error::new(message, "wait for it, or give another folder").into());
        }
        Ok(file)
    }

    /// Discards any work in the folder, and starts an empty journal in the locked `file`.
    pub(super) fn start(folder: &Path, mut file: File, manifest: &Manifest) -> crate::Result<Self> {
        checkpoint::remove_all(folder)?;
        truncate(&mut file, 0)?;
        remove_standard_models(folder)?;
        let mut manifest_file = create_fresh(&folder.join(MANIFEST_FILE))?;
        manifest.write(&mut manifest_file)?;
        manifest_file.sync_all()?;
        Self::open(folder, file, manifest, create_fresh)
    }

    /// Continues the journal in the locked `file`.
    pub(super) fn resume(folder: &Path, file: File, manifest: &Manifest) -> crate::Result<Self> {
        Self::open(folder, file, manifest, open_or_create)
    }

    fn open(
        folder: &Path,
        file: File,
        manifest: &Manifest,
        open_series: fn(&Path) -> std::io::Result<File>,
    ) -> crate::Result<Self> {
        let names = &SERIES_FILES[..manifest.series_options().file_count()];
        let series_files = names.iter().map(|name| open_series(&folder.join(name)));
        let series_files = series_files.collect::<Result<_, _>>()?;
        let mut journal =
            Self { folder: folder.into(), file, series_files, finished: HashMap::new() };
        journal.recover().map(|()| journal)
    }

    /// Reads the valid lines, and truncates all files to what those lines cover.
    fn recover(&mut self) -> crate::Result<()> {
        let actual_lengths = self
            .series_files
            .iter()
            .map(|file| Ok(file.metadata()?.len()))
            .collect::<std::io::Result<Vec<_>>>()?;
        let mut reader = BufReader::new(&self.file);
        let mut line = Vec::new();
        let mut valid_length = 0;
        let mut series_lengths = vec![0; actual_lengths.len()];
        while reader.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
            let Some(entry) = Entry::parse(&line) else { break };
            // After a power cut, a line may have reached the disk while its rows have not.
            let has_rows = entry.series_lengths.len() == actual_lengths.len()
                && entry
                    .series_lengths
                    .iter()
                    .zip(&actual_lengths)
                    .all(|(end, actual)| end <= actual);
            if !has_rows {
                break;
            }
            self.finished.insert(entry.id, entry.replication);
            series_lengths = entry.series_lengths;
            valid_length += line.len() as u64;
            line.clear();
        }
        truncate(&mut self.file, valid_length)?;
        for ((file, length), header) in
            self.series_files.iter_mut().zip(series_lengths).zip(HEADERS)
        {
            truncate(file, length)?;
            if length == 0 {
                writeln!(file, "{header}")?;
            }
        }
        Ok(())
    }

    pub(super) fn add(
        &mut self,
        id: ReplicationId,
        replication: &Replication,
        series: Option<SeriesBuffers>,
    ) -> crate::Result<()> {
        series.map(|series| series.copy_to(&mut self.series_files)).transpose()?;
        let lengths = self.series_files.iter_mut().map(Seek::stream_position);
        let lengths = lengths.collect::<Result<Vec<_>, _>>()?;
        let mut line = serde_json::to_vec(&(id.variant, id.number, lengths, replication))?;
        line.push(b'\n');
        Ok(self.file.write_all(&[checksum(&line).as_bytes(), &line].concat())?)
    }

    /// Links or copies the time series into the results folder. They also stay in `unfinished/`
    /// until the journal is removed.
    pub(super) fn publish_series(&mut self, results: &Path) -> crate::Result<()> {
        let draft = self.folder.join(DRAFT_FILE);
        for (index, name) in SERIES_FILES.into_iter().enumerate() {
            let Some(file) = self.series_files.get(index) else {
                remove_if_present(&results.join(name))?;
                continue;
            };
            let source = self.folder.join(name);
            file.sync_all()?;
            remove_if_present(&draft)?;
            std::fs::hard_link(&source, &draft)
                .or_else(|_| std::fs::copy(&source, &draft).map(drop))?;
            std::fs::rename(&draft, results.join(name))?;
        }
        Ok(())
    }

    /// Removes the files that hermis wrote, and the folder if nothing else is in it.
    pub(super) fn remove(self) -> std::io::Result<()> {
        // The journal is emptied first and removed last. If the process is killed in between, the
        // empty journal shows that the folder belongs to hermis and holds no work.
        checkpoint::remove_all(&self.folder)?;
        self.file.set_len(0)?;
        remove_standard_models(&self.folder)?;
        companion_files(&self.folder).try_for_each(|path| remove_if_present(&path))?;
        remove_if_present(&self.folder.join(JOURNAL_FILE))?;
        drop(std::fs::remove_dir(&self.folder));
        Ok(())
    }
}
