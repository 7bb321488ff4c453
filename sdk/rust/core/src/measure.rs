//! How a model's results reach the host.
//!
//! A field marked `#[measure]` is disclosed to users. Without the mark it stays private.

mod statistics;

use std::cell::RefCell;
use std::marker::PhantomData;
use std::num::NonZeroU32;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use hermis_descriptor::{self as descriptor, Unit};
pub use statistics::{Level, Share, Tally, Total};

#[cfg(target_arch = "wasm32")]
use crate::context::Host as _;
use crate::{Context, OneOrMany, Quantity};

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
    /// The measure's index plus one.
    measure: Option<NonZeroU32>,
    label: Label,
}

/// The name of a part. It is one pointer wide, and absent if it is empty.
#[derive(Clone, Debug, Default)]
struct Label(Option<Arc<Box<str>>>);

impl Label {
    /// A model gives a part's label to all its measures in a row, so those share one copy.
    fn shared(text: &str) -> Self {
        thread_local!(static LAST: RefCell<Label> = RefCell::default());
        LAST.with_borrow_mut(|last| {
            if last.text() != text {
                *last = Self((!text.is_empty()).then(|| Arc::new(text.into())));
            }
            last.clone()
        })
    }

    fn text(&self) -> &str {
        self.0.as_deref().map_or("", |text| text)
    }
}

impl Series {
    fn new(measure: Option<u32>, label: Label) -> Self {
        Self { measure: measure.and_then(|index| NonZeroU32::new(index + 1)), label }
    }

    #[inline]
    fn observe(&self, cx: &mut Context, value: f64) {
        if cx.state.keeps_series {
            self.send(cx, value);
        }
    }

    #[inline(never)]
    fn send(&self, cx: &mut Context, value: f64) {
        if let Some(measure) = self.measure {
            cx.host.observe(measure.get() - 1, self.label.text(), value);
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
        S::new(Series::new(Some(take_index(next)), Label::default()))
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
    parts: OneOrMany<S>,
    names: Box<PartNames>,
}

/// What only the reading of a [`ByPart`] needs. It lies apart, so that events touch less memory.
#[derive(Clone, Debug, Default)]
struct PartNames {
    measure: Option<u32>,
    labels: OneOrMany<Label>,
}

impl<S> Default for ByPart<S> {
    fn default() -> Self {
        Self { parts: OneOrMany::default(), names: Box::default() }
    }
}

impl<S: Statistic> ByPart<S> {
    /// Adds a part at the next index. A part with an empty label counts only towards the whole.
    pub fn add_part(&mut self, label: &str) {
        let label = Label::shared(label);
        self.parts.push(S::new(Series::new(self.names.measure, label.clone())));
        self.names.labels.push(label);
    }

    /// Returns the label and the statistic of each part.
    pub fn parts(&self) -> impl Iterator<Item = (&str, &S)> {
        self.names.labels.iter().map(Label::text).zip(&*self.parts)
    }

    fn whole(&self, cx: &Context) -> Option<f64> {
        if let [only] = &*self.parts {
            return only.value(cx);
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

    #[inline(always)]
    fn index(&self, part: usize) -> &S {
        &self.parts[part]
    }
}

impl<S> IndexMut<usize> for ByPart<S> {
    #[inline(always)]
    fn index_mut(&mut self, part: usize) -> &mut S {
        &mut self.parts[part]
    }
}

impl<S: Statistic> Measure for ByPart<S> {
    fn declare(name: &str, doc: &str, declared: &mut Vec<descriptor::Measure>) {
        S::declare(name, doc, declared);
    }

    fn disclosed(next: &mut u32) -> Self {
        let mut disclosed = Self::default();
        disclosed.names.measure = Some(take_index(next));
        disclosed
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
