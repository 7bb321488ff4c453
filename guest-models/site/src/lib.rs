//! The code that the standard models share: sales, replenishment planning, purchasing, materials
//! and working hours.
//!
//! A site is a model that holds, makes or buys goods, such as a stock point or a factory. A site
//! keeps its products in the order of their names, and an argument `product: usize` is an index
//! into that order.

mod backlog_trend;
mod calendar;
mod compact_queue;
mod lots;
mod materials;
mod order_book;
mod part_values;
mod period_variance;
pub mod phase;
mod planning;
mod product_names;
mod products;
mod purchasing;
mod purchasing_params;
mod quantity;
mod sales;
mod sales_params;
mod sourcing;
mod working_hours;

pub use backlog_trend::{BacklogStatistics, BacklogTrend};
pub use calendar::{Calendar, Schedule, Timetable};
pub use materials::{BillLine, MaterialInventory, MaterialParams};
pub use order_book::Urgency;
pub use part_values::{PartValues, sum_by_part, sum_of_totals, with_total};
pub use planning::{InventoryPosition, Planning, Policy, ReviewParams, ReviewTiming};
pub use products::{PerProduct, in_table_entry, list_products};
pub use purchasing::{Origin, Purchasing, ScheduledReceipt};
pub use purchasing_params::PurchasingParams;
pub use quantity::{reduce_level, tolerance};
pub use sales::{Recheck, Sales};
pub use sales_params::{InventoryParams, ServiceParams, Shortage};
pub use sourcing::Sourcing;
pub use working_hours::{Availability, Downtime, WorkingHours};
