//! A composite's federates as the report shows them: in stages from the market upstream, and merged
//! into sets until there are few enough to draw.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use hermis_composite::Plan;
use hermis_kernel::{Endpoint, FederateId};

/// With up to this many federates, each has a box of its own in the diagram.
const MAX_SINGLE_FEDERATES: usize = 16;
/// With up to this many groups, each has a box. More are merged by stage and model.
const MAX_BOXES: usize = 30;
/// With up to this many groups, each has its own charts. More are merged by stage and model.
const MAX_CHARTED: usize = 12;
/// With more stages than this, neighbouring stages are shown as one.
const MAX_STAGES: usize = 10;

/// Some federates that are shown as one.
pub struct FederateSet {
    /// The name of the federate or the group, or else the model and the stage.
    pub name: String,
    /// The members' model type, or `various`.
    pub model: String,
    /// The distance from the market, which is stage 0.
    pub stage: usize,
    /// The federates in the set.
    pub members: Vec<FederateId>,
}

/// Two ways to divide all federates of a composite into sets.
pub struct Network {
    /// The sets that each have a box in the diagram.
    pub boxes: Vec<FederateSet>,
    /// The sets that each have their own charts, in the order of their stages.
    pub charted: Vec<FederateSet>,
}

/// The stage of each group, which is the longest path to it from a group that supplies no other. A
/// loop is cut where the walk first meets it.
fn stages(plan: &Plan, groups: &[(&str, Range<u32>)]) -> Vec<usize> {
    let by_first_id =
        BTreeMap::from_iter(groups.iter().enumerate().map(|(index, (_, ids))| (ids.start, index)));
    let group_of = |end: &Endpoint| {
        by_first_id.range(..=end.federates.start).next_back().map_or(0, |(_, index)| *index)
    };
    let gives = |end: &Endpoint, class_name: &str| {
        let model = plan.federate(FederateId(end.federates.start)).descriptor;
        let mut classes =
            model.ports[end.port as usize].gives.iter().flat_map(|class| model.lineage(*class));
        classes.any(|(_, class)| class.name == class_name)
    };
    let mut suppliers = vec![Vec::new(); groups.len()];
    let mut customers_left = vec![0; groups.len()];
    for link in plan.links() {
        let [from, to] = link.ends;
        let is_from_customer = gives(from, "order") || gives(to, "part") || !link.carries[0];
        let [customer, supplier] =
            if is_from_customer { [from, to] } else { [to, from] }.map(group_of);
        if customer != supplier {
            suppliers[customer].push(supplier);
            customers_left[supplier] += 1;
        }
    }
    let mut stages = vec![0; groups.len()];
    let mut is_placed = vec![false; groups.len()];
    // A group is ready once all its customers are placed, and reached once some of them are.
    let mut ready =
        VecDeque::from_iter((0..groups.len()).filter(|group| customers_left[*group] == 0));
    let mut reached = VecDeque::new();
    let mut rest = 0..groups.len();
    while let Some(next) = ready.pop_front().or_else(|| reached.pop_front()).or_else(|| rest.next())
    {
        if std::mem::replace(&mut is_placed[next], true) {
            continue;
        }
        for &supplier in suppliers[next].iter().filter(|supplier| !is_placed[**supplier]) {
            stages[supplier] = stages[supplier].max(stages[next] + 1);
            customers_left[supplier] -= 1;
            let queue = if customers_left[supplier] == 0 { &mut ready } else { &mut reached };
            queue.push_back(supplier);
        }
    }
    let count = stages.iter().max().map_or(1, |last| last + 1);
    stages.into_iter().map(|stage| stage * count.min(MAX_STAGES) / count).collect()
}

/// Merges the sets that have the same stage and model. Once there are [`MAX_BOXES`] sets, the same
/// stage is enough.
fn merge_by_stage(sets: impl Iterator<Item = FederateSet>) -> Vec<FederateSet> {
    let mut merged = Vec::<FederateSet>::new();
    for new in sets {
        let is_crowded = merged.len() >= MAX_BOXES;
        let can_take = |old: &&mut FederateSet| {
            old.stage == new.stage && (old.model == new.model || is_crowded)
        };
        match merged.iter_mut().rev().find(can_take) {
            Some(old) => {
                old.model = if old.model == new.model { new.model } else { "various".into() };
                old.name = format!("{}, stage {}", old.model, old.stage);
                old.members.extend(new.members);
            }
            None => merged.push(new),
        }
    }
    merged
}

impl Network {
    /// Divides the federates of a plan into sets.
    pub fn new(plan: &Plan) -> Self {
        let groups = Vec::from_iter(plan.groups());
        let stages = stages(plan, &groups);
        let one_per_group = || {
            groups.iter().zip(&stages).map(|((name, ids), stage)| FederateSet {
                name: (*name).into(),
                model: plan.federate(FederateId(ids.start)).descriptor.model_type.clone(),
                stage: *stage,
                members: ids.clone().map(FederateId).collect(),
            })
        };
        let merged_beyond = |limit: usize| {
            if groups.len() <= limit {
                one_per_group().collect()
            } else {
                merge_by_stage(one_per_group())
            }
        };
        let one_per_federate =
            one_per_group().flat_map(|FederateSet { model, stage, members, .. }| {
                members.into_iter().map(move |id| FederateSet {
                    name: plan.topology.name(id).into(),
                    model: model.clone(),
                    stage,
                    members: vec![id],
                })
            });
        let boxes = if plan.ids().len() <= MAX_SINGLE_FEDERATES {
            one_per_federate.collect()
        } else {
            merged_beyond(MAX_BOXES)
        };
        let mut charted = merged_beyond(MAX_CHARTED);
        charted.sort_by_key(|set| set.stage);
        Self { boxes, charted }
    }
}

/// The index of the set that holds each federate, by the federate's id.
pub(crate) fn set_indices(sets: &[FederateSet]) -> Vec<usize> {
    let members = sets
        .iter()
        .enumerate()
        .flat_map(|(index, set)| set.members.iter().map(move |id| (*id, index)));
    BTreeMap::from_iter(members).into_values().collect()
}
