//! What a user brings to other firms' models.

use std::collections::BTreeSet;
use std::path::PathBuf;

use hermis_composite::Error;
use hermis_exchange::compose::Catalogue;
use hermis_exchange::{Base, Card, Keys};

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

    /// The cards of all bases. A name belongs to the first base that has it. `skipped` is told of
    /// each card that cannot be read.
    ///
    /// # Errors
    ///
    /// If a base cannot be listed.
    pub fn cards(
        &self,
        all_versions: bool,
        mut skipped: impl FnMut(Error),
    ) -> Result<Vec<Card>, Error> {
        let mut all = Vec::<Card>::new();
        let mut taken = BTreeSet::new();
        for base in self.bases_with([]) {
            let before = all.len();
            for card in base.cards(all_versions)? {
                match card {
                    Ok(card) => all.extend((!taken.contains(&card.name)).then_some(card)),
                    Err(error) => skipped(error),
                }
            }
            taken.extend(all[before..].iter().map(|card| card.name.clone()));
        }
        Ok(all)
    }

    /// The newest version of each model in the bases, and the standard models.
    ///
    /// # Errors
    ///
    /// As for [`Self::cards`].
    pub fn catalogue(&self, skipped: impl FnMut(Error)) -> Result<Catalogue, crate::Error> {
        let cards = self.cards(false, skipped)?;
        let standard = crate::standard_models().map(|name| Ok((name, crate::describe(name)?)));
        Ok(Catalogue::new(cards, &self.keys, standard.collect::<Result<_, crate::Error>>()?))
    }
}

/// `HERMIS_CACHE` names the folder for compiled and pulled models, or turns it off if it is empty.
pub(crate) fn cache_folder() -> Option<PathBuf> {
    match std::env::var_os("HERMIS_CACHE") {
        Some(folder) => (!folder.is_empty()).then(|| folder.into()),
        None => dirs::cache_dir().map(|folder| folder.join("hermis")),
    }
}
