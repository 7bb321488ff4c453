//! What a base knows of one version of a model.

use hermis_descriptor::Descriptor;
use semver::Version;
use serde::{Deserialize, Serialize};

use crate::Label;

/// What kind of file a model is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    /// A bare component.
    Component,
    /// A component under its owner's terms.
    Package,
    /// A composite with all that it uses.
    Composite,
}

/// It serves to find a model. Nothing in it is relied on to run one, but for the hash.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Card {
    /// Of the card, and of the base around it.
    pub format: u64,
    /// Its name in the base.
    pub name: String,
    /// Its version.
    pub version: Version,
    /// Of its file.
    pub sha256: String,
    /// What that file is.
    pub kind: Kind,
    /// From 1 for a rough cut to 5, as its publisher judges.
    pub detail: Option<u8>,
    /// Its interface, unless its terms give no right to view it.
    pub descriptor: Option<Descriptor>,
    /// For a package, its label without the descriptor.
    pub label: Option<Label>,
}

impl Card {
    /// The version that this hermis writes.
    pub const FORMAT: u64 = 1;

    /// `NAME@VERSION`.
    pub fn reference(&self) -> String {
        format!("{}@{}", self.name, self.version)
    }

    /// Reads the card that stands under a name and version. The error is a sentence about "it".
    pub(crate) fn read(json: &[u8], name: &str, version: &Version) -> Result<Self, String> {
        let card = serde_json::from_slice::<Self>(json).map_err(|error| {
            let format = serde_json::from_slice::<serde_json::Value>(json)
                .ok()
                .and_then(|card| card["format"].as_u64());
            if format > Some(Self::FORMAT) {
                "it needs a newer hermis".into()
            } else {
                format!("its card is damaged: {error}")
            }
        })?;
        if let Some(Err(invalid)) = card.descriptor.as_ref().map(Descriptor::validate) {
            Err(format!("its card is damaged: {invalid}"))
        } else if card.format > Self::FORMAT {
            Err("it needs a newer hermis".into())
        } else if (&*card.name, &card.version) != (name, version) || !is_hash(&card.sha256) {
            Err("its card is another model's".into())
        } else {
            Ok(card)
        }
    }
}

pub(crate) fn is_hash(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f'))
}
