//! Chooses which federates share an instance, and makes the instances.

use std::collections::HashMap;

use hermis_kernel::{Fault, FederateId, Instant, Mode, Options, PoolCandidate, Pooling, Pools};
use hermis_sandbox::{Guest, Model};

use crate::Study;

/// A federate weighs one more for each so many bytes of its parameters. Those bytes grow with its
/// products and its data, as its state does.
const PARAMETER_BYTES_PER_WEIGHT: usize = 128;

impl Study {
    fn model_of(&self, id: FederateId) -> &Model {
        &self.models[self.plan.federate(id).model].model
    }

    /// Describes each federate to the pool cutter. A federate that is not `is_local` stays alone.
    ///
    /// The members of a pool have one source of their model, and therefore one owner and one set of
    /// terms. They also allow the same under Time Warp.
    fn pool_candidates(&self, is_local: impl Fn(FederateId) -> bool) -> Vec<PoolCandidate> {
        let mut kinds = HashMap::new();
        let mut candidates = vec![PoolCandidate { kind: None, weight: 0 }; self.plan.ids().len()];
        for (_, ids) in self.plan.groups() {
            let mut local = ids.map(FederateId).filter(|id| is_local(*id)).peekable();
            let Some(&first) = local.peek() else { continue };
            let federate = self.plan.federate(first);
            let kind = (federate.may_pool && self.model_of(first).can_pool()).then(|| {
                let new = kinds.len() as u32;
                *kinds.entry((federate.model, self.plan.topology.speculation(first))).or_insert(new)
            });
            let weight = 1 + (federate.parameters.len() / PARAMETER_BYTES_PER_WEIGHT) as u32;
            local.for_each(|id| candidates[id.index()] = PoolCandidate { kind, weight });
        }
        candidates
    }

    /// The pools of a run in this process.
    pub(crate) fn pools(&self, options: &Options) -> Pools {
        let threads = if options.mode == Mode::Sequential { 1 } else { options.threads.get() };
        Pools::cut(&self.plan.topology, &self.pool_candidates(|_| true), options.pooling, threads)
    }

    /// The pools of one partition, which has one thread.
    pub(crate) fn partition_pools(
        &self,
        pooling: Pooling,
        is_local: impl Fn(FederateId) -> bool,
    ) -> Pools {
        Pools::cut(&self.plan.topology, &self.pool_candidates(is_local), pooling, 1)
    }

    /// Whether each of some pools, which a checkpoint has stored, has only members that may share
    /// it.
    pub(crate) fn allows_pools(&self, pools: &Pools) -> bool {
        let candidates = self.pool_candidates(|_| true);
        let kind = |id: &FederateId| candidates[id.index()].kind;
        pools.labels().len() == candidates.len()
            && pools.all().all(|members| {
                members
                    .windows(2)
                    .all(|pair| kind(&pair[0]).is_some() && kind(&pair[0]) == kind(&pair[1]))
            })
    }

    /// Makes the instance for the members of one pool. A lone federate also uses the interface
    /// `pool` if its model has that, because the calls cost less.
    pub(crate) fn instance(
        &self,
        replication: u64,
        members: &[FederateId],
        pooling: Pooling,
    ) -> Result<Guest, Fault> {
        let model = self.model_of(members[0]);
        let guest = if model.can_pool() && (pooling != Pooling::Isolated || members.len() > 1) {
            Guest::pool(model, members.iter().map(|id| self.setup(replication, *id)).collect())
        } else {
            Guest::new(model, self.setup(replication, members[0]))
        };
        guest.map_err(|cause| Fault { at: Instant::ZERO, federate: members[0], cause })
    }

    /// A warning for each model that the composite asks to pool, but that cannot be pooled.
    pub(crate) fn pooling_warnings(&self) -> Vec<hermis_composite::Error> {
        let mut warnings = Vec::new();
        let mut warned = Vec::new();
        for (_, ids) in self.plan.groups() {
            let id = FederateId(ids.start);
            let federate = self.plan.federate(id);
            let is_asked = federate.may_pool
                && !matches!(federate.model, hermis_composite::ModelSource::Standard(_));
            let loaded = self.models.get(federate.model);
            if is_asked
                && loaded.is_some_and(|loaded| !loaded.model.can_pool())
                && !warned.contains(&federate.model)
            {
                warned.push(federate.model);
                let message = format!(
                    "{} cannot be pooled, so each of its federates has a sandbox of its own",
                    federate.model
                );
                let help = "remove `pool = true`, or ask the vendor to build the model with `#[model(pool)]`";
                warnings.push(self.plan.error_at(id, message, help).into_warning());
            }
        }
        warnings
    }
}
