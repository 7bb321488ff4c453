//! Fills the board from stated needs, by a best-first search for the smallest, best-suited composite.
//!
//! All that takes orders lies on one path of demand: each such federate has a customer, and has only
//! one, and each port that places orders has one supplier. A second supplier would get no orders.

use std::collections::{BTreeMap, HashMap};

use hermis_composite::Error;

use super::blackboard::Blackboard;
use super::catalogue::{Candidate, Catalogue};

/// What one more federate costs, beside its distance from what its port asks for.
const STEP: usize = 2;
/// For each port it tries so many of the best, and as many that meet a need.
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
            Self::Measure(name) => candidate.offers(name),
        }
    }
}

pub fn solve<'a>(
    catalogue: &'a Catalogue,
    start: &str,
    with: &[String],
    measures: &[String],
) -> Result<Blackboard<'a>, Error> {
    with.iter().try_for_each(|name| catalogue.named(name).map(drop))?;
    let usable = || catalogue.candidates.iter().filter(|candidate| candidate.barred.is_none());
    if let Some(name) = measures.iter().find(|name| !usable().any(|it| it.offers(name))) {
        let known = std::collections::BTreeSet::from_iter(
            usable().flat_map(|it| &it.model.measures).map(|it| &*it.name),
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
        Vec::from_iter(
            needs
                .iter()
                .filter(|need| !board.federates.iter().any(|it| need.is_met_by(it.candidate))),
        )
    };

    // Each board with its cost so far, by the least that it can come to, and then by age.
    let (mut frontier, mut count) = (BTreeMap::new(), 0);
    let mut queue = |frontier: &mut BTreeMap<_, _>, board: Blackboard<'a>, cost: usize| {
        let required = board.free_ports().filter_map(|(end, must)| must.then_some(end));
        let open =
            std::collections::BTreeSet::from_iter(required.chain(board.ports_without_demand()))
                .len();
        count += 1;
        frontier.insert((cost + STEP * open.max(unmet(&board).len().min(1)), count), (board, cost));
    };
    for candidate in catalogue.named(start)? {
        let mut board = Blackboard::default();
        board.add(candidate);
        queue(&mut frontier, board, 0);
    }
    let (mut proposals, mut dead_end) = (HashMap::new(), None);
    for _ in 0..MAX_BOARDS {
        let Some((_, (board, cost))) = frontier.pop_first() else { break };
        let (wanting, open) =
            (unmet(&board), board.open_port().or(board.ports_without_demand().next()));
        if open.is_none() && wanting.is_empty() {
            return Ok(board);
        }
        let is_off_path = |end: &_| {
            board.takes_orders(*end) || board.places_orders(*end) && board.is_linked(*end)
        };
        let further = board.free_ports().map(|(end, _)| end).filter(|end| !is_off_path(end));
        let ends = open.map_or_else(|| further.collect(), |end| vec![end]);
        for end in ends.into_iter().filter(|_| board.federates.len() < MAX_FEDERATES) {
            let plug = board.plug(end);
            let (fits, others) = &*proposals
                .entry((plug.1.reference.clone(), plug.2))
                .or_insert_with(|| catalogue.propose(plug));
            if fits.is_empty() && open.is_some() {
                dead_end.get_or_insert_with(|| {
                    (
                        board.name(end),
                        others.first().map(|(it, reason)| format!("{}: {reason}", it.reference)),
                    )
                });
            }
            let helpful = fits
                .iter()
                .skip(BREADTH)
                .filter(|fit| wanting.iter().any(|need| need.is_met_by(fit.candidate)));
            for fit in fits.iter().take(BREADTH).chain(helpful.take(BREADTH)) {
                let mut next = board.clone();
                next.attach(end, *fit);
                // A partner on another kind of port, such as a disruption's, would need a second market.
                let is_on_path =
                    board.takes_orders(end) || board.ports_without_demand().next().is_some();
                if !is_on_path && next.ports_without_demand().next().is_some() && board.has_orders()
                {
                    continue;
                }
                // It is no mark against one that is asked for, nor where none is of the kind faced.
                let is_wanted = wanting.iter().any(|need| need.is_met_by(fit.candidate));
                let distance = if is_wanted { 0 } else { fit.distance() - fits[0].distance() };
                queue(&mut frontier, next, cost + STEP + distance);
            }
        }
    }
    Err(match dead_end {
        Some((port, nearest)) => Error::new(
            format!("no model fits the port `{port}`"),
            format!("the nearest is {}", nearest.unwrap_or("none".into())),
        ),
        None => Error::new(
            format!("no composite from `{start}` was found that has all that you ask for"),
            "ask for less, or compose it step by step, without `--start`",
        ),
    })
}
