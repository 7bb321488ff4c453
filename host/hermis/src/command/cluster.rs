//! The flags for a broker, and `hermis worker`, `hermis node` and `hermis status`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use hermis_cluster::{Broker, JobConsumer, Member, PROTOCOL, Role, Settings, Status};
use hermis_composite::{Error, printable};
use hermis_study::{Access, Cluster, Node, Offer};

use super::build::component_of;
use crate::terminal::say;
use hermis_composite::count;
use hermis_experiment::Worker;
use hermis_report::table;

#[derive(Args)]
#[command(next_help_heading = "Other machines")]
pub(super) struct Network {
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
    /// The real time for which the server or a node may be silent, or there may be no worker
    #[arg(long, value_name = "T", default_value = "15s", value_parser = patience)]
    patience: Duration,
}

fn patience(text: &str) -> Result<Duration, &'static str> {
    let time = super::experiment::real_time(text)?;
    (1..=86_400).contains(&time.as_secs()).then_some(time).ok_or("it must be from 1s to 1d")
}

impl Network {
    fn settings(&self, name: &str) -> Option<Settings> {
        Some(Settings {
            url: self.nats.clone()?,
            name: self.name.as_deref().unwrap_or(name).into(),
            authority: self.nats_ca.clone(),
            credentials: self.nats_creds.clone(),
            certificate: self.nats_cert.clone(),
            patience: self.patience,
        })
    }

    /// What a coordinator has.
    pub(super) fn join(&self, mut access: Access) -> Access {
        access.cluster = self.settings("coordinator").map(Cluster::new);
        access
    }

    fn connect(&self, name: &str) -> Result<Broker, hermis_study::Error> {
        let none =
            || Error::new("no broker is named", "give `--nats URL`, such as nats://localhost:4222");
        Ok(Broker::connect(&self.settings(name).ok_or_else(none)?)?)
    }

    pub(super) fn work(
        &self,
        threads: Option<u16>,
        access: &Access,
        out: &mut impl Write,
    ) -> anyhow::Result<()> {
        let (broker, threads) =
            (self.connect("worker")?, super::experiment::threads(threads).get());
        let hand = JobConsumer::open(&broker).map_err(hermis_study::Error::from)?;
        let worker = Worker::new(access, &hand.store);
        broker.announce(Role::Worker);
        writeln!(
            out,
            "Taking jobs from {} on {}.",
            broker.address(),
            count(threads as u64, "thread")
        )?;
        out.flush()?;
        std::thread::scope(|scope| {
            (1..threads).for_each(|_| {
                drop(scope.spawn(|| worker.work(&hand, &broker, &crate::terminal::Terminal::new())))
            });
            worker.work(&hand, &broker, &crate::terminal::Terminal::new())
        })
    }

    pub(super) fn status(&self, json: bool, out: &mut impl Write) -> anyhow::Result<()> {
        let broker = self.connect("status")?;
        let all = broker.survey().map_err(hermis_study::Error::from)?;
        if json {
            return Ok(writeln!(
                out,
                "{:#}",
                serde_json::json!({ "format": 1, "processes": all })
            )?);
        } else if all.is_empty() {
            return Ok(writeln!(
                out,
                "No node, worker or coordinator is on the broker at {}.",
                broker.address()
            )?);
        }
        let row = |Status { name, role, protocol, activities }: &Status| {
            let (role, noun) = match role {
                Role::Coordinator => ("coordinator", "run"),
                Role::Node => ("node", "run"),
                Role::Worker => ("worker", "job"),
            };
            let state = match activities.len() {
                _ if *protocol != PROTOCOL => format!("speaks protocol {protocol}, not {PROTOCOL}"),
                0 => "idle".into(),
                busy => format!("busy with {}", count(busy as u64, noun)),
            };
            vec![role.into(), printable(name).into(), state]
        };
        table::write(&Vec::from_iter(all.iter().map(row)), usize::MAX, out)?;
        for (status, run) in
            all.iter().flat_map(|status| status.activities.iter().map(move |run| (status, run)))
        {
            let Some(gvt) = &run.gvt else { continue };
            writeln!(
                out,
                "\n{}",
                printable(&format!("`{}`, {}: GVT is {gvt}", status.name, run.title))
            )?;
            let row = |Member { name, next, waits_for }: &Member| {
                let next =
                    next.as_ref().map_or("has nothing to do".into(), |at| format!("at {at}"));
                let waits = waits_for
                    .as_ref()
                    .map_or(String::new(), |other| format!("waits for `{other}`"));
                [format!("  {name}"), next, waits].map(|cell| printable(&cell).into()).into()
            };
            table::write(&Vec::from_iter(run.members.iter().map(row)), usize::MAX, out)?;
        }
        Ok(())
    }
}

#[derive(Args)]
pub(super) struct Host {
    /// Serve a private model, which composites call node:NODE/NAME
    #[arg(long, value_name = "NAME=MODEL", value_parser = pair)]
    serve: Vec<(String, String)>,
    /// What is sealed, settable and disclosed of it [default: all but the log is open]
    #[arg(long, value_name = "NAME=FILE", value_parser = pair)]
    terms: Vec<(String, String)>,
    /// Serve only the holder of this public key, or of each in this folder
    #[arg(long, value_name = "PUB")]
    coordinator: Vec<PathBuf>,
    /// Let private models send messages that may be undone, if a composite asks for that
    #[arg(long)]
    speculative: bool,
    #[command(flatten)]
    network: Network,
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, _)| hermis_descriptor::is_name(name));
    pair.map(|(name, value)| (name.into(), value.into())).ok_or("write it like mill=FILE")
}

impl Host {
    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let unnamed =
            || Error::new("the node has no name", "give `--name`, as composites have it in `node`");
        let name = self.network.name.as_deref().ok_or_else(unnamed)?;
        let mut offers = Vec::from_iter(self.serve.iter().map(|(name, model)| Offer {
            name: name.clone(),
            model: component_of(model),
            terms: None,
        }));
        for (model, file) in &self.terms {
            let offer =
                offers.iter_mut().find(|offer| offer.name == *model && offer.terms.is_none());
            let stray = || {
                Error::new(
                    format!("`--terms {model}={file}` fits no model"),
                    "give each `--serve NAME=MODEL` one at most",
                )
            };
            offer.ok_or_else(stray)?.terms = Some(file.into());
        }
        let coordinators = super::keys::public_keys(&self.coordinator)?;
        let node = Node::new(access, &offers, coordinators, self.speculative, |warning| {
            say(&format!("{warning}\n"))
        })?;
        let broker = self.network.connect(name)?;
        let is_ready = || {
            let serves = String::from_iter(
                offers.iter().map(|offer| format!(" It serves node:{name}/{}.", offer.name)),
            );
            let _ = writeln!(out, "The node `{name}` is on {}.{serves}", broker.address())
                .and_then(|()| out.flush());
        };
        let log = |caller: &str, error: &hermis_cluster::Error| {
            say(&format!("A request of `{caller}` has failed: {}\n", printable(&error.message)));
        };
        let Err(error) = node.serve(&broker, is_ready, &log);
        Err(hermis_study::Error::from(error).into())
    }
}
