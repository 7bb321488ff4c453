//! What the standard models share: selling, planning and buying goods, and keeping hours.

mod backlog;
mod book;
mod calendar;
mod holding;
mod hours;
mod lots;
mod materials;
mod planning;
mod purchasing;
mod sales;
mod sourcing;
mod variance;

use std::collections::BTreeMap;

pub use backlog::{BacklogFigures, BacklogTrend};
pub use calendar::{Calendar, Schedule, Timetable};
use hermis_sdk::prelude::*;
pub use holding::{Holding, Service, Shortage};
pub use hours::{Downtime, Hours};
pub use materials::{Material, Materials};
pub use planning::{Planning, Policy, Reviewing};
pub use purchasing::{Buying, Purchasing};
pub use sales::Sales;
pub use sourcing::Sourcing;

/// The order of what the standard models do at one time, after all ordinary events.
pub mod phase {
    /// A periodic review, and a site's first look at its opening state, which an outage can precede.
    pub const REVIEW: u8 = 1;
    /// A site that ranks its customers serves them, so that it sees the orders of reviews too.
    pub const RANKED_SERVICE: u8 = 2;
    /// The periodic review of such a site, if what it sells is in doubt until then.
    pub const RANKED_REVIEW: u8 = 3;
    /// Scheduled orders are taken in.
    pub const ROUND: u8 = 4;
    /// Vehicles leave.
    pub const DISPATCH: u8 = 5;
    /// An order that will not wait is refused, now that all goods of its time have come.
    pub const REFUSAL: u8 = 6;
    /// A site that backorders nothing refuses, so that its fallback suppliers can still help.
    pub const LOST_SALES: u8 = 7;
}

/// Quantities of about this size are equal if they are closer than the result. Sums of decimals
/// such as 0.1 leave such differences.
#[inline]
pub fn dust(size: f64) -> f64 {
    1e-9 + 1e-12 * size
}

/// Takes an amount off a level, and leaves no dust.
pub fn lower(cx: &mut Context, level: &mut Level, amount: f64) {
    let left = level.get() - amount;
    level.set(cx, if left > dust(level.get()) { left } else { 0.0 });
}

/// The values of a measure, from its parts' amounts. It has none if there is no amount.
pub fn summed<'a>(amounts: impl IntoIterator<Item = (&'a str, f64)>) -> Vec<(String, f64)> {
    let mut values = Vec::from_iter(amounts.into_iter().map(|(part, value)| (part.into(), value)));
    let whole = values.iter().map(|(_, value)| *value).reduce(|a, b| a + b);
    values.retain(|(part, _): &(String, _)| !part.is_empty());
    values.extend(whole.map(|whole| (String::new(), whole)));
    values
}

/// The sum of several measures, part by part.
pub fn merged(values: impl IntoIterator<Item = (String, f64)>) -> Vec<(String, f64)> {
    let mut sums = BTreeMap::<String, f64>::new();
    values.into_iter().for_each(|(label, value)| *sums.entry(label).or_default() += value);
    sums.into_iter().collect()
}

/// One measure over another of the same parts, where the second is above zero.
fn ratios(above: Vec<(String, f64)>, below: Vec<(String, f64)>) -> Vec<(String, f64)> {
    let pairs = above.into_iter().zip(below).filter(|(_, (_, below))| *below > 0.0);
    pairs.map(|((label, above), (_, below))| (label, above / below)).collect()
}

/// A site's products in order, each with what is said of it alone. With no table, there is one
/// that has no name.
pub fn products<T: Default>(table: BTreeMap<String, T>) -> Result<Vec<(String, T)>, Refusal> {
    if table.contains_key("") {
        return Err(Refusal::new("products", "a product needs a name"));
    }
    Ok(if table.is_empty() { vec![Default::default()] } else { Vec::from_iter(table) })
}

/// Puts a refusal at the entry of a table, such as a product's, unless that has no name.
pub fn within(table: &str, name: &str) -> impl Fn(Refusal) -> Refusal {
    move |refusal| if name.is_empty() { refusal } else { refusal.within(name).within(table) }
}

/// Gives each listed field that has no value the one in `usual`.
#[macro_export]
macro_rules! fill_in {
    ($own:expr, $usual:expr, $($field:ident),+) => {
        $(if $own.$field.is_none() {
            $own.$field = $usual.$field.clone();
        })+
    };
}

/// The place of a product among some that are in order. No name will do where there is one.
#[inline]
fn find<T>(items: &[T], name: &str, name_of: impl Fn(&T) -> &str) -> Option<usize> {
    if name.is_empty() && items.len() == 1 {
        return Some(0);
    }
    items.binary_search_by(|item| name_of(item).cmp(name)).ok()
}
