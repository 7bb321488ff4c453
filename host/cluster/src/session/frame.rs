//! The format of one NATS message in a session.
//!
//! In every version of the protocol, a frame starts with the same prefix: `hermis`, the version in
//! 2 bytes and the session id in 16 bytes, both little-endian. The reply to a frame of another
//! version is this prefix alone.

use crate::PROTOCOL;

const MAGIC: &[u8; 6] = b"hermis";
/// The number of bytes in a frame before its body.
pub(super) const HEADER_BYTES: usize = 41;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FrameKind {
    /// Asks a node to join the session. The invitation is repeated until the node answers.
    Invite,
    Heartbeat,
    /// Says that the sender leaves the session. The body may give the reason.
    Close,
    /// Carries a fragment of a message, with more to come.
    Fragment,
    /// Carries the last fragment of a message for the main lane.
    LastForMain,
    /// Carries the last fragment of a message for the coordinator's lane.
    LastForCoordinator,
}

pub(super) struct Frame<'a> {
    pub(super) session_id: u128,
    /// A random number that tells apart two processes with the same name.
    pub(super) process_id: u64,
    /// How many fragments the sender has sent to this peer before this frame.
    pub(super) sequence: u64,
    pub(super) kind: FrameKind,
    pub(super) body: &'a [u8],
}

pub(super) enum DecodedFrame<'a> {
    SameProtocol(Frame<'a>),
    /// A frame of another version of the protocol. It needs a reply, unless it is a reply itself.
    OtherProtocol {
        session_id: u128,
        protocol: u16,
        is_reply: bool,
    },
}

pub(super) fn prefix(session_id: u128) -> Vec<u8> {
    [&MAGIC[..], &PROTOCOL.to_le_bytes(), &session_id.to_le_bytes()].concat()
}

fn take_bytes<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl<'a> Frame<'a> {
    pub(super) fn encode(&self) -> Vec<u8> {
        let numbers = [self.process_id, self.sequence].map(u64::to_le_bytes);
        [&prefix(self.session_id), numbers.as_flattened(), &[self.kind as u8], self.body].concat()
    }

    pub(super) fn decode(bytes: &'a [u8]) -> Option<DecodedFrame<'a>> {
        const KINDS: [FrameKind; 6] = [
            FrameKind::Invite,
            FrameKind::Heartbeat,
            FrameKind::Close,
            FrameKind::Fragment,
            FrameKind::LastForMain,
            FrameKind::LastForCoordinator,
        ];
        let rest = &mut bytes.strip_prefix(MAGIC)?;
        let protocol = u16::from_le_bytes(take_bytes(rest)?);
        let session_id = u128::from_le_bytes(take_bytes(rest)?);
        if protocol != PROTOCOL {
            let is_reply = rest.is_empty();
            return Some(DecodedFrame::OtherProtocol { session_id, protocol, is_reply });
        }
        let process_id = u64::from_le_bytes(take_bytes(rest)?);
        let sequence = u64::from_le_bytes(take_bytes(rest)?);
        let kind = *KINDS.get(usize::from(take_bytes::<1>(rest)?[0]))?;
        Some(DecodedFrame::SameProtocol(Self {
            session_id,
            process_id,
            sequence,
            kind,
            body: rest,
        }))
    }
}
