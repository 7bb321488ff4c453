//! Writes messages into a guest's inbox, whose layout the WIT gives.

use hermis_descriptor::Disclosure;
use hermis_kernel::{Message, Payload};

/// The size of the header before each payload.
pub(super) const HEADER_BYTES: usize = 24;

/// The bytes that some messages take, if each has a header of `header_bytes`.
#[inline]
pub(super) fn length(messages: &[Message], header_bytes: usize) -> usize {
    messages.iter().map(|message| header_bytes + message.payload.len()).sum()
}

/// Writes a message's header and payload at the front of `space`, and returns the rest, in which
/// some bytes may have been set to zero. Returns `None` if the message does not fit.
#[inline(always)]
pub(super) fn write<'a>(
    space: &'a mut [u8],
    Message { port, peer, class, arrival, payload, .. }: &Message,
    disclosure: Option<&Disclosure>,
) -> Option<&'a mut [u8]> {
    let (port, class) = match disclosure {
        Some(disclosure) if *port != Message::WAKE_UP_PORT => {
            (disclosure.ports[*port as usize], disclosure.classes[*class as usize])
        }
        _ => (*port, *class),
    };
    let pair = |low: u32, high: u32| (u64::from(low) | u64::from(high) << 32).to_le_bytes();
    let (header, space) = space.split_first_chunk_mut::<HEADER_BYTES>()?;
    header[..8].copy_from_slice(&pair(port, *peer));
    header[8..16].copy_from_slice(&pair(class, payload.len() as u32));
    header[16..].copy_from_slice(&arrival.time().to_le_bytes());
    match (space.first_chunk_mut::<{ Payload::BLOCK_BYTES }>(), payload.block()) {
        (Some(space), Some(block)) => *space = *block,
        _ => space.get_mut(..payload.len())?.copy_from_slice(payload),
    }
    space.get_mut(payload.len()..)
}
