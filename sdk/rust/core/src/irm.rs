//! The interoperability reference models of SISO-STD-006-2010.
//!
//! | | Problem | Use |
//! |---|---|---|
//! | A.1 | Entity transfer | Any [`Port`](crate::Port) |
//! | A.2 | Bounded receiver | [`Outlet`] in the sender, [`Buffer`] in the receiver |
//! | A.3 | Input priority | [`Priority`], with [`Ties`] |
//! | B.1 | Shared resource | [`SharedResource`], linked to `std:resource` |
//! | C.1 | Shared event | [`SharedEvents`], linked to `std:events` |
//! | D.1 | Shared data | [`SharedData`], linked to `std:data` |
//!
//! Each is a plain field of a model. Make it from its port in `on_start`, which is how
//! `hermis check` comes to know of it, and pass it what arrives at that port.
//! `guest-models/station` uses them all.

mod bounded;
mod priority;
mod shared;

pub use bounded::{Buffer, Offer, Outlet, Places, Queued};
pub use priority::{Priority, Ties};
pub use shared::{
    Change, Claim, DataChange, DataValue, ResourceState, SharedData, SharedEvent, SharedEvents,
    SharedResource,
};
