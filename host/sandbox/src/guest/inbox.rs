//! Writes messages into a guest's inbox, whose layout the WIT gives.

use hermis_descriptor::Disclosure;
use hermis_kernel::Message;

/// The size of the header before each payload.
pub(super) const HEADER_BYTES: usize = 24;

/// The bytes that some messages take, if each has a header of `header_bytes`.
#[inline]
pub(super) fn length(messages: &[Message], header_bytes: usize) -> usize {
    messages.iter().map(|message| header_bytes + message.payload.len()).sum()
}

/// Writes a message's header and payload at the front of `space`, and returns the rest.
#[inline(always)]
pub(super) fn write<'a>(
    space: &'a mut [u8],
    Message { port, peer, class, arrival, payload, .. }: &Message,
    disclosure: Option<&Disclosure>,
) -> &'a mut [u8] {
    let (port, class) = match disclosure {
        Some(disclosure) if *port != Message::WAKE_UP_PORT => {
            (disclosure.ports[*port as usize], disclosure.classes[*class as usize])
        }
        _ => (*port, *class),
    };
    let pair = |low: u32, high: u32| (u64::from(low) | u64::from(high) << 32).to_le_bytes();
    let (entry, rest) = space.split_at_mut(HEADER_BYTES + payload.len());
    entry[..8].copy_from_slice(&pair(port, *peer));
    entry[8..16].copy_from_slice(&pair(class, payload.len() as u32));
    entry[16..HEADER_BYTES].copy_from_slice(&arrival.time().to_le_bytes());
    entry[HEADER_BYTES..].copy_from_slice(payload);
    rest
}
