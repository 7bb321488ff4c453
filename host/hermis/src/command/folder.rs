//! `--out DIR`. Each file appears whole or not at all, and none is ever overwritten.

use std::path::{Path, PathBuf};

use anyhow::Context;
use hermis::{Results, Study};
use hermis_composite::Error;
use tempfile::NamedTempFile;

use super::json;

const RESULTS: &str = "results.json";
const SERIES: &str = "series.csv";

pub(super) struct Folder {
    path: PathBuf,
    /// After a failure, the failure.
    series: csv::Result<csv::Writer<NamedTempFile>>,
}

fn draft(folder: &Path) -> std::io::Result<NamedTempFile> {
    // Made as any file is, with the user's usual permissions.
    tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))
}

/// A cell that a spreadsheet will not take for a formula.
fn inert(text: &str) -> std::borrow::Cow<'_, str> {
    if text.starts_with(['=', '+', '-', '@']) { format!("'{text}").into() } else { text.into() }
}

impl Folder {
    pub(super) fn create(path: &Path) -> Result<Self, hermis::Error> {
        let help = "give `--out` another folder";
        if let Some(taken) =
            [RESULTS, SERIES].map(|name| path.join(name)).iter().find(|p| p.exists())
        {
            return Err(Error::new(format!("{} exists already", taken.display()), help).into());
        }
        let file = std::fs::create_dir_all(path).and_then(|()| draft(path));
        let file =
            file.map_err(|e| Error::new(format!("cannot write to {}: {e}", path.display()), help))?;
        let mut series = csv::Writer::from_writer(file);
        let header = series.write_record(["time", "federate", "measure", "value"]);
        Ok(Self { path: path.into(), series: header.map(|()| series) })
    }

    pub(super) fn observe(&mut self, time: f64, federate: &str, measure: &str, value: f64) {
        if let Ok(series) = &mut self.series
            && let Err(error) = series.serialize((time, inert(federate), inert(measure), value))
        {
            self.series = Err(error);
        }
    }

    pub(super) fn finish(self, study: &Study, results: &Results) -> anyhow::Result<()> {
        let write = || {
            let mut file = draft(&self.path)?;
            json::write(study, results, &mut std::io::BufWriter::new(&mut file))?;
            file.persist_noclobber(self.path.join(RESULTS))?;
            self.series?.into_inner()?.persist_noclobber(self.path.join(SERIES))?;
            anyhow::Ok(())
        };
        write().with_context(|| format!("cannot write to {}", self.path.display()))
    }
}
