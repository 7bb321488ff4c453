//! Write a supply-chain model for hermis as a plain struct.
//!
//! ```ignore
#![doc = include_str!("../examples/warehouse.rs")]
//! ```
//!
//! [`macro@model`] lists what a field can be. There is no code for saving or undoing: the host
//! copies the model's memory. A panic ends the run with its text and the simulated time.
//!
//! That model schedules events. Others can be written as [processes](process), as
//! [three-phase activities](Activity) or in [DEVS](devs), or can [wrap a simulator](adapter).
//!
//! # Order of events
//!
//! At each instant a model gets its messages first, by link priority, then sender's name, then
//! order of sending. If there were any, `after_messages` is called. Its timers for that instant
//! follow, in the order in which they were set. Last come its processes, activities and DEVS
//! transitions, in the order of their fields.
//! A message with no delay arrives at the same time, one step later.
//! [`Timer::set_in_phase`] wakes a model after all such messages have settled.

#[doc(inline)]
pub use hermis_sdk_core::*;

pub mod line {
    //! Production lines, simulated by recursion where that is exact, and by events elsewhere.
    //!
    //! A [`Line`] is a field of a model. Mark it `#[measure]` to disclose the measures of
    //! `std:line`, and leave the mark out to keep them private. `docs/lines.md` gives the rules.
    //!
    //! ```ignore
    #![doc = include_str!("../examples/foundry.rs")]
    //! ```

    #[doc(inline)]
    pub use hermis_line::*;
}

pub mod adapter {
    //! Joins a simulator that has a clock of its own, in one of the four ways of Taylor and Mustafee,
    //! *An analysis of internal/external event ordering strategies for COTS distributed simulation*.
    //!
    //! Implement [`Simulator`], and the trait for what your simulator lets you do. The model hands
    //! it what arrives, and sends what it puts out:
    //!
    //! ```ignore
    #![doc = include_str!("../examples/kiln/lib.rs")]
    //! ```
    //!
    //! At each time a simulator acts in phase [`PHASE`], once its partners' messages with no delay have
    //! settled. It takes its inputs first, and then its own events. All four ways therefore give the
    //! same results, as long as inputs lie on the grid of an [`Incremental`] simulator.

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
    //! An output over a link with no delay arrives one step later, so it is in a later bag than the
    //! receiver's own event of that time.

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
    //! A suspended one is part of the model's memory, so it rolls back with the rest.

    #[doc(inline)]
    pub use hermis_sdk_core::process::*;
}
