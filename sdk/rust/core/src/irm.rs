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
//! Each of these helpers is an unmarked field of a model. Create it from its port in `on_start`,
//! which also lets `hermis check` report the reference model. Then pass it the entities that arrive
//! at that port. `guest-models/station` uses all the helpers.

mod bounded;
mod priority;
mod shared;

pub use bounded::{Buffer, Offer, Outlet, Places, Queued};
pub use priority::{Priority, Ties};
pub use shared::{
    Change, Claim, DataChange, DataValue, ResourceState, SharedData, SharedEvent, SharedEvents,
    SharedResource,
};
