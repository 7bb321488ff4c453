//! How a model's results reach the host.
//!
//! A field marked `#[measure]` is disclosed to users. Without the mark it stays private.

mod statistics;

use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use hermis_descriptor::{self as descriptor, Unit};
pub use statistics::{Level, Share, Tally, Total};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::{Context, Quantity};

/// The values that a model reports, each with its measure's index and its label.
#[derive(Default)]
pub struct Readings {
    pub(crate) list: Vec<(u32, String, f64)>,
    next_measure: u32,
}
impl Readings {
    /// Adds the values of the next measure, each with its label.
    pub fn add<L: Into<String>>(&mut self, values: impl IntoIterator<Item = (L, Option<f64>)>) {
        let reading =
            |(label, value): (L, Option<f64>)| Some((self.next_measure, label.into(), value?));
        self.list.extend(values.into_iter().filter_map(reading));
        self.next_measure += 1;
    }
}

/// The trait of a `#[measure]` field. A field stands for one measure, or for several consecutive
/// ones.
#[expect(missing_docs)]
pub trait Measure {
    fn declare(name: &str, doc: &str, declared: &mut Vec<descriptor::Measure>);
    /// Creates a disclosed value, which takes its measures' indices from `next` onwards.
    fn disclosed(next: &mut u32) -> Self;
    fn read(&self, cx: &Context, readings: &mut Readings);
}

fn declaration(name: &str, doc: &str, unit: Unit) -> descriptor::Measure {
    descriptor::Measure { name: name.into(), doc: doc.into(), unit }
}

fn take_index(next: &mut u32) -> u32 {
    *next += 1;
    *next - 1
}

/// The time series that receives a statistic's observations. Only a disclosed statistic has one.
#[derive(Clone, Debug, Default)]
pub struct Series {
    measure: Option<u32>,
    label: Box<str>,
}

impl Series {
    #[inline]
    fn observe(&self, cx: &mut Context, value: f64) {
        if cx.state.keeps_series
            && let Some(measure) = self.measure
        {
            cx.host.observe(measure, &self.label, value);
        }
    }
}

/// A [`Total`], [`Tally`], [`Share`] or [`Level`].
pub trait Statistic: crate::sealed::Sealed {
    #[doc(hidden)]
    const UNIT: Unit = Unit::Number;

    #[doc(hidden)]
    fn new(series: Series) -> Self;

    #[doc(hidden)]
    fn value(&self, cx: &Context) -> Option<f64>;

    /// The statistic's weight in a mean over parts. If there is no weight, the parts are summed.
    #[doc(hidden)]
    fn weight(&self) -> Option<f64> {
        None
    }
}

impl<S: Statistic> Measure for S {
    fn declare(name: &str, doc: &str, declared: &mut Vec<descriptor::Measure>) {
        declared.push(declaration(name, doc, S::UNIT));
    }

    fn disclosed(next: &mut u32) -> Self {
        S::new(Series { measure: Some(take_index(next)), label: "".into() })
    }

    fn read(&self, cx: &Context, readings: &mut Readings) {
        readings.add([("", self.value(cx))]);
    }
}

/// A statistic for each product, station or other part, which users see as `NAME[LABEL]`.
///
/// Users also see the value for all parts together, as `NAME`. Totals and levels are summed, and
/// tallies and shares are pooled.
#[derive(Clone, Debug)]
pub struct ByPart<S> {
    measure: Option<u32>,
    parts: Vec<Labelled<S>>,
}

/// The statistic of one part.
#[derive(Clone, Debug)]
struct Labelled<S> {
    statistic: S,
    label: Box<str>,
}

impl<S> Default for ByPart<S> {
    fn default() -> Self {
        Self { measure: None, parts: Vec::new() }
    }
}

impl<S: Statistic> ByPart<S> {
    /// Adds a part at the next index. A part with an empty label counts only towards the whole.
    pub fn add_part(&mut self, label: &str) {
        let series = Series { measure: self.measure, label: label.into() };
        self.parts.reserve_exact(usize::from(self.parts.is_empty()));
        self.parts.push(Labelled { statistic: S::new(series), label: label.into() });
    }

    /// Returns the label and the statistic of each part.
    pub fn parts(&self) -> impl Iterator<Item = (&str, &S)> {
        self.parts.iter().map(|part| (&*part.label, &part.statistic))
    }

    fn whole(&self, cx: &Context) -> Option<f64> {
        if let [only] = &self.parts[..] {
            return only.statistic.value(cx);
        }
        let terms = self.parts().filter_map(|(_, part)| {
            Some((part.value(cx)? * part.weight().unwrap_or(1.0), part.weight()))
        });
        let (sum, weight) = terms.reduce(|a, b| (a.0 + b.0, a.1.zip(b.1).map(|(a, b)| a + b)))?;
        Some(sum / weight.unwrap_or(1.0))
    }
}

impl<S> Index<usize> for ByPart<S> {
    type Output = S;

    #[inline]
    fn index(&self, part: usize) -> &S {
        &self.parts[part].statistic
    }
}

impl<S> IndexMut<usize> for ByPart<S> {
    #[inline]
    fn index_mut(&mut self, part: usize) -> &mut S {
        &mut self.parts[part].statistic
    }
}

impl<S: Statistic> Measure for ByPart<S> {
    fn declare(name: &str, doc: &str, declared: &mut Vec<descriptor::Measure>) {
        S::declare(name, doc, declared);
    }

    fn disclosed(next: &mut u32) -> Self {
        Self { measure: Some(take_index(next)), parts: Vec::new() }
    }

    fn read(&self, cx: &Context, readings: &mut Readings) {
        let labelled = self.parts().filter(|(label, _)| !label.is_empty());
        let parts = labelled.map(|(label, part)| (label, part.value(cx)));
        readings.add([("", self.whole(cx))].into_iter().chain(parts));
    }
}

/// A measure that a method of the model computes when the host asks for it.
///
/// A field `#[measure(computed)] cost: Computed` calls `fn cost(&self, cx: &Context) -> f64`.
/// Return an `Option` if the measure may have no value. To give values for parts, return a `Vec` of
/// labels and values, in which the whole has the empty label.
#[derive(Clone, Debug)]
pub struct Computed<T = f64>(PhantomData<T>);

/// The types that the method of a [`Computed`] measure may return.
#[expect(missing_docs)]
pub trait ComputedValues<T> {
    fn values(self) -> Vec<(String, T)>;
}

impl<T> ComputedValues<T> for T {
    fn values(self) -> Vec<(String, T)> {
        Some(self).values()
    }
}

impl<T> ComputedValues<T> for Option<T> {
    fn values(self) -> Vec<(String, T)> {
        self.into_iter().map(|value| (String::new(), value)).collect()
    }
}

impl<T> ComputedValues<T> for Vec<(String, T)> {
    fn values(self) -> Self {
        self
    }
}

impl<T: Quantity> Computed<T> {
    #[doc(hidden)]
    pub fn __read(&self, computed: impl ComputedValues<T>, readings: &mut Readings) {
        let values = computed.values().into_iter();
        readings.add(values.map(|(label, value)| (label, Some(value.to_number()))));
    }
}

impl<T: Quantity> Measure for Computed<T> {
    fn declare(name: &str, doc: &str, declared: &mut Vec<descriptor::Measure>) {
        declared.push(declaration(name, doc, T::UNIT));
    }

    fn disclosed(next: &mut u32) -> Self {
        take_index(next);
        Self(PhantomData)
    }

    fn read(&self, _: &Context, _: &mut Readings) {
        panic!("a `Computed` field must be marked `#[measure(computed)]`");
    }
}
