//! Fills the blackboard from stated needs, by a best-first search for the smallest and best-suited
//! composite.
//!
//! All federates that take orders lie on one path of demand: each has exactly one customer, and
//! each port that places orders has one supplier. A second supplier would get no orders.

use std::collections::{BTreeMap, HashMap};

use hermis_composite::Error;

use super::blackboard::Blackboard;
use super::catalogue::{Candidate, Catalogue};

/// The cost of one more federate, on top of its distance from the partner that its port asks for.
const FEDERATE_COST: usize = 2;
/// For each port, the search tries this many of the best fits, and as many more that meet a need.
const BREADTH: usize = 4;
const MAX_FEDERATES: usize = 24;
const MAX_BOARDS: usize = 20_000;

enum Need<'a> {
    Partner(&'a str),
    Measure(&'a str),
}

impl Need<'_> {
    fn is_met_by(&self, candidate: &Candidate) -> bool {
        match self {
            Self::Partner(name) => candidate.answers_to(name),
            Self::Measure(name) => candidate.offers_measure(name),
        }
    }
}

/// A blackboard that waits to be extended.
struct Branch<'a> {
    board: Blackboard<'a>,
    /// The cost of the choices so far.
    cost: usize,
}

/// The first required port that the search found no partner for.
struct DeadEnd {
    port: String,
    /// The model that came nearest, and the reason why it does not fit.
    nearest: Option<String>,
}

/// Builds a composite that begins with a model of the type or name `start`. The composite includes
/// a model of each type or name in `with`, and some model offers each of `measures`.
///
/// # Errors
///
/// Fails if a type, name or measure is unknown or belongs only to models that the user cannot run,
/// or if the search finds no such composite within its limits.
pub fn solve<'a>(
    catalogue: &'a Catalogue,
    start: &str,
    with: &[String],
    measures: &[String],
) -> Result<Blackboard<'a>, Error> {
    with.iter().try_for_each(|name| catalogue.named(name).map(drop))?;
    let usable =
        || catalogue.candidates.iter().filter(|candidate| candidate.unusable_reason.is_none());
    if let Some(name) =
        measures.iter().find(|name| !usable().any(|candidate| candidate.offers_measure(name)))
    {
        let known = std::collections::BTreeSet::from_iter(
            usable().flat_map(|candidate| &candidate.model.measures).map(|measure| &*measure.name),
        );
        return Err(Error::unknown(
            format!("no model offers the measure `{name}`"),
            name,
            "those on offer",
            known,
        ));
    }
    let needs = Vec::from_iter(
        with.iter()
            .map(|name| Need::Partner(name))
            .chain(measures.iter().map(|name| Need::Measure(name))),
    );
    let unmet = |board: &Blackboard<'_>| {
        Vec::from_iter(needs.iter().filter(|need| {
            !board.federates.iter().any(|federate| need.is_met_by(federate.candidate))
        }))
    };

    // The frontier is ordered by the least cost that a branch can come to, and then by age.
    let mut frontier = BTreeMap::new();
    let mut count = 0;
    let mut queue = |frontier: &mut BTreeMap<_, _>, board: Blackboard<'a>, cost: usize| {
        let required =
            board.free_ports().filter_map(|(end, is_required)| is_required.then_some(end));
        let open =
            std::collections::BTreeSet::from_iter(required.chain(board.ports_without_demand()))
                .len();
        count += 1;
        frontier.insert(
            (cost + FEDERATE_COST * open.max(unmet(&board).len().min(1)), count),
            Branch { board, cost },
        );
    };
    for candidate in catalogue.named(start)? {
        let mut board = Blackboard::default();
        board.add(candidate);
        queue(&mut frontier, board, 0);
    }
    let mut proposals = HashMap::new();
    let mut dead_end = None;
    for _ in 0..MAX_BOARDS {
        let Some((_, Branch { board, cost })) = frontier.pop_first() else { break };
        let unmet_needs = unmet(&board);
        let open = board.open_port().or(board.ports_without_demand().next());
        if open.is_none() && unmet_needs.is_empty() {
            return Ok(board);
        }
        let is_off_path = |end: &_| {
            board.takes_orders(*end) || board.places_orders(*end) && board.is_linked(*end)
        };
        let further = board.free_ports().map(|(end, _)| end).filter(|end| !is_off_path(end));
        let ends = open.map_or_else(|| further.collect(), |end| vec![end]);
        for end in ends.into_iter().filter(|_| board.federates.len() < MAX_FEDERATES) {
            let seeking @ (_, seeker, port) = board.plug(end);
            let (fits, others) = &*proposals
                .entry((seeker.reference.clone(), port))
                .or_insert_with(|| catalogue.propose(seeking));
            if fits.is_empty() && open.is_some() {
                dead_end.get_or_insert_with(|| DeadEnd {
                    port: board.name(end),
                    nearest: others
                        .first()
                        .map(|(other, reason)| format!("{}: {reason}", other.reference)),
                });
            }
            let helpful = fits
                .iter()
                .skip(BREADTH)
                .filter(|fit| unmet_needs.iter().any(|need| need.is_met_by(fit.candidate)));
            for fit in fits.iter().take(BREADTH).chain(helpful.take(BREADTH)) {
                let mut next = board.clone();
                next.attach(end, *fit);
                // A partner on another kind of port, such as a disruption's, would need a second
                // market.
                let is_on_path =
                    board.takes_orders(end) || board.ports_without_demand().next().is_some();
                if !is_on_path && next.ports_without_demand().next().is_some() && board.has_orders()
                {
                    continue;
                }
                // A model that the user asked for has no distance. Other distances count from the
                // best fit, so that a port with no ideal partner is not penalised.
                let is_wanted = unmet_needs.iter().any(|need| need.is_met_by(fit.candidate));
                let distance = if is_wanted { 0 } else { fit.distance() - fits[0].distance() };
                queue(&mut frontier, next, cost + FEDERATE_COST + distance);
            }
        }
    }
    Err(match dead_end {
        Some(DeadEnd { port, nearest }) => Error::new(
            format!("no model fits the port `{port}`"),
            format!("the nearest is {}", nearest.unwrap_or("none".into())),
        ),
        None => Error::new(
            format!("no composite from `{start}` was found that has all that you ask for"),
            "ask for less, or compose it step by step, without `--start`",
        ),
    })
}
