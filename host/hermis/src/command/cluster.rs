//! The flags for a broker, and `hermis worker`, `hermis node` and `hermis status`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use hermis_cluster::{Broker, JobConsumer, NodeStatus, PROTOCOL, Role, Settings, Status};
use hermis_composite::{Error, count, printable};
use hermis_experiment::Worker;
use hermis_report::table::{self, Align};
use hermis_study::{Access, Cluster, Node, Offer};

use super::access::read_public_keys;
use super::build::resolve_model;
use super::experiment::{parse_real_time, thread_count};
use crate::terminal::{Terminal, say};

#[derive(Args)]
#[command(next_help_heading = "Other machines")]
pub(super) struct BrokerFlags {
    /// The NATS server that joins them, such as nats://localhost:4222
    #[arg(long, value_name = "URL")]
    nats: Option<String>,
    /// What this process is called there
    #[arg(long, requires = "nats")]
    name: Option<String>,
    /// Log in with a .creds file, or a file that holds an NKey seed or USER:PASSWORD
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_creds: Option<PathBuf>,
    /// Require TLS, and trust the certificates in this file
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_ca: Option<PathBuf>,
    /// Show the server the certificate in this file, which also holds its key
    #[arg(long, value_name = "FILE", requires = "nats")]
    nats_cert: Option<PathBuf>,
    /// How long to wait, in real time, for a silent server or node, or for a worker
    #[arg(long, value_name = "T", default_value = "15s", value_parser = parse_patience)]
    patience: Duration,
}

fn parse_patience(text: &str) -> Result<Duration, &'static str> {
    let time = parse_real_time(text)?;
    (1..=86_400).contains(&time.as_secs()).then_some(time).ok_or("it must be from 1s to 1d")
}

impl BrokerFlags {
    /// The settings for a connection, if `--nats` is given.
    fn settings(&self, default_name: &str) -> Option<Settings> {
        Some(Settings {
            url: self.nats.clone()?,
            name: self.name.as_deref().unwrap_or(default_name).into(),
            ca_certificates: self.nats_ca.clone(),
            credentials: self.nats_creds.clone(),
            certificate: self.nats_cert.clone(),
            patience: self.patience,
        })
    }

    /// Adds the broker, if any is named, to what a coordinator has access to.
    pub(super) fn add_to(&self, mut access: Access) -> Access {
        access.cluster = self.settings("coordinator").map(Cluster::new);
        access
    }

    fn connect(&self, default_name: &str) -> Result<Broker, hermis_study::Error> {
        let no_broker =
            || Error::new("no broker is named", "give `--nats URL`, such as nats://localhost:4222");
        Ok(Broker::connect(&self.settings(default_name).ok_or_else(no_broker)?)?)
    }
}

/// `hermis worker`, which returns only if it cannot start.
pub(super) fn worker(
    flags: &BrokerFlags,
    threads: Option<u16>,
    access: &Access,
    out: &mut impl Write,
) -> anyhow::Result<()> {
    let broker = flags.connect("worker")?;
    let threads = thread_count(threads).get();
    let jobs = JobConsumer::open(&broker).map_err(hermis_study::Error::from)?;
    let worker = Worker::new(access, &jobs.store);
    broker.announce(Role::Worker);
    writeln!(out, "Taking jobs from {} on {}.", broker.address(), count(threads as u64, "thread"))?;
    out.flush()?;
    std::thread::scope(|scope| {
        for _ in 1..threads {
            scope.spawn(|| worker.work(&jobs, &broker, &Terminal::new()));
        }
        worker.work(&jobs, &broker, &Terminal::new())
    })
}

/// `hermis status --json`.
pub(super) fn status_as_json(flags: &BrokerFlags, out: &mut impl Write) -> anyhow::Result<()> {
    let processes = flags.connect("status")?.survey().map_err(hermis_study::Error::from)?;
    Ok(writeln!(out, "{:#}", serde_json::json!({ "format": 1, "processes": processes }))?)
}

fn process_row(Status { name, role, protocol, activities }: &Status) -> Vec<String> {
    let role_name = match role {
        Role::Coordinator => "coordinator",
        Role::Node => "node",
        Role::Worker => "worker",
    };
    let activity = if matches!(role, Role::Worker) { "job" } else { "run" };
    let state = match activities.len() {
        _ if *protocol != PROTOCOL => format!("speaks protocol {protocol}, not {PROTOCOL}"),
        0 => "idle".into(),
        busy => format!("busy with {}", count(busy as u64, activity)),
    };
    vec![role_name.into(), printable(name).into(), state]
}

