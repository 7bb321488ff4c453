//! Applies a model's disclosure at the boundary of the sandbox, so that nothing leaves it which the
//! model's owner does not disclose.

use hermis_descriptor::Disclosure;
use hermis_kernel::{Cause, Level};

use crate::abi::abi_violation;

/// Converts a model's own index of a port, class or measure to its public index. `disclosed` holds
/// the model's own indices of the public items, in order.
#[inline]
pub(crate) fn public_index(disclosed: &[u32], own_index: u32) -> Option<u32> {
    disclosed.binary_search(&own_index).ok().map(|index| index as u32)
}

/// Converts the index of a port or class that the model uses. A port that is not disclosed has no
/// peers, so using it is a fault.
#[inline]
pub(crate) fn require_public_index(disclosed: &[u32], own_index: u32) -> Result<u32, Cause> {
    public_index(disclosed, own_index)
        .ok_or_else(|| abi_violation("a port or class that its terms do not disclose"))
}

/// Converts the indices of the port and the class of an entity that the model sends.
#[inline]
pub(crate) fn public_port_and_class(
    disclosure: Option<&Disclosure>,
    port: u32,
    class: u32,
) -> Result<(u32, u32), Cause> {
    let Some(Disclosure { ports, classes, .. }) = disclosure else { return Ok((port, class)) };
    Ok((require_public_index(ports, port)?, require_public_index(classes, class)?))
}

pub(crate) fn shows_log_level(disclosure: &Disclosure, level: Level) -> bool {
    disclosure.log.is_some_and(|minimum| level as u8 >= minimum)
}

/// Removes the text of a fault unless the model's log is disclosed, because that text could reveal
/// the model's figures.
#[cold]
pub(crate) fn mask_fault(disclosure: Option<&Disclosure>, cause: Cause) -> Cause {
    const WITHHELD: &str = "its owner's terms do not disclose why";
    let Some(disclosure) = disclosure else { return cause };
    match cause {
        Cause::Refused { parameter, reason } => {
            let first = parameter.split('.').next().unwrap_or_default();
            let is_public = disclosure.public.parameters.iter().any(|field| field.name == first);
            match disclosure.log {
                Some(_) if is_public || parameter.is_empty() => {
                    Cause::Refused { parameter, reason }
                }
                _ => Cause::Refused {
                    parameter: if is_public { first.into() } else { String::new() },
                    reason: WITHHELD.into(),
                },
            }
        }
        Cause::Failed(_) | Cause::Backwards(_) | Cause::Overflow(_) if disclosure.log.is_none() => {
            Cause::Failed(WITHHELD.into())
        }
        other => other,
    }
}
