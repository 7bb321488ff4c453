//! Passes a federate its set-up, which works the same for `start` and for `add-member`.

use hermis_descriptor::PeerRun;
use hermis_kernel::{Cause, Context, Instant};
use wasmtime::Store;

use crate::Setup;
use crate::abi::{CopyBudget, RecordBytes};
use crate::layout::{attribute, peer_run, refusal, start_result};
use crate::store::{CallKind, Export, HostState};

const MAX_REFUSAL_BYTES: usize = 1 << 16;

/// The canonical ABI flattens the record `setup` into one argument for each of its scalars.
pub(super) type StartArguments =
    (u32, u32, u64, u64, u64, u32, i64, u32, u32, u32, u32, u32, u32, u32);

/// Starts a federate, and returns the instant of its first event.
pub(super) fn call(
    start: &Export<StartArguments>,
    store: &mut Store<HostState>,
    Setup { name, key, warm_up, until, start: start_date, parameters, peers }: &Setup,
    context: &mut Context,
) -> Result<Instant, Cause> {
    let mut peer_runs = Vec::new();
    for PeerRun { port, name, first, count } in peers {
        let mut run = RecordBytes::<{ peer_run::SIZE }>::new();
        run.set_u32(peer_run::PORT, *port);
        run.set_list(peer_run::NAME, start.lower_string(store, name)?);
        run.set_optional_u32(peer_run::FIRST, *first);
        run.set_u32(peer_run::COUNT, *count);
        peer_runs.extend(run.0);
    }
    let mut until_attribute = RecordBytes::<{ attribute::SIZE }>::new();
    until_attribute.set_list(attribute::KEY, start.lower_string(store, "until")?);
    until_attribute.set_list(attribute::VALUE, start.lower_string(store, &until.0.to_string())?);
    let attribute_count = 1;
    let name = start.lower_string(store, name)?;
    let arguments = (
        name.address,
        name.length,
        key.0,
        key.1,
        warm_up.0,
        u32::from(start_date.is_some()),
        start_date.unwrap_or(0),
        start.lower_bytes(store, 1, parameters)?,
        parameters.len() as u32,
        start.lower_bytes(store, peer_run::ALIGN, &peer_runs)?,
        peers.len() as u32,
        u32::from(context.wants_observations()),
        start.lower_bytes(store, attribute::ALIGN, &until_attribute.0)?,
        attribute_count,
    );
    store.data_mut().call_kind = CallKind::Start;
    let started = start.call(store, Some(context), arguments, |view, at| {
        let result = view.value(at, start_result::SIZE)?;
        let is_refusal = result.tag(0)?;
        if !is_refusal {
            return result.next_event(start_result::PAYLOAD);
        }
        let mut budget = CopyBudget { what: "a refusal that is", bytes_left: MAX_REFUSAL_BYTES };
        let parameter = budget.text(result, start_result::PAYLOAD + refusal::PARAMETER)?;
        let reason = budget.text(result, start_result::PAYLOAD + refusal::REASON)?;
        Err(Cause::Refused { parameter, reason })
    });
    store.data_mut().call_kind = CallKind::Other;
    started
}