fn member_row(NodeStatus { name, next, waits_for }: &NodeStatus) -> Vec<String> {
    let next = next.as_ref().map_or("has nothing to do".into(), |at| format!("at {at}"));
    let waits = waits_for.as_ref().map_or(String::new(), |other| format!("waits for `{other}`"));
    [format!("  {name}"), next, waits].map(|cell| printable(&cell).into()).into()
}

/// `hermis status`.
pub(super) fn status(flags: &BrokerFlags, out: &mut impl Write) -> anyhow::Result<()> {
    let broker = flags.connect("status")?;
    let processes = broker.survey().map_err(hermis_study::Error::from)?;
    if processes.is_empty() {
        let address = broker.address();
        return Ok(writeln!(out, "No node, worker or coordinator is on the broker at {address}.")?);
    }
    table::write(&Vec::from_iter(processes.iter().map(process_row)), Align::Left, out)?;
    for process in &processes {
        for run in &process.activities {
            let Some(gvt) = &run.gvt else { continue };
            let heading = format!("`{}`, {}: GVT is {gvt}", process.name, run.title);
            writeln!(out, "\n{}", printable(&heading))?;
            table::write(&Vec::from_iter(run.members.iter().map(member_row)), Align::Left, out)?;
        }
    }
    Ok(())
}

#[derive(Args)]
pub(super) struct NodeFlags {
    /// Serve a private model, which composites call node:NODE/NAME
    #[arg(long, value_name = "NAME=MODEL", value_parser = NamedFile::parse)]
    serve: Vec<NamedFile>,
    /// What is sealed, settable and disclosed of it [default: all but the log is open]
    #[arg(long, value_name = "NAME=FILE", value_parser = NamedFile::parse)]
    terms: Vec<NamedFile>,
    /// Serve only the holder of this public key, or of each in this folder
    #[arg(long, value_name = "PUB")]
    coordinator: Vec<PathBuf>,
    /// Let private models send messages that may be undone, if a composite asks for that
    #[arg(long)]
    speculative: bool,
    #[command(flatten)]
    broker: BrokerFlags,
}

/// An argument of the form `NAME=FILE`.
#[derive(Clone)]
struct NamedFile {
    name: String,
    file: String,
}

impl NamedFile {
    fn parse(text: &str) -> Result<Self, &'static str> {
        let parts = text.split_once('=').filter(|(name, _)| hermis_descriptor::is_name(name));
        let (name, file) = parts.ok_or("write it like mill=FILE")?;
        Ok(Self { name: name.into(), file: file.into() })
    }
}

impl NodeFlags {
    /// The models of `--serve`, each with its `--terms`.
    fn offers(&self) -> Result<Vec<Offer>, Error> {
        let mut offers = Vec::from_iter(self.serve.iter().map(|NamedFile { name, file }| Offer {
            name: name.clone(),
            model: resolve_model(file),
            terms: None,
        }));
        for NamedFile { name, file } in &self.terms {
            let Some(offer) = offers.iter_mut().find(|it| it.name == *name && it.terms.is_none())
            else {
                let help =
                    "give each `--serve NAME=MODEL` at most one `--terms` with the same NAME";
                return Err(Error::new(format!("`--terms {name}={file}` fits no model"), help));
            };
            offer.terms = Some(file.into());
        }
        Ok(offers)
    }

    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let Some(name) = self.broker.name.as_deref() else {
            let help = "give `--name`, with the name that composites use in their key `node`";
            return Err(Error::new("the node has no name", help).into());
        };
        let offers = self.offers()?;
        let coordinators = read_public_keys(&self.coordinator)?;
        let node = Node::new(access, &offers, coordinators, self.speculative, |warning| {
            say(&format!("{warning}\n"))
        })?;
        let broker = self.broker.connect(name)?;
        let on_ready = || {
            let serves = String::from_iter(
                offers.iter().map(|offer| format!(" It serves node:{name}/{}.", offer.name)),
            );
            let _ = writeln!(out, "The node `{name}` is on {}.{serves}", broker.address())
                .and_then(|()| out.flush());
        };
        let on_failure = |caller: &str, error: &hermis_cluster::Error| {
            say(&format!("A request of `{caller}` has failed: {}\n", printable(&error.message)));
        };
        let Err(error) = node.serve(&broker, on_ready, &on_failure);
        Err(hermis_study::Error::from(error).into())
    }
}
