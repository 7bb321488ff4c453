//! A pattern search on a lattice, from the best of some well-spread points.

use std::collections::BTreeMap;

/// A lattice of up to so many points is tried whole.
const SMALL: usize = 24;

/// The index of a value on each axis.
pub(crate) type Spot = Vec<usize>;

/// By how much it misses its constraints, and then its objective. The less the better.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Score(pub(super) f64, pub(super) f64);

impl Score {
    pub(crate) const UNUSABLE: Self = Self(f64::INFINITY, f64::INFINITY);
}

struct Search<'a, F> {
    sizes: &'a [usize],
    budget: usize,
    evaluate: F,
    tried: BTreeMap<Spot, Score>,
    best: Option<(Score, Spot)>,
}

/// Point n of Halton's sequence, which fills a box evenly however many of its points are taken.
fn halton(n: usize, sizes: &[usize]) -> Spot {
    let primes = (2..).filter(|n: &usize| (2..*n).all(|factor| !n.is_multiple_of(factor)));
    let along = |(size, base): (&usize, usize)| {
        let digits =
            std::iter::successors(Some(n), |rest| Some(rest / base).filter(|rest| *rest > 0));
        let (above, below) =
            digits.fold((0, 1), |(above, below), rest| (above * base + rest % base, below * base));
        size * above / below
    };
    sizes.iter().zip(primes).map(along).collect()
}

impl<E, F: FnMut(&[Spot]) -> Result<Vec<Score>, E>> Search<'_, F> {
    /// Tries those that are new, and says whether one is the best so far.
    fn attempt(&mut self, spots: impl IntoIterator<Item = Spot>) -> Result<bool, E> {
        let mut new = Vec::new();
        for spot in spots {
            if self.tried.len() < self.budget && !self.tried.contains_key(&spot) {
                self.tried.insert(spot.clone(), Score::UNUSABLE);
                new.push(spot);
            }
        }
        let before = self.best.as_ref().map_or(Score::UNUSABLE, |best| best.0);
        let mut best = before;
        for (score, spot) in (self.evaluate)(&new)?.into_iter().zip(new) {
            if score < best {
                (best, self.best) = (score, Some((score, spot)));
            }
        }
        Ok(best < before)
    }

    /// The spots so many steps away along one axis, or along two at once.
    fn around(&self, centre: &Spot, steps: &[usize], (first, second): (isize, isize)) -> Vec<Spot> {
        let axes = || (0..centre.len()).flat_map(|axis| [(axis, 1), (axis, -1)]);
        let pairs = axes().flat_map(|a| axes().map(move |b| (a, b)));
        let spot = |((a, along), (b, across)): ((usize, isize), (usize, isize))| {
            let mut spot = centre.clone();
            for (axis, count) in [(a, along * first), (b, across * second)] {
                let moved = spot[axis].saturating_add_signed(count * steps[axis] as isize);
                spot[axis] = moved.min(self.sizes[axis] - 1);
            }
            spot
        };
        pairs.filter(|(a, b)| (a.0 == b.0) == (second == 0)).map(spot).collect()
    }
}

/// Gives `evaluate` batches of spots to score, no more than `budget` in all. It is true if it ends
/// at a spot that no neighbour beats.
pub(crate) fn search<E>(
    sizes: &[usize],
    budget: usize,
    evaluate: impl FnMut(&[Spot]) -> Result<Vec<Score>, E>,
) -> Result<bool, E> {
    let mut search = Search { sizes, budget, evaluate, tried: BTreeMap::new(), best: None };
    let total = sizes.iter().fold(1usize, |total, size| total.saturating_mul(*size));
    if total <= SMALL.min(budget) {
        let digit =
            |rest: &mut usize, size: &usize| Some(std::mem::replace(rest, *rest / size) % size);
        return search
            .attempt((0..total).map(|n| sizes.iter().scan(n, digit).collect()))
            .map(|_| true);
    }
    let batch = (3 * sizes.len() + 3).min(budget.div_ceil(2));
    let mut centres = Some(Vec::from_iter(sizes.iter().map(|size| size / 2)));
    for first in (1..=8 * budget).step_by(batch) {
        if search.attempt(
            centres.take().into_iter().chain((first..first + batch).map(|n| halton(n, sizes))),
        )? {
            break;
        }
    }
    let mut steps = Vec::from_iter(sizes.iter().map(|size| (size / 4).max(1)));
    'moving: while let Some((_, centre)) =
        search.best.clone().filter(|_| search.tried.len() < budget)
    {
        // The best may lie along a constraint or a valley that runs across the axes.
        let is_fine = steps.iter().all(|step| *step == 1);
        let moves = [(1, 0), (1, 1), (2, 1)];
        for pattern in &moves[..if is_fine && sizes.len() <= 3 { 3 } else { 2 }] {
            if search.attempt(search.around(&centre, &steps, *pattern))? {
                continue 'moving;
            }
        }
        if is_fine {
            return Ok(search.tried.len() < budget);
        }
        steps.iter_mut().for_each(|step| *step = (*step / 2).max(1));
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The best spot that the search finds, and how many it tries.
    fn found(sizes: &[usize], score: impl Fn(&[f64]) -> Score) -> (Spot, usize) {
        let mut all = Vec::new();
        let settled = search(sizes, 400, |spots| {
            let scores =
                spots.iter().map(|spot| score(&Vec::from_iter(spot.iter().map(|x| *x as f64))));
            all.extend(scores.clone().zip(spots.iter().cloned()));
            Ok::<_, ()>(scores.collect())
        });
        assert_eq!(settled, Ok(true));
        (all.iter().min_by(|a, b| a.0.partial_cmp(&b.0).unwrap()).unwrap().1.clone(), all.len())
    }

    #[test]
    fn it_follows_a_valley_across_the_axes() {
        let valley =
            |x: &[f64]| Score(0.0, 50.0 * (x[0] - x[1] + 400.0).powi(2) + (x[0] - 123.0).powi(2));
        assert_eq!(found(&[1000, 1000], valley).0, [123, 523]);
    }

    /// The least x + 4y with xy at least 400 is at (40, 10).
    #[test]
    fn it_follows_a_constraint_and_passes_over_what_cannot_run() {
        let (best, tried) = found(&[101, 101], |x| match x[0] < x[1] {
            true => Score::UNUSABLE,
            false => Score((400.0 - x[0] * x[1]).max(0.0), x[0] + 4.0 * x[1]),
        });
        assert!(
            best[0] * best[1] >= 400 && best[0] + 4 * best[1] <= 81 && tried < 150,
            "{best:?}, {tried}"
        );
    }

    #[test]
    fn a_small_lattice_is_tried_whole() {
        assert_eq!(
            found(&[4, 3, 2], |x| Score(0.0, f64::from(x != [0.0, 2.0, 1.0]))),
            (vec![0, 2, 1], 24)
        );
    }
}
