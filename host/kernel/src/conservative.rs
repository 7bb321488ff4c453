//! Conservative synchronisation: an LP runs an instant only when no earlier message can still
//! arrive.
//!
//! Workers tell each other how far they have advanced by [`null_messages`]. Together with the
//! lookahead of the links, these give each LP its [`safe_time`]. In the conservative mode, every LP
//! runs this way. Under Time Warp, only the LPs that have opted out of rollback do.

pub(crate) mod null_messages;
mod safe_time;
