//! What a folder holds already, and whether an experiment may go there.

use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_study::Inputs;

use super::{Earlier, Journal, Manifest, REPORT, RESULTS, TABLES, TAPES, UNFINISHED, manifest};

/// The files of finished results. The trace, which is last, need not be there.
fn files(folder: &Path) -> impl DoubleEndedIterator<Item = PathBuf> {
    let names = [RESULTS, REPORT, manifest::NAME].into_iter().chain(TABLES).chain(TAPES);
    names.map(move |name| folder.join(name))
}

/// Refuses a folder in which to write would be to harm other files. It may have come from anyone.
pub(super) fn check_safe(folder: &Path, inputs: &Inputs) -> Result<(), Error> {
    let (work, help) = (folder.join(UNFINISHED), "give another folder");
    let within = std::fs::read_dir(&work).into_iter().flatten().flatten().map(|each| each.path());
    let mut paths =
        [work, folder.join(manifest::INPUTS)].into_iter().chain(within).chain(files(folder));
    if let Some(link) = paths.find(|path| path.is_symlink()) {
        return Err(Error::new(format!("{} is a link", link.display()), help));
    }
    let stale = Manifest::copies_in(folder);
    let replaced = files(folder).chain(stale.iter().map(|copy| folder.join(copy)));
    let replaced = Vec::from_iter(replaced.filter_map(|path| path.canonicalize().ok()));
    let is_replaced =
        |name: &str| Path::new(name).canonicalize().is_ok_and(|path| replaced.contains(&path));
    match inputs.all().iter().find(|(name, _)| is_replaced(name)) {
        Some((name, _)) => {
            Err(Error::new(format!("the results would replace {name}, an input"), help))
        }
        None => Ok(()),
    }
}

/// How an experiment stands in a folder.
pub(super) enum State {
    New,
    Begun,
    Finished(bool),
}

impl State {
    pub(super) fn of(manifest: &Manifest, path: &Path, earlier: Earlier) -> Result<Self, Error> {
        let (work, shown) = (path.join(UNFINISHED), path.display());
        let (is_begun, taken) = (Journal::is_begun(&work), files(path).find(|path| path.exists()));
        let begun = || Manifest::read(&work)?.check_same(manifest, path);
        let is_finished = || {
            let finished = Manifest::read(path).and_then(|it| it.check_same(manifest, path));
            finished.is_ok() && files(path).rev().skip(1).all(|file| file.exists())
        };
        match (earlier, taken) {
            (Earlier::Resume, _) if is_begun => begun().map(|()| Self::Begun),
            // It was stopped before its first replication ended.
            (Earlier::Resume, _) if begun().is_ok() && !is_finished() => Ok(Self::New),
            (Earlier::Resume, Some(_)) => {
                let finished = Manifest::read(path)?;
                finished.check_same(manifest, path)?;
                match files(path)
                    .rev()
                    .skip(usize::from(!finished.trace))
                    .find(|path| !path.exists())
                {
                    Some(lost) => {
                        let help = "put --force for --resume to run it again";
                        Err(Error::new(format!("{} is missing", lost.display()), help))
                    }
                    None => Ok(Self::Finished(finished.failed)),
                }
            }
            (Earlier::Refuse, _) if is_begun => {
                let help = "add --resume to go on with it, or --force to begin again";
                Err(Error::new(format!("{shown} has an unfinished experiment"), help))
            }
            (Earlier::Refuse, Some(taken)) => {
                let help = "give another folder, or add --force to replace its results";
                Err(Error::new(format!("{} exists already", taken.display()), help))
            }
            _ => Ok(Self::New),
        }
    }
}
