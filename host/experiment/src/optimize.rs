//! `hermis optimize`: a search on common random numbers, and a test of its winner on fresh ones.

use hermis_composite::Error;
use hermis_study::{Override, Study};

use crate::course::Count;
use crate::experiment::fail_if_all_did;
use crate::search::{self, Score};
use crate::{Estimate, Optimize, Point, Request, Runner, Sample, ranges};

/// Unless the composite says, each point gets as many replications as come to so many instants.
/// That count is the same on every machine, as a time would not be.
const INSTANTS_PER_POINT: u64 = 500_000;
const MOST_PER_POINT: u64 = 20;
/// The winner is run again for this many times as long, and at least so often.
const FRESH: (u64, u64) = (2, 6);
/// So many of the best points may be tried on fresh seeds, until one meets its constraints there.
const MAX_CANDIDATES: usize = 4;

pub struct Optimum {
    pub objective: String,
    pub is_maximum: bool,
    pub constraints: Vec<String>,
    /// For each point, whether it meets the constraints.
    pub feasible: Vec<bool>,
    /// How many points the search tried. Those after them are on fresh seeds.
    pub searched: usize,
    /// The one of those that the last point repeats.
    pub winner: usize,
    /// False if the search ran out of points first.
    pub is_settled: bool,
}

/// The side of a comparison that is more than a number.
pub fn subject(constraint: &str) -> &str {
    let mut depth = 0;
    let sides = constraint.split(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0 && "<>".contains(c)
    });
    let mut sides = sides.map(|side| side.trim_start_matches('=').trim());
    let is_number = |side: &str| side.trim_end_matches('%').parse::<f64>().is_ok();
    match (sides.next(), sides.next(), sides.next()) {
        (Some(left), Some(right), None) => {
            if is_number(left) {
                right
            } else {
                left
            }
        }
        _ => constraint,
    }
}

impl Optimum {
    /// The expressions to show of each point.
    pub(crate) fn measures(&self) -> Vec<String> {
        let mut measures = vec![self.objective.clone()];
        for subject in self.constraints.iter().map(|constraint| subject(constraint).to_owned()) {
            measures.extend((!measures.contains(&subject)).then_some(subject));
        }
        measures
    }

    /// By how much a sample meets a constraint, and the size of what it compares.
    pub fn margin(sample: &Sample, constraint: &str) -> Option<(Estimate, f64)> {
        let (sides, is_less, _) =
            sample.study.plan().expression("--subject-to", constraint).ok()?.sides()?;
        let [left, right] = sides.map(|side| sample.evaluate(&side));
        let size = Estimate::of(right.iter().copied())?.mean.abs();
        Some((
            if is_less {
                Estimate::paired(&right, &left)
            } else {
                Estimate::paired(&left, &right)
            }?,
            size,
        ))
    }

    /// How far a sample is from meeting a constraint, as a share of its bound.
    fn shortfall(sample: &Sample, constraint: &str) -> f64 {
        let expression = sample.study.plan().expression("--subject-to", constraint).ok();
        let may_be_equal = expression.and_then(|each| each.sides()).is_some_and(|sides| sides.2);
        match Self::margin(sample, constraint) {
            Some((margin, _)) if margin.mean > 0.0 || margin.mean == 0.0 && may_be_equal => 0.0,
            Some((margin, size)) => {
                (-margin.mean / if size > 0.0 { size } else { 1.0 }).max(f64::MIN_POSITIVE)
            }
            None => 1e300,
        }
    }

    pub fn meets(sample: &Sample, constraint: &str) -> bool {
        Self::shortfall(sample, constraint) == 0.0
    }

    fn score(&self, point: &Point) -> Score {
        let score = point.sample().and_then(|sample| {
            let mean = Estimate::of(sample.named(&self.objective))?.mean;
            let shortfall =
                self.constraints.iter().fold(0.0, |sum, each| sum + Self::shortfall(sample, each));
            Some(Score(shortfall, if self.is_maximum { -mean } else { mean }))
        });
        score.unwrap_or(Score::UNUSABLE)
    }
}

impl Optimize {
    fn objective(&self) -> (&str, &str) {
        match &self.maximize {
            Some(objective) => ("--maximize", objective),
            None => ("--minimize", self.minimize.as_deref().unwrap_or_default()),
        }
    }

