//! `hermis optimize`: a search on common random numbers, and a test of its winner on fresh ones.

use hermis_composite::{Error, printable};
use hermis_study::{Override, Study};

use crate::experiment::fail_if_all_failed;
use crate::pattern_search::{self, Score};
use crate::ranges::parse_axes;
use crate::runner::Runner;
use crate::stopping::ReplicationCount;
use crate::{Estimate, Optimize, Request, Setting, Variant, VariantResults};

/// Unless the composite gives a count, each point gets as many replications as add up to this many
/// instants. A count of instants is the same on every machine, which real time would not be.
const INSTANTS_PER_POINT: u64 = 500_000;
const MAX_REPLICATIONS_PER_POINT: u64 = 20;
/// On fresh seeds, the winner gets this many times the replications that it had in the search.
const FRESH_REPLICATIONS_FACTOR: u64 = 2;
const MIN_FRESH_REPLICATIONS: u64 = 6;
/// Up to this many of the best points are tried on fresh seeds, until one meets its constraints.
const MAX_CANDIDATES: usize = 4;

/// What a search has found. Indices refer to [`Findings::variants`](crate::Findings::variants).
pub struct Optimum {
    /// The expression whose mean was optimised.
    pub objective: String,
    /// Whether that mean was to be greatest, and not least.
    pub is_maximum: bool,
    /// The comparisons that the means had to meet.
    pub constraints: Vec<String>,
    /// Whether each variant meets the constraints.
    pub feasible: Vec<bool>,
    /// How many points the search tried. The variants after those ran on fresh seeds.
    pub searched: usize,
    /// The index of the searched point that the last variant repeats on fresh seeds.
    pub winner: usize,
    /// Whether the search ended at a point that no neighbour beats, before it ran out of points.
    pub is_settled: bool,
}

/// By how much a variant meets a constraint.
pub struct Margin {
    /// The difference between the two sides, which is positive where the constraint holds.
    pub estimate: Estimate,
    /// The absolute mean of the right side.
    bound: f64,
}

/// The side of a comparison that is not a plain number: `shop.cost` in `shop.cost <= 9`.
pub fn constraint_subject(constraint: &str) -> &str {
    let mut depth = 0;
    let sides = constraint.split(|c| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        depth == 0 && "<>".contains(c)
    });
    let mut sides = sides.map(|side| side.trim_start_matches('=').trim());
    let is_number = |side: &str| side.trim_end_matches('%').parse::<f64>().is_ok();
    match (sides.next(), sides.next(), sides.next()) {
        (Some(left), Some(right), None) if is_number(left) => right,
        (Some(left), Some(_), None) => left,
        _ => constraint,
    }
}

impl VariantResults {
    /// By how much these results meet a constraint, if its sides have values.
    pub fn margin(&self, constraint: &str) -> Option<Margin> {
        let (sides, is_less, _) =
            self.study.plan().expression("--subject-to", constraint).ok()?.sides()?;
        let [left, right] = sides.map(|side| self.evaluate(&side));
        let bound = Estimate::of(right.iter().copied())?.mean.abs();
        let estimate =
            if is_less { Estimate::paired(&right, &left) } else { Estimate::paired(&left, &right) };
        Some(Margin { estimate: estimate?, bound })
    }

    /// How far these results are from meeting a constraint, as a share of its bound.
    fn violation(&self, constraint: &str) -> f64 {
        let expression = self.study.plan().expression("--subject-to", constraint).ok();
        let sides = expression.and_then(|expression| expression.sides());
        let may_be_equal = sides.is_some_and(|(_, _, may_be_equal)| may_be_equal);
        let Some(Margin { estimate, bound }) = self.margin(constraint) else { return 1e300 };
        if estimate.mean > 0.0 || estimate.mean == 0.0 && may_be_equal {
            return 0.0;
        }
        (-estimate.mean / if bound > 0.0 { bound } else { 1.0 }).max(f64::MIN_POSITIVE)
    }

    /// Whether the means of these results meet a constraint.
    pub fn meets(&self, constraint: &str) -> bool {
        self.violation(constraint) == 0.0
    }
}

impl Optimum {
    /// The expressions to show for each point.
    pub(crate) fn measures(&self) -> Vec<String> {
        let mut measures = vec![self.objective.clone()];
        for constraint in &self.constraints {
            let subject = constraint_subject(constraint).to_owned();
            if !measures.contains(&subject) {
                measures.push(subject);
            }
        }
        measures
    }

    fn score(&self, variant: &Variant) -> Score {
        let score = variant.results().and_then(|results| {
            let mean = Estimate::of(results.expression_values(&self.objective))?.mean;
            let violation =
                self.constraints.iter().fold(0.0, |sum, each| sum + results.violation(each));
            Some(Score { violation, objective: if self.is_maximum { -mean } else { mean } })
        });
        score.unwrap_or(Score::UNUSABLE)
    }

