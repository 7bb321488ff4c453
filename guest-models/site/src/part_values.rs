//! Computed measures that have a value for each part, such as a product, and a total.

use std::collections::BTreeMap;

/// The label and value of each part of a measure, as the SDK takes them. The total has the empty
/// label.
pub type PartValues = Vec<(String, f64)>;

/// Lists the amounts of the named parts, followed by the total of all amounts. With no amounts,
/// there is no total either.
pub fn with_total<'a>(amounts: impl IntoIterator<Item = (&'a str, f64)>) -> PartValues {
    let mut values: PartValues =
        amounts.into_iter().map(|(label, value)| (label.into(), value)).collect();
    let total = values.iter().map(|(_, value)| *value).reduce(|a, b| a + b);
    values.retain(|(label, _)| !label.is_empty());
    values.extend(total.map(|total| (String::new(), total)));
    values
}

/// Adds up the values of several measures, part by part.
pub fn sum_by_part(values: PartValues) -> PartValues {
    let mut sums = BTreeMap::<String, f64>::new();
    for (label, value) in values {
        *sums.entry(label).or_default() += value;
    }
    sums.into_iter().collect()
}

/// Adds up the totals of several measures, and ignores their parts.
pub fn sum_of_totals(values: PartValues) -> f64 {
    values.iter().filter(|(label, _)| label.is_empty()).map(|(_, total)| total).sum()
}

/// Divides one measure by another that has the same parts. A part is left out unless its
/// denominator is above zero.
pub(crate) fn ratios(numerators: PartValues, denominators: PartValues) -> PartValues {
    numerators
        .into_iter()
        .zip(denominators)
        .filter(|(_, (_, denominator))| *denominator > 0.0)
        .map(|((label, numerator), (_, denominator))| (label, numerator / denominator))
        .collect()
}
