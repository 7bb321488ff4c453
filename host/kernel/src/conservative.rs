//! Conservative synchronisation: a federate runs only instants that no message can still come before.
//!
//! Workers tell each other how far they have come by [`null_messages`]. With the lookahead of the
//! links, those give each federate its [`safe_time`]. In the conservative mode all federates run
//! this way. Under Time Warp, those that have opted out of rollback do.

pub(crate) mod null_messages;
mod safe_time;
