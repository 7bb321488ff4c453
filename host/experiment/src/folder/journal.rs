//! `unfinished/`: each replication as it is finished, so that a kill at any moment loses none.
//!
//! A replication's rows are added to the time series, and then a line to the journal with the new
//! lengths. A line is a checksum and JSON. Whatever lies beyond the last sound one is dropped on
//! resuming.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use hermis_composite::Error;

use super::tapes::HEADERS;
use super::{Manifest, SeriesFiles, TAPES, checkpoint, create, manifest, remove};
use crate::Replication;

const NAME: &str = "journal";

pub(super) struct Journal {
    folder: PathBuf,
    /// It is locked for as long as this lives.
    file: File,
    tapes: Vec<File>,
    /// By point and number.
    pub(super) finished: HashMap<(usize, u64), Replication>,
}

fn open(path: &Path) -> std::io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

fn cut(file: &mut File, length: u64) -> std::io::Result<()> {
    file.set_len(length).and_then(|()| file.seek(SeekFrom::End(0))).map(drop)
}

fn checksum(json: &[u8]) -> String {
    format!("{:016x} ", xxhash_rust::xxh3::xxh3_64(json))
}

impl Journal {
    /// Whether a folder has any finished work.
    pub(super) fn is_begun(folder: &Path) -> bool {
        folder.join(NAME).metadata().is_ok_and(|file| file.len() > 0)
            || checkpoint::files(folder).next().is_some()
    }

    /// A file that it would replace, in a folder that is not a journal's.
    pub(super) fn foreign(folder: &Path) -> Option<PathBuf> {
        let paths =
            [manifest::NAME, "draft"].into_iter().chain(TAPES).map(|name| folder.join(name));
        paths.into_iter().find(|path| path.exists()).filter(|_| !folder.join(NAME).exists())
    }

    /// Its file, which no other process can have for as long as this one does.
    pub(super) fn lock(folder: &Path) -> crate::Result<File> {
        std::fs::create_dir_all(folder)?;
        let file = open(&folder.join(NAME))?;
        // Some file systems have no locks, which is no reason to stop.
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            let message = format!("another hermis is writing to {}", folder.display());
            return Err(Error::new(message, "wait for it, or give another folder").into());
        }
        Ok(file)
    }

    pub(super) fn open(
        folder: &Path,
        mut file: File,
        manifest: &Manifest,
        resumes: bool,
    ) -> crate::Result<Self> {
        if !resumes {
            checkpoint::clear(folder)?;
            cut(&mut file, 0)?;
            Manifest::standard_in(folder).try_for_each(|(_, path)| remove(&path))?;
            let mut file = create(&folder.join(manifest::NAME))?;
            manifest.write(&mut file).and_then(|()| Ok(file.sync_all()?))?;
        }
        let paths = TAPES[..1 + usize::from(manifest.trace)].iter().map(|name| folder.join(name));
        let tapes = paths.map(|path| if resumes { open(&path) } else { create(&path) });
        let tapes = tapes.collect::<Result<_, _>>()?;
        let mut journal = Self { folder: folder.into(), file, tapes, finished: HashMap::new() };
        journal.recover().map(|()| journal)
    }

    fn recover(&mut self) -> crate::Result<()> {
        let present = self
            .tapes
            .iter()
            .map(|tape| Ok(tape.metadata()?.len()))
            .collect::<std::io::Result<Vec<_>>>()?;
        let (mut reader, mut line) = (BufReader::new(&self.file), Vec::new());
        let (mut whole, mut lengths) = (0, vec![0; present.len()]);
        while reader.read_until(b'\n', &mut line)? > 0 && line.ends_with(b"\n") {
            let json = line.splitn(2, |byte| *byte == b' ').last().unwrap_or_default();
            let entry = serde_json::from_slice::<(_, _, Vec<u64>, _)>(json).ok();
            let entry = entry.filter(|_| line.starts_with(checksum(json).as_bytes()));
            let Some((point, number, ends, replication)) = entry else { break };
            // After a power cut, a line may be there and its rows not.
            if ends.len() != present.len()
                || ends.iter().zip(&present).any(|(end, present)| end > present)
            {
                break;
            }
            self.finished.insert((point, number), replication);
            (whole, lengths) = (whole + std::mem::take(&mut line).len() as u64, ends);
        }
        cut(&mut self.file, whole)?;
        for ((tape, length), header) in self.tapes.iter_mut().zip(lengths).zip(HEADERS) {
            cut(tape, length)?;
            if length == 0 {
                writeln!(tape, "{header}")?;
            }
        }
        Ok(())
    }

    pub(super) fn add(
        &mut self,
        point: usize,
        number: u64,
        replication: &Replication,
        tapes: Option<SeriesFiles>,
    ) -> crate::Result<()> {
        tapes.map(|tapes| tapes.copy_to(&mut self.tapes)).transpose()?;
        let ends =
            self.tapes.iter_mut().map(Seek::stream_position).collect::<Result<Vec<_>, _>>()?;
        let mut line = serde_json::to_vec(&(point, number, ends, replication))?;
        line.push(b'\n');
        Ok(self.file.write_all(&[checksum(&line).as_bytes(), &line].concat())?)
    }

    /// Gives the time series their places among the results, and keeps them here too until the end.
    pub(super) fn publish(&mut self, results: &Path) -> crate::Result<()> {
        let draft = self.folder.join("draft");
        for (index, name) in TAPES.into_iter().enumerate() {
            let Some(tape) = self.tapes.get(index) else {
                remove(&results.join(name))?;
                continue;
            };
            let own = self.folder.join(name);
            tape.sync_all().and_then(|()| remove(&draft))?;
            std::fs::hard_link(&own, &draft).or_else(|_| std::fs::copy(&own, &draft).map(drop))?;
            std::fs::rename(&draft, results.join(name))?;
        }
        Ok(())
    }

    /// Removes its own files, and the folder if nothing else is in it.
    pub(super) fn remove(self) -> std::io::Result<()> {
        // Emptied first and removed last, it marks the folder as ours and the work as not begun.
        checkpoint::clear(&self.folder).and_then(|()| self.file.set_len(0))?;
        Manifest::standard_in(&self.folder).try_for_each(|(_, path)| remove(&path))?;
        for name in [manifest::NAME, "draft"].into_iter().chain(TAPES).chain([NAME]) {
            remove(&self.folder.join(name))?;
        }
        drop(std::fs::remove_dir(&self.folder));
        Ok(())
    }
}
