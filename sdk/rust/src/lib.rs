//! Write a supply-chain model for hermis as a plain struct.
//!
//! ```ignore
#![doc = include_str!("../examples/warehouse.rs")]
//! ```
//!
//! [`macro@model`] lists the kinds of field that a model can have. A model needs no code to save or
//! restore its state, because the host copies the model's memory. A panic ends the run, and the
//! user sees the panic's message and the simulated time.
//!
//! The model above uses event scheduling. A model can also be written as [processes](process), as
//! [three-phase activities](Activity) or in [DEVS](devs), or it can [wrap an existing
//! simulator](adapter).
//!
//! # Order of events
//!
//! At each instant, a model runs in this order:
//!
//! 1. It receives its messages, ordered by link priority, then by the sender's name, then by the
//!    order of sending.
//! 2. If there were any messages, `after_messages` is called.
//! 3. Its timers for that instant fire, in the order in which they were set.
//! 4. Its processes, activities and DEVS transitions run, in the order of their fields.
//!
//! A message with no delay arrives at the same time, one step later. [`Timer::set_in_phase`] wakes
//! a model after all such messages, and the replies to them, have been delivered.

#[doc(inline)]
pub use hermis_sdk_core::*;

pub mod line {
    //! Production lines, simulated by recursion where that is exact, and by events elsewhere.
    //!
    //! A [`Line`] is a field of a model. Mark it `#[measure]` to disclose the measures of
    //! `std:line`, and leave the mark out to keep them private. `docs/reference/lines.md` gives the
    //! rules.
    //!
    //! ```ignore
    #![doc = include_str!("../examples/foundry.rs")]
    //! ```

    #[doc(inline)]
    pub use hermis_line::*;
}

pub mod adapter {
    //! Joins a simulator that has a clock of its own, in one of the four ways of Taylor and
    //! Mustafee, *An analysis of internal/external event ordering strategies for COTS distributed
    //! simulation*.
    //!
    //! Implement [`Simulator`], and the one trait that matches the control that your simulator
    //! offers: [`ExternalControl`], [`PermissionRequest`], [`Externalised`] or [`Incremental`]. The
    //! model passes the entities that arrive to the simulator, and sends the simulator's outputs:
    //!
    //! ```ignore
    #![doc = include_str!("../examples/kiln/lib.rs")]
    //! ```
    //!
    //! At each time, a simulator acts in phase [`PHASE`], after its partners' messages with no
    //! delay have been delivered. It handles its inputs first, and then its own events. All four
    //! ways therefore give the same results, provided that an [`Incremental`] simulator's inputs
    //! arrive exactly at the times of its steps.

    #[doc(inline)]
    pub use hermis_sdk_core::adapter::*;
}

pub mod devs {
    //! Atomic models of Parallel DEVS (Chow and Zeigler 1994). The composite is the coupled model.
    //!
    //! ```ignore
    #![doc = include_str!("../examples/views/devs.rs")]
    //! ```
    //!
    //! An output over a link with no delay arrives one step later. The receiver therefore gets it
    //! in a bag of inputs after any internal transition of its own at that time.

    #[doc(inline)]
    pub use hermis_sdk_core::devs::*;
}

pub mod process {
    //! Process interaction: each customer, order or machine is an `async` function.
    //!
    //! ```ignore
    #![doc = include_str!("../examples/views/processes.rs")]
    //! ```
    //!
    //! Processes run after an instant's messages and timers, in the order in which they were woken.
    //! A suspended process is part of the model's memory, so it rolls back with the rest of the
    //! model.

    #[doc(inline)]
    pub use hermis_sdk_core::process::*;
}
