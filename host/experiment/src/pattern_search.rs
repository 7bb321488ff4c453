//! A pattern search on a lattice, which starts from the best of some well-spread points.

use std::collections::BTreeSet;

/// In a lattice of up to this many points, every point is tried.
const MAX_EXHAUSTIVE: usize = 24;

/// A point of the lattice: the index of a value on each axis.
pub(crate) type Point = Vec<usize>;

/// How good a point is. Lower is better, and the violation is compared first.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) struct Score {
    /// By how much the point misses its constraints.
    pub(crate) violation: f64,
    pub(crate) objective: f64,
}

impl Score {
    /// The score of a point that cannot run or has no value.
    pub(crate) const UNUSABLE: Self = Self { violation: f64::INFINITY, objective: f64::INFINITY };

    pub(crate) fn is_feasible(self) -> bool {
        self.violation == 0.0
    }
}

/// A kind of move: some steps along one axis, and some steps along another.
#[derive(Clone, Copy)]
struct Pattern {
    along: isize,
    across: isize,
}

/// The moves in the order in which they are tried. The diagonal ones follow a constraint or a
/// valley that runs across the axes.
const PATTERNS: [Pattern; 3] = [
    Pattern { along: 1, across: 0 },
    Pattern { along: 1, across: 1 },
    Pattern { along: 2, across: 1 },
];

struct Search<'a, F> {
    /// The number of values on each axis.
    sizes: &'a [usize],
    budget: usize,
    evaluate: F,
    tried: BTreeSet<Point>,
    best_point: Option<Point>,
    best_score: Score,
}

/// Point n of Halton's sequence, which fills a box evenly however many of its points are taken.
fn halton(n: usize, sizes: &[usize]) -> Point {
    let primes = (2..).filter(|n: &usize| (2..*n).all(|factor| !n.is_multiple_of(factor)));
    let coordinate = |(size, base): (&usize, usize)| {
        let quotients =
            std::iter::successors(Some(n), |rest| Some(rest / base).filter(|rest| *rest > 0));
        let (numerator, denominator) = quotients.fold((0, 1), |(numerator, denominator), rest| {
            (numerator * base + rest % base, denominator * base)
        });
        size * numerator / denominator
    };
    sizes.iter().zip(primes).map(coordinate).collect()
}

impl<E, F: FnMut(&[Point]) -> Result<Vec<Score>, E>> Search<'_, F> {
    /// Evaluates the points that have not been tried, as far as the budget allows. Returns whether
    /// one of them is the best so far.
    fn try_points(&mut self, points: impl IntoIterator<Item = Point>) -> Result<bool, E> {
        let mut new = Vec::new();
        for point in points {
            if self.tried.len() < self.budget && self.tried.insert(point.clone()) {
                new.push(point);
            }
        }
        let before = self.best_score;
        for (score, point) in (self.evaluate)(&new)?.into_iter().zip(new) {
            if score < self.best_score {
                self.best_score = score;
                self.best_point = Some(point);
            }
        }
        Ok(self.best_score < before)
    }

    /// The points that one move of a pattern reaches from `centre`, in every direction.
    fn neighbours(&self, centre: &Point, steps: &[usize], pattern: Pattern) -> Vec<Point> {
        let directions = || (0..centre.len()).flat_map(|axis| [(axis, 1), (axis, -1)]);
        let mut neighbours = Vec::new();
        for (first_axis, first_sign) in directions() {
            for (second_axis, second_sign) in directions() {
                if (first_axis == second_axis) != (pattern.across == 0) {
                    continue;
                }
                let mut point = centre.clone();
                for (axis, count) in [
                    (first_axis, first_sign * pattern.along),
                    (second_axis, second_sign * pattern.across),
                ] {
                    let moved = point[axis].saturating_add_signed(count * steps[axis] as isize);
                    point[axis] = moved.min(self.sizes[axis] - 1);
                }
                neighbours.push(point);
            }
        }
        neighbours
    }
}

