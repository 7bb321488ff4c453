//! What a folder holds already, and whether an experiment may write there.

use std::path::{Path, PathBuf};

use hermis_composite::Error;
use hermis_study::Inputs;

use super::{
    INPUTS_FOLDER, IfExists, Journal, MANIFEST_FILE, MEASURES_FILE, Manifest, REPORT_FILE,
    RESULTS_FILE, SERIES_FILES, SUMMARY_FILE, UNFINISHED_FOLDER,
};

/// The files of finished results. The last is the trace, which is optional.
fn result_files(folder: &Path) -> impl DoubleEndedIterator<Item = PathBuf> {
    let names = [RESULTS_FILE, REPORT_FILE, MANIFEST_FILE, MEASURES_FILE, SUMMARY_FILE];
    names.into_iter().chain(SERIES_FILES).map(move |name| folder.join(name))
}

/// Refuses a folder where writing would harm other files, through a symbolic link or because an
/// input lies there. The folder may have come from anyone.
pub(super) fn check_safe_to_write(folder: &Path, inputs: &Inputs) -> Result<(), Error> {
    let help = "give another folder";
    let unfinished = folder.join(UNFINISHED_FOLDER);
    let work_files =
        std::fs::read_dir(&unfinished).into_iter().flatten().flatten().map(|entry| entry.path());
    let subfolders = [unfinished, folder.join(INPUTS_FOLDER)];
    let mut paths = subfolders.into_iter().chain(work_files).chain(result_files(folder));
    if let Some(link) = paths.find(|path| path.is_symlink()) {
        return Err(Error::new(format!("{} is a link", link.display()), help));
    }
    let old_copies = Manifest::copy_paths_in(folder);
    let replaced = result_files(folder).chain(old_copies.iter().map(|copy| folder.join(copy)));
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

/// The work in a folder that an experiment can use.
pub(super) enum ExistingWork {
    /// The experiment starts from the beginning.
    Nothing,
    /// The experiment continues from the journal and the checkpoints.
    Unfinished,
    /// The folder has the experiment's results.
    Finished { failed: bool },
}

impl ExistingWork {
    /// Examines a folder for the experiment of `manifest`. It is an error if the folder holds work
    /// that may be neither used nor replaced.
    pub(super) fn find(
        manifest: &Manifest,
        path: &Path,
        if_exists: IfExists,
    ) -> Result<Self, Error> {
        let unfinished = path.join(UNFINISHED_FOLDER);
        let has_work = Journal::has_work(&unfinished);
        let result_file = result_files(path).find(|path| path.exists());
        let check_unfinished = || Manifest::read(&unfinished)?.check_same(manifest, path);
        let is_finished = || {
            let same = Manifest::read(path).and_then(|it| it.check_same(manifest, path));
            same.is_ok() && result_files(path).rev().skip(1).all(|file| file.exists())
        };
        match (if_exists, result_file) {
            (IfExists::Resume, _) if has_work => check_unfinished().map(|()| Self::Unfinished),
            // The experiment was stopped before its first replication ended.
            (IfExists::Resume, _) if check_unfinished().is_ok() && !is_finished() => {
                Ok(Self::Nothing)
            }
            (IfExists::Resume, Some(_)) => {
                let finished = Manifest::read(path)?;
                finished.check_same(manifest, path)?;
                let has_trace = finished.series_options().trace;
                let mut expected = result_files(path).rev().skip(usize::from(!has_trace));
                match expected.find(|path| !path.exists()) {
                    Some(missing) => {
                        let help = "use --force instead of --resume to run it again";
                        Err(Error::new(format!("{} is missing", missing.display()), help))
                    }
                    None => Ok(Self::Finished { failed: finished.failed }),
                }
            }
            (IfExists::Refuse, _) if has_work => {
                let help = "add --resume to go on with it, or --force to begin again";
                Err(Error::new(format!("{} has an unfinished experiment", path.display()), help))
            }
            (IfExists::Refuse, Some(file)) => {
                let help = "give another folder, or add --force to replace its results";
                Err(Error::new(format!("{} exists already", file.display()), help))
            }
            _ => Ok(Self::Nothing),
        }
    }
}
