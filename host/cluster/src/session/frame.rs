//! What one NATS message of a session holds.
//!
//! Every version begins with `hermis`, the version in 2 bytes and the session in 16, all little
//! endian. That much alone is the answer to a frame of another version.

use crate::PROTOCOL;

const MAGIC: &[u8; 6] = b"hermis";
/// The bytes of a frame besides its body.
pub(super) const OVERHEAD: usize = 41;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Asks a node to join. It is repeated until the node is heard.
    Call,
    Beat,
    /// Its sender leaves, and the body may say why.
    Bye,
    /// A piece of a message, with more to come.
    Piece,
    /// The last piece of a message for the main lane.
    Main,
    Side,
}

pub(super) struct Frame<'a> {
    pub(super) session: u128,
    /// Tells two processes of one name apart.
    pub(super) process: u64,
    /// How many pieces its sender has sent to this peer before it.
    pub(super) sequence: u64,
    pub(super) kind: Kind,
    pub(super) body: &'a [u8],
}

pub(super) enum Reading<'a> {
    Ours(Frame<'a>),
    /// It is of this version, and wants an answer unless it is one.
    Foreign {
        session: u128,
        protocol: u16,
        is_answer: bool,
    },
}

pub(super) fn prefix(session: u128) -> Vec<u8> {
    [&MAGIC[..], &PROTOCOL.to_le_bytes(), &session.to_le_bytes()].concat()
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl<'a> Frame<'a> {
    pub(super) fn write(&self) -> Vec<u8> {
        let numbers = [self.process, self.sequence].map(u64::to_le_bytes);
        [&prefix(self.session), numbers.as_flattened(), &[self.kind as u8], self.body].concat()
    }

    pub(super) fn read(bytes: &'a [u8]) -> Option<Reading<'a>> {
        const KINDS: [Kind; 6] =
            [Kind::Call, Kind::Beat, Kind::Bye, Kind::Piece, Kind::Main, Kind::Side];
        let body = &mut bytes.strip_prefix(MAGIC)?;
        let (protocol, session) =
            (u16::from_le_bytes(take(body)?), u128::from_le_bytes(take(body)?));
        if protocol != PROTOCOL {
            return Some(Reading::Foreign { session, protocol, is_answer: body.is_empty() });
        }
        let (process, sequence) =
            (u64::from_le_bytes(take(body)?), u64::from_le_bytes(take(body)?));
        let kind = *KINDS.get(usize::from(take::<1>(body)?[0]))?;
        Some(Reading::Ours(Self { session, process, sequence, kind, body }))
    }
}
