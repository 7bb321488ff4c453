//! The standard models, which are embedded in the binary.

use hermis_composite::Error;

macro_rules! embed {
    ($($name:literal),*) => {
        &[$((concat!("std:", $name), include_bytes!(concat!("../models/", $name, ".wasm")))),*]
    };
}

/// The name and component of each model. `scripts/build-models` builds them from `guest-models/`.
const STANDARD: &[(&str, &[u8])] = embed!(
    "beer-stage",
    "carrier",
    "data",
    "demand",
    "disruption",
    "events",
    "factory",
    "job-shop",
    "line",
    "phold",
    "resource",
    "station",
    "stock",
    "supplier"
);

/// The names of the standard models, such as `std:stock`.
pub fn standard_models() -> impl Iterator<Item = &'static str> {
    STANDARD.iter().map(|(name, _)| *name)
}

pub(crate) fn component(name: &str) -> Result<Vec<u8>, Error> {
    let found = STANDARD.iter().find(|(known, _)| *known == name);
    found.map(|(_, bytes)| bytes.to_vec()).ok_or_else(|| unknown(name))
}

pub(crate) fn unknown(name: &str) -> Error {
    let meant = format!("std:{}", name.trim_start_matches("std:"));
    Error::unknown(
        format!("there is no model `{name}`"),
        &meant,
        "the standard models",
        standard_models(),
    )
}
