//! The coordinator's side: it calls the nodes, hands out their shares, and conducts.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration as RealTime;

use hermis_cluster::{Lane, Member, Session};
use hermis_composite::{ModelSource, Use};
use hermis_descriptor::ReferenceModel;
use hermis_kernel::{
    Command, Coordinator, CoordinatorTransport, Duration, FederateId, Halt, Instant, Observer,
    PartitionStatus, Partitioning, Report,
};

use super::line::{Guard, Line};
use super::{
    Down, GARBLED, MAX_NODES, PURPOSE, Request, Share, Signed, Up, breach, encode, signed,
};
use crate::{Access, Error, Study};

type Lost = hermis_cluster::Error;

fn hear(session: &Session, wait: RealTime) -> Result<Option<(usize, Up)>, Lost> {
    let Some((peer, bytes)) = session.receive(Lane::Side, wait)? else { return Ok(None) };
    let news = postcard::from_bytes(&bytes).map_err(|_| breach(&session.name(peer), GARBLED))?;
    Ok(Some((peer, news)))
}

/// Calls some nodes, and when all have answered sends each its request.
fn call(
    access: &Access,
    nodes: &[String],
    request: impl Fn(&str) -> Request,
) -> Result<Session, Lost> {
    let none = || {
        Lost::new(format!("it takes the node `{}`", nodes[0]), "name the broker with `--nats URL`")
    };
    let station = access.cluster.as_ref().ok_or_else(none)?.station()?;
    if let Some(twin) = nodes.iter().find(|node| *node == station.broker().name()) {
        let message = format!("`{twin}` is the name of both a node and the coordinator");
        return Err(Lost::new(
            message,
            "give `--name` another; a federate with no `node` runs here",
        ));
    }
    if nodes.len() > MAX_NODES {
        return Err(Lost::new("there are too many nodes", format!("a run can have {MAX_NODES}")));
    }
    let (session, mut challenges) = (station.call(nodes), BTreeMap::new());
    while challenges.len() < nodes.len() {
        match hear(&session, RealTime::MAX)? {
            Some((peer, Up::Challenge(challenge))) => drop(challenges.insert(peer, challenge)),
            Some((peer, _)) => return Err(breach(&session.name(peer), GARBLED)),
            None => {}
        }
    }
    for ((peer, challenge), node) in challenges.into_iter().zip(nodes) {
        let request = serde_json::to_vec(&request(node)).expect("its keys are text");
        let text = signed(node, challenge, &request);
        let all = Vec::from_iter(access.keys.identities.iter().map(|key| key.sign(PURPOSE, &text)));
        let signatures = std::array::from_fn(|index| all.get(index).map_or(&[][..], Vec::as_slice));
        session.send(peer, Lane::Main, encode(&Signed(&request, signatures)));
    }
    Ok(session)
}

/// Asks a node for the descriptor of a private model, `NODE/NAME`, as JSON.
pub(crate) fn describe(access: &Access, model: &str) -> Result<Vec<u8>, Lost> {
    let Some((node, name)) =
        model.split_once('/').filter(|(node, _)| hermis_cluster::is_name(node))
    else {
        return Err(Lost::new("it names no node and model", "write it like \"node:acme/mill\""));
    };
    let session = call(access, &[node.into()], |_| Request::Describe(name.into()))?;
    match hear(&session, RealTime::MAX)? {
        Some((_, Up::Descriptor(descriptor))) => Ok(descriptor),
        _ => Err(breach(node, GARBLED)),
    }
}

/// The coordinator's end of a session, whose peers are numbered as the parts are.
pub(crate) struct Desk<'a> {
    study: &'a Study,
    session: &'a Session,
    parts: &'a [u32],
    /// By part, the files that it may ask for.
    files: Vec<HashMap<&'a str, &'a [u8]>>,
    follows: Vec<(FederateId, u32, ReferenceModel)>,
    show: &'a dyn Fn(Option<String>, Vec<Member>),
}

impl Desk<'_> {
    /// Deals with all but a report, unless it is not sound.
    fn attend(&mut self, peer: usize, news: Up) -> Option<Result<(), Error>> {
        let owns = |id: FederateId| self.parts.get(id.index()) == Some(&(peer as u32));
        match news {
            Up::Want(names) => {
                let files =
                    names.iter().map(|name| Some(self.files[peer].remove(&**name)?.to_vec()));
                self.session.send(
                    peer,
                    Lane::Main,
                    encode(&Down::Files(files.collect::<Option<_>>()?)),
                );
            }
            Up::Follows(all) => {
                for (id, port, model) in all {
                    let ports =
                        &self.study.plan().federate(owns(id).then_some(id)?).descriptor.ports;
                    ports.get(port as usize)?;
                    self.follows.push((id, port, *ReferenceModel::ALL.get(usize::from(model))?));
                }
            }
            Up::Broken(fault) if owns(fault.federate) => {
                return Some(Err(self.study.explain(fault)));
            }
            _ => return None,
        }
        Some(Ok(()))
    }
}