    /// The indices of the variants to try on fresh seeds: the best, and then the next best as long
    /// as they are feasible.
    fn candidates(&self, variants: &[Variant]) -> Result<Vec<usize>, Error> {
        let mut ranked = Vec::from_iter(variants.iter().map(|it| self.score(it)).zip(0usize..));
        ranked.sort_by(|a, b| a.partial_cmp(b).expect("scores are numbers"));
        let (best_score, best) = ranked[0];
        if best_score == Score::UNUSABLE {
            let help = "check its spelling, and that the run is long enough to give it one";
            return Err(Error::new(
                format!("`{}` has no value at any point", self.objective),
                help,
            ));
        }
        let others = ranked[1..].iter().take_while(|(score, _)| score.is_feasible());
        Ok([best].into_iter().chain(others.map(|(_, index)| *index)).take(MAX_CANDIDATES).collect())
    }
}

/// How many replications each point gets. If the composite gives no count, a pilot run measures how
/// large a replication is.
fn replications_per_point(
    request: &Request,
    base: &Study,
    runner: &mut Runner,
) -> crate::Result<u64> {
    if let Some(count) = base.plan().experiment.replications {
        return Ok(count);
    }
    let study = request.open_variant(base, &[], &[]);
    let mut pilot = [Variant::new(Some("pilot".into()), Vec::new(), study)];
    runner.explore(&mut pilot, ReplicationCount::Exactly(1))?;
    let instants = pilot[0].results().map_or(0, |results| results.engine.instants);
    Ok((INSTANTS_PER_POINT / instants.max(1)).clamp(1, MAX_REPLICATIONS_PER_POINT))
}

impl Optimize {
    fn objective(&self) -> &str {
        self.maximize.as_deref().or(self.minimize.as_deref()).unwrap_or_default()
    }

    /// Checks the objective, the constraints and the ranges before anything runs.
    pub(crate) fn check(&self, base: &Study) -> crate::Result<()> {
        let flag = if self.maximize.is_some() { "--maximize" } else { "--minimize" };
        base.plan().expression(flag, self.objective())?;
        for constraint in &self.subject_to {
            if base.plan().expression("--subject-to", constraint)?.sides().is_none() {
                let message =
                    format!("`{constraint}` is not a single comparison with <, <=, > or >=");
                let help = "write each like `shop.fill-rate >= 0.98`, with a flag of its own";
                return Err(Error::new(message, help).into());
            }
        }
        Ok(parse_axes(&self.vary).map(drop)?)
    }

    /// Searches, and tests the best points on fresh seeds. Each point is added to `variants`.
    pub(crate) fn search(
        &self,
        request: &Request,
        base: &Study,
        variants: &mut Vec<Variant>,
        runner: &mut Runner,
    ) -> crate::Result<Optimum> {
        let axes = parse_axes(&self.vary)?;
        let count = replications_per_point(request, base, runner)?;
        let mut optimum = Optimum {
            objective: self.objective().into(),
            is_maximum: self.maximize.is_some(),
            constraints: self.subject_to.clone(),
            feasible: Vec::new(),
            searched: 0,
            winner: 0,
            is_settled: false,
        };
        let sizes = Vec::from_iter(axes.iter().map(|axis| axis.values.len()));
        let mut best = Score::UNUSABLE;
        optimum.is_settled = pattern_search::search(&sizes, self.points as usize, |points| {
            let first_new = variants.len();
            variants.extend(points.iter().map(|point| {
                let settings = Vec::from_iter(axes.iter().zip(point).map(|(axis, index)| {
                    Setting { key: axis.key.clone(), value: axis.values[*index].clone() }
                }));
                let study = request.open_variant(base, &settings, &[]);
                Variant::new(None, settings, study)
            }));
            runner.explore(&mut variants[first_new..], ReplicationCount::Exactly(count))?;
            let new = &variants[first_new..];
            let scores = Vec::from_iter(new.iter().map(|variant| optimum.score(variant)));
            let better = scores.iter().zip(new).filter(|(score, _)| **score < best);
            if let Some((score, variant)) =
                better.min_by(|a, b| a.0.partial_cmp(b.0).expect("scores are numbers"))
            {
                best = *score;
                let name = printable(&variant.name);
                runner.show_info(&format!("Best of {} so far: {name}", variants.len()));
            }
            crate::Result::Ok(scores)
        })?;
        fail_if_all_failed(variants)?;
        optimum.searched = variants.len();

        // Each candidate has seeds of its own, so the one that passes was not chosen on those.
        let fresh_count = (count * FRESH_REPLICATIONS_FACTOR).max(MIN_FRESH_REPLICATIONS);
        let mut first_replication = base.plan().experiment.first_replication + count;
        for candidate in optimum.candidates(variants)? {
            let settings = variants[candidate].settings.clone();
            let seeds = Override::set(&format!("experiment.first-replication={first_replication}"));
            let name = format!("{}, fresh seeds", variants[candidate].name);
            let study = request.open_variant(base, &settings, &[seeds])?;
            let mut fresh = Variant::new(Some(name), settings, Ok(study));
            runner.run(std::slice::from_mut(&mut fresh), ReplicationCount::Exactly(fresh_count))?;
            optimum.winner = candidate;
            first_replication += fresh_count;
            let is_feasible = optimum.score(&fresh).is_feasible();
            variants.push(fresh);
            if is_feasible {
                break;
            }
        }
        optimum.feasible = variants.iter().map(|it| optimum.score(it).is_feasible()).collect();
        Ok(optimum)
    }
}
