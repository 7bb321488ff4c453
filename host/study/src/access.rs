//! The keys, model bases and broker through which a user reaches other firms' models.

use std::collections::BTreeSet;
use std::path::PathBuf;

use hermis_composite::Error;
use hermis_exchange::compose::Catalogue;
use hermis_exchange::{Base, Card, Keys};

/// A user's keys, model bases and broker. None of them changes the results of a run.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Access {
    /// The user's own keys, and the public keys of trusted firms.
    pub keys: Keys,
    /// The model bases that are searched before any that a composite names.
    pub bases: Vec<Base>,
    /// The cluster of the nodes that federates are placed on. If there is none, every federate runs
    /// in this process.
    pub cluster: Option<crate::Cluster>,
}

impl Access {
    /// Returns [`Self::bases`] followed by `more`. If both are empty, returns the user's own folder
    /// of models.
    pub fn bases_with(&self, more: impl IntoIterator<Item = Base>) -> Vec<Base> {
        let mut all = self.bases.clone();
        all.extend(more.into_iter().filter(|base| !self.bases.contains(base)));
        let own = dirs::data_dir().map(|folder| Base::Folder(folder.join("hermis/models")));
        all.extend(own.filter(|_| all.is_empty()));
        all
    }

    /// Lists the cards of all bases. A name belongs to the first base that has it. `skipped` is
    /// called for each card that cannot be read.
    ///
    /// # Errors
    ///
    /// Fails if a base cannot be listed.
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
    /// Fails as [`Self::cards`] does.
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