impl CoordinatorTransport for Desk<'_> {
    type Error = Error;

    fn order(&mut self, part: u32, order: Command) {
        self.session.send(part as usize, Lane::Main, encode(&Down::Command(order)));
    }

    fn receive(&mut self) -> Result<Option<(u32, Report)>, Error> {
        match hear(self.session, RealTime::from_millis(100))? {
            None => Ok(None),
            Some((peer, Up::Report(report))) => Ok(Some((peer as u32, report))),
            Some((peer, news)) => {
                let attended = self.attend(peer, news);
                attended.ok_or_else(|| breach(&self.session.name(peer), GARBLED))?.map(|()| None)
            }
        }
    }

    fn tell(&mut self, gvt: Instant, parts: &[PartitionStatus]) {
        let time = |at: Instant| Duration(at.time()).to_string();
        let member = |(peer, standing): (usize, &PartitionStatus)| Member {
            name: self.session.name(peer),
            next: standing.next.map(time),
            waits_for: standing.waits_for.map(|part| self.session.name(part as usize)),
        };
        let members = parts.iter().enumerate().skip(usize::from(!self.parts.contains(&0)));
        (self.show)(Some(time(gvt)), members.map(member).collect());
    }
}

/// When the coordinator or the coordinator's own part ends, even in a panic, this stops the other.
struct Dismissal<'a>(&'a Session);

impl Drop for Dismissal<'_> {
    fn drop(&mut self) {
        self.0.fail(&Lost {
            is_farewell: true,
            ..Lost::new("the run has ended", "see its first error")
        });
    }
}

impl Study {
    /// Starts a replication on its nodes and hands it to `conduct`. It also gives the reference
    /// models in use.
    pub(crate) fn lead<T>(
        &self,
        (access, replication): (&Access, u64),
        observer: &mut dyn Observer,
        conduct: impl FnOnce(
            &mut Coordinator<'_, Desk<'_>>,
            &mut dyn Observer,
        ) -> Result<T, Halt<Error>>,
    ) -> Result<(T, Vec<Use>), Error> {
        let (plan, shipments, nodes) = (self.plan(), self.shipments()?, self.plan().nodes());
        let part = |id| {
            plan.federate(id).node.map_or(0, |own| nodes.partition_point(|node| **node <= *own))
        };
        let parts = plan.ids().map(|id| part(id) as u32).collect();
        let partitioning =
            Partitioning { parts, count: nodes.len() as u32 + 1, interest: observer.interest() };
        let mut files = vec![HashMap::new(); nodes.len() + 1];
        for id in plan.ids() {
            let shipment = shipments.get(plan.federate(id).model);
            files[part(id)].extend(shipment.map(|(name, file)| (&**name, &**file)));
        }
        let broker = access.cluster.as_ref().expect("it runs on nodes").broker()?;
        let show = broker.show(format!("replication {replication}"));
        let name =
            |model: &ModelSource| shipments.get(model).map_or(model.to_string(), |it| it.0.clone());
        let session = &call(access, &nodes, |node| {
            let nodes = [&[broker.name().into()], &nodes[..]].concat();
            let (blueprint, partitioning) = (plan.blueprint(node, name), partitioning.clone());
            Request::Host(Share { blueprint, nodes, partitioning, replication }.into())
        })?;
        let guard = &Guard { study: self, partitioning: &partitioning, own: 0 };
        std::thread::scope(|scope| {
            let _dismissal = Dismissal(session);
            let line = Line { session, peers: (0..=nodes.len()).map(Some).collect() };
            scope.spawn(move || {
                let _dismissal = Dismissal(session);
                line.serve(replication, guard).map_err(|error| session.fail(&error))
            });
            let explain = |halt| match halt {
                Halt::Fault(fault) => self.explain(fault),
                Halt::Lost(error) => error,
                Halt::ProtocolViolation(part, what) => {
                    breach(&session.name(part as usize), what).into()
                }
            };
            let desk = Desk {
                study: self,
                session,
                parts: &partitioning.parts,
                files,
                follows: Vec::new(),
                show: &show,
            };
            let ground = (plan.topology.clone(), plan.limits.kernel);
            let mut coordinator =
                Coordinator::start(ground, (&partitioning, guard), desk, observer)
                    .map_err(explain)?;
            let mut follows = std::mem::take(&mut coordinator.transport.follows);
            follows.sort_by_key(|(id, ..)| *id);
            let uses = plan.reference_models(follows)?;
            Ok((conduct(&mut coordinator, observer).map_err(explain)?, uses))
        })
    }
}