    pub(crate) fn check(&self, base: &Study) -> crate::Result<()> {
        let (flag, objective) = self.objective();
        base.plan().expression(flag, objective)?;
        for constraint in &self.subject_to {
            if base.plan().expression("--subject-to", constraint)?.sides().is_none() {
                let help = "write each like `shop.fill-rate >= 0.98`, with a flag of its own";
                return Err(Error::new(
                    format!("`{constraint}` is not one comparison by size"),
                    help,
                )
                .into());
            }
        }
        Ok(ranges::read_all(&self.vary).map(drop)?)
    }

    /// The replications for each point. With none given, one run of the composite shows its size.
    fn replications(request: &Request, base: &Study, lab: &mut Runner) -> crate::Result<u64> {
        if let Some(count) = base.plan().experiment.replications {
            return Ok(count);
        }
        let mut pilot =
            [Point::new(Some("pilot".into()), Vec::new(), request.varied(base, &[], &[]))];
        lab.try_all(&mut pilot, Count::Exactly(1))?;
        let instants = pilot[0].sample().map_or(0, |sample| sample.engine.instants);
        Ok((INSTANTS_PER_POINT / instants.max(1)).clamp(1, MOST_PER_POINT))
    }

    pub(crate) fn search(
        &self,
        request: &Request,
        base: &Study,
        points: &mut Vec<Point>,
        lab: &mut Runner,
    ) -> crate::Result<Optimum> {
        let (axes, count) =
            (ranges::read_all(&self.vary)?, Self::replications(request, base, lab)?);
        let mut optimum = Optimum {
            objective: self.objective().1.into(),
            is_maximum: self.maximize.is_some(),
            constraints: self.subject_to.clone(),
            feasible: Vec::new(),
            searched: 0,
            winner: 0,
            is_settled: false,
        };
        let sizes = Vec::from_iter(axes.iter().map(|(_, values)| values.len()));
        let mut best = Score::UNUSABLE;
        optimum.is_settled = search::search(&sizes, self.points as usize, |spots| {
            let first = points.len();
            points.extend(spots.iter().map(|spot| {
                let settings = Vec::from_iter(
                    axes.iter()
                        .zip(spot)
                        .map(|((key, values), n)| (key.clone(), values[*n].clone())),
                );
                Point::new(None, settings.clone(), request.varied(base, &settings, &[]))
            }));
            lab.try_all(&mut points[first..], Count::Exactly(count))?;
            let scores = Vec::from_iter(points[first..].iter().map(|point| optimum.score(point)));
            let better = scores.iter().zip(&points[first..]).filter(|(score, _)| **score < best);
            if let Some((score, point)) =
                better.min_by(|a, b| a.0.partial_cmp(b.0).expect("scores are numbers"))
            {
                best = *score;
                lab.note(&format!(
                    "Best of {} so far: {}",
                    points.len(),
                    hermis_composite::printable(&point.name)
                ));
            }
            crate::Result::Ok(scores)
        })?;
        fail_if_all_did(points)?;

        let mut ranked = Vec::from_iter(points.iter().map(|point| optimum.score(point)).zip(0..));
        ranked.sort_by(|a, b| a.partial_cmp(b).expect("scores are numbers"));
        if ranked[0].0 == Score::UNUSABLE {
            let help = "check its spelling, and that the run is long enough to give it one";
            return Err(Error::new(
                format!("`{}` has no value at any point", optimum.objective),
                help,
            )
            .into());
        }
        optimum.searched = points.len();
        // Each candidate has seeds of its own, so the one that passes was not picked on those.
        let (fresh, mut first) =
            ((count * FRESH.0).max(FRESH.1), base.plan().experiment.first_replication + count);
        let candidates = ranked
            .iter()
            .enumerate()
            .take_while(|(place, (score, _))| *place == 0 || score.0 == 0.0);
        for (_, &(_, winner)) in candidates.take(MAX_CANDIDATES) {
            let (settings, seeds) = (
                points[winner].settings.clone(),
                Override::set(&format!("experiment.first-replication={first}")),
            );
            let name = format!("{}, fresh seeds", points[winner].name);
            let mut point = [Point::new(
                Some(name),
                settings.clone(),
                Ok(request.varied(base, &settings, &[seeds])?),
            )];
            lab.run(&mut point, Count::Exactly(fresh), true)?;
            (optimum.winner, first) = (winner, first + fresh);
            points.extend(point);
            if points.last().is_some_and(|point| optimum.score(point).0 == 0.0) {
                break;
            }
        }
        optimum.feasible = points.iter().map(|point| optimum.score(point).0 == 0.0).collect();
        Ok(optimum)
    }
}
