//! The order in which the standard models act within one time, after all ordinary events.

/// Periodic reviews take place. A site also takes its first look at its opening state in this
/// phase, so that an outage at time 0 comes first.
pub const REVIEW: u8 = 1;
/// A site that has a `priority` serves its customers. By now it has also received the orders that
/// the periodic reviews placed.
pub const PRIORITY_SERVICE: u8 = 2;
/// A site that has a `priority` makes its periodic review, if its inventory position was
/// uncertain until it had served its customers.
pub const POSTPONED_REVIEW: u8 = 3;
/// A stock point makes up for the periodic reviews that it missed during an outage.
pub const OVERDUE_REVIEW: u8 = POSTPONED_REVIEW + 1;
/// A stock point takes in the orders of its scheduled customers.
pub const ROUND: u8 = 4;
/// Vehicles leave.
pub const DISPATCH: u8 = 5;
/// Orders that will not wait are refused, now that all goods of this time have arrived.
pub const REFUSAL: u8 = 6;
/// A site with lost sales refuses its unfilled orders. It does so after the other sites, so that
/// its fallback suppliers can still deliver.
pub const LOST_SALES: u8 = 7;
