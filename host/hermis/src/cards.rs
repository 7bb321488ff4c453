//! What the model bases have, taken together.

use std::collections::BTreeSet;

use hermis_composite::{Error, printable};
use hermis_exchange::Card;
use hermis_study::Access;

use crate::stderr::say;

/// The cards of all bases. A name belongs to the first base that has it.
pub(crate) fn cards(access: &Access, all_versions: bool) -> Result<Vec<Card>, Error> {
    let (mut all, mut taken) = (Vec::<Card>::new(), BTreeSet::new());
    for base in access.bases_with([]) {
        let before = all.len();
        for card in base.cards(all_versions)? {
            match card {
                Ok(card) => all.extend((!taken.contains(&card.name)).then_some(card)),
                Err(error) => say(&format!("warning: {}\n", printable(error.message()))),
            }
        }
        taken.extend(all[before..].iter().map(|card| card.name.clone()));
    }
    Ok(all)
}