/// Gives `evaluate` batches of points to score, with no more than `budget` points in all. Returns
/// whether the search has settled, that is, ended at a point that no neighbour beats.
pub(crate) fn search<E>(
    sizes: &[usize],
    budget: usize,
    evaluate: impl FnMut(&[Point]) -> Result<Vec<Score>, E>,
) -> Result<bool, E> {
    let mut search = Search {
        sizes,
        budget,
        evaluate,
        tried: BTreeSet::new(),
        best_point: None,
        best_score: Score::UNUSABLE,
    };
    let total = sizes.iter().fold(1usize, |total, size| total.saturating_mul(*size));
    if total <= MAX_EXHAUSTIVE.min(budget) {
        let digit =
            |rest: &mut usize, size: &usize| Some(std::mem::replace(rest, *rest / size) % size);
        search.try_points((0..total).map(|n| sizes.iter().scan(n, digit).collect()))?;
        return Ok(true);
    }
    let batch = (3 * sizes.len() + 3).min(budget.div_ceil(2));
    let mut middle = Some(Vec::from_iter(sizes.iter().map(|size| size / 2)));
    for first in (1..=8 * budget).step_by(batch) {
        let spread = (first..first + batch).map(|n| halton(n, sizes));
        if search.try_points(middle.take().into_iter().chain(spread))? {
            break;
        }
    }
    let mut steps = Vec::from_iter(sizes.iter().map(|size| (size / 4).max(1)));
    'moving: while let Some(centre) =
        search.best_point.clone().filter(|_| search.tried.len() < budget)
    {
        let has_smallest_steps = steps.iter().all(|step| *step == 1);
        let patterns = if has_smallest_steps && sizes.len() <= 3 { 3 } else { 2 };
        for pattern in &PATTERNS[..patterns] {
            if search.try_points(search.neighbours(&centre, &steps, *pattern))? {
                continue 'moving;
            }
        }
        if has_smallest_steps {
            return Ok(search.tried.len() < budget);
        }
        steps.iter_mut().for_each(|step| *step = (*step / 2).max(1));
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Found {
        best: Point,
        tried: usize,
    }

    fn minimize(sizes: &[usize], score: impl Fn(&[f64]) -> Score) -> Found {
        let mut all = Vec::new();
        let settled = search(sizes, 400, |points| {
            let scores =
                points.iter().map(|point| score(&Vec::from_iter(point.iter().map(|x| *x as f64))));
            all.extend(scores.clone().zip(points.iter().cloned()));
            Ok::<_, ()>(scores.collect())
        });
        assert_eq!(settled, Ok(true));
        let (_, best) = all.iter().min_by(|a, b| a.0.partial_cmp(&b.0).unwrap()).unwrap();
        Found { best: best.clone(), tried: all.len() }
    }

    fn feasible(objective: f64) -> Score {
        Score { violation: 0.0, objective }
    }

    #[test]
    fn it_follows_a_valley_across_the_axes() {
        let valley =
            |x: &[f64]| feasible(50.0 * (x[0] - x[1] + 400.0).powi(2) + (x[0] - 123.0).powi(2));
        assert_eq!(minimize(&[1000, 1000], valley).best, [123, 523]);
    }

    /// The least x + 4y with xy at least 400 is at (40, 10).
    #[test]
    fn it_follows_a_constraint_and_passes_over_what_cannot_run() {
        let Found { best, tried } = minimize(&[101, 101], |x| match x[0] < x[1] {
            true => Score::UNUSABLE,
            false => {
                Score { violation: (400.0 - x[0] * x[1]).max(0.0), objective: x[0] + 4.0 * x[1] }
            }
        });
        assert!(
            best[0] * best[1] >= 400 && best[0] + 4 * best[1] <= 81 && tried < 150,
            "{best:?}, {tried}"
        );
    }

    #[test]
    fn every_point_of_a_small_lattice_is_tried() {
        let found = minimize(&[4, 3, 2], |x| feasible(f64::from(x != [0.0, 2.0, 1.0])));
        assert_eq!(found.best, [0, 2, 1]);
        assert_eq!(found.tried, 24);
    }
}
