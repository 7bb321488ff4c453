//! Keeps what a model's owner does not disclose inside the sandbox.

use hermis_descriptor::Disclosure;
use hermis_kernel::{Cause, Level};

use crate::abi::bad;

/// The public index of one of the model's own.
#[inline]
pub(crate) fn public(map: &[u32], own: u32) -> Option<u32> {
    map.binary_search(&own).ok().map(|index| index as u32)
}

/// The same for a port or class that the model uses. One that is kept back has no peers.
#[inline]
pub(crate) fn used(map: &[u32], own: u32) -> Result<u32, Cause> {
    public(map, own).ok_or_else(|| bad("a port or class that its terms do not disclose"))
}

pub(crate) fn shows(veil: &Disclosure, level: Level) -> bool {
    veil.log.is_some_and(|least| level as u8 >= least)
}

/// A model's words could tell of its figures, so they are disclosed only with its log.
#[cold]
pub(crate) fn mask(veil: Option<&Disclosure>, cause: Cause) -> Cause {
    const WITHHELD: &str = "its owner's terms do not disclose why";
    let Some(veil) = veil else { return cause };
    match cause {
        Cause::Refused { parameter, reason } => {
            let first = parameter.split('.').next().unwrap_or_default();
            let is_public = veil.public.parameters.iter().any(|field| field.name == first);
            match veil.log {
                Some(_) if is_public || parameter.is_empty() => {
                    Cause::Refused { parameter, reason }
                }
                _ => Cause::Refused {
                    parameter: if is_public { first.into() } else { String::new() },
                    reason: WITHHELD.into(),
                },
            }
        }
        Cause::Failed(_) | Cause::Backwards(_) | Cause::Overflow(_) if veil.log.is_none() => {
            Cause::Failed(WITHHELD.into())
        }
        other => other,
    }
}
