//! A composite's federates in stages from the market upstream, gathered until there are few enough
//! to show.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use hermis_composite::Plan;
use hermis_kernel::{Endpoint, FederateId};

/// Up to so many federates each have a box, and otherwise up to so many groups.
const MAX_SINGLES: usize = 16;
const MAX_BOXES: usize = 30;
/// More groups than this are charted by stage and model.
const MAX_FAMILIES: usize = 12;
/// Stages beyond so many are shown together with their neighbours.
const MAX_STAGES: usize = 10;

/// Some federates that are shown as one.
pub struct Cluster {
    pub name: String,
    pub model: String,
    pub stage: usize,
    pub members: Vec<FederateId>,
}

pub struct Network {
    /// For the diagram.
    pub boxes: Vec<Cluster>,
    /// For charts, in the order of their stages.
    pub families: Vec<Cluster>,
}

/// For each group, the longest way to it from one that supplies none. A loop is cut where it is
/// first met.
fn stages(plan: &Plan, groups: &[(&str, Range<u32>)]) -> Vec<usize> {
    let starts =
        BTreeMap::from_iter(groups.iter().enumerate().map(|(index, (_, ids))| (ids.start, index)));
    let group = |end: &Endpoint| {
        starts.range(..=end.federates.start).next_back().map_or(0, |(_, index)| *index)
    };
    let has = |end: &Endpoint, wanted: &str| {
        let model = plan.federate(FederateId(end.federates.start)).descriptor;
        let mut gives =
            model.ports[end.port as usize].gives.iter().flat_map(|class| model.lineage(*class));
        gives.any(|(_, class)| class.name == wanted)
    };
    let (mut suppliers, mut customers) = (vec![Vec::new(); groups.len()], vec![0; groups.len()]);
    for link in plan.links() {
        let [from, to] = link.ends;
        let is_from_downstream = has(from, "order") || has(to, "part") || !link.carries[0];
        let (customer, supplier) =
            if is_from_downstream { (group(from), group(to)) } else { (group(to), group(from)) };
        if customer != supplier {
            suppliers[customer].push(supplier);
            customers[supplier] += 1;
        }
    }
    let (mut stages, mut is_placed) = (vec![0; groups.len()], vec![false; groups.len()]);
    let mut ready = VecDeque::from_iter((0..groups.len()).filter(|group| customers[*group] == 0));
    let (mut reached, mut rest) = (VecDeque::new(), 0..groups.len());
    while let Some(next) = ready.pop_front().or_else(|| reached.pop_front()).or_else(|| rest.next())
    {
        if std::mem::replace(&mut is_placed[next], true) {
            continue;
        }
        for &supplier in suppliers[next].iter().filter(|supplier| !is_placed[**supplier]) {
            stages[supplier] = stages[supplier].max(stages[next] + 1);
            customers[supplier] -= 1;
            if customers[supplier] == 0 { &mut ready } else { &mut reached }.push_back(supplier);
        }
    }
    let count = stages.iter().max().map_or(1, |last| last + 1);
    stages.into_iter().map(|stage| stage * count.min(MAX_STAGES) / count).collect()
}

impl Network {
    pub fn new(plan: &Plan) -> Self {
        let groups = Vec::from_iter(plan.groups());
        let cluster = |((name, ids), stage): (&(&str, Range<u32>), usize)| {
            let model = plan.federate(FederateId(ids.start)).descriptor.model_type.clone();
            Cluster {
                name: (*name).into(),
                model,
                stage,
                members: ids.clone().map(FederateId).collect(),
            }
        };
        let stages = stages(plan, &groups);
        let each = || groups.iter().zip(stages.iter().copied()).map(cluster);
        let gathered =
            |most: usize| {
                if groups.len() <= most {
                    return each().collect();
                }
                let mut all = Vec::<Cluster>::new();
                for new in each() {
                    let is_crowded = all.len() >= MAX_BOXES;
                    match all.iter_mut().rev().find(|old| {
                        old.stage == new.stage && (old.model == new.model || is_crowded)
                    }) {
                        Some(old) => {
                            old.model =
                                if old.model == new.model { new.model } else { "various".into() };
                            old.name = format!("{}, stage {}", old.model, old.stage);
                            old.members.extend(new.members);
                        }
                        None => all.push(new),
                    }
                }
                all
            };
        let singles = each().flat_map(|Cluster { model, stage, members, .. }| {
            let name = |id| plan.topology.name(id).into();
            members.into_iter().map(move |id| Cluster {
                name: name(id),
                model: model.clone(),
                stage,
                members: vec![id],
            })
        });
        let boxes =
            if plan.ids().len() <= MAX_SINGLES { singles.collect() } else { gathered(MAX_BOXES) };
        let mut families = gathered(MAX_FAMILIES);
        families.sort_by_key(|family| family.stage);
        Self { boxes, families }
    }
}

/// The place of each federate's cluster, by id.
pub fn places(clusters: &[Cluster]) -> Vec<usize> {
    let members = clusters
        .iter()
        .enumerate()
        .flat_map(|(place, cluster)| cluster.members.iter().map(move |id| (*id, place)));
    BTreeMap::from_iter(members).into_values().collect()
}
