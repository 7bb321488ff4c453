//! What a user brings to other firms' models.

use std::path::PathBuf;

use hermis_exchange::{Base, Keys};

/// Keys, model bases and a broker. None of it bears on results.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Access {
    /// The user's own, and those of trusted firms.
    pub keys: Keys,
    /// These come before any that a composite names.
    pub bases: Vec<Base>,
    /// Where to find the nodes that federates are placed on. Without, all run in this process.
    pub cluster: Option<crate::Cluster>,
}

impl Access {
    /// Its bases, then more, and then the user's own folder if there are none.
    pub fn bases_with(&self, more: impl IntoIterator<Item = Base>) -> Vec<Base> {
        let mut all = self.bases.clone();
        all.extend(more.into_iter().filter(|base| !self.bases.contains(base)));
        let own = dirs::data_dir().map(|folder| Base::Folder(folder.join("hermis/models")));
        all.extend(own.filter(|_| all.is_empty()));
        all
    }
}

/// `HERMIS_CACHE` names the folder for compiled and pulled models, or turns it off if it is empty.
pub(crate) fn cache_folder() -> Option<PathBuf> {
    match std::env::var_os("HERMIS_CACHE") {
        Some(folder) => (!folder.is_empty()).then(|| folder.into()),
        None => dirs::cache_dir().map(|folder| folder.join("hermis")),
    }
}
