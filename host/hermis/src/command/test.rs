//! `hermis test`.

use std::io::Write;

use clap::Args;
use hermis_composite::count;
use hermis_study::{Access, Conformance, Mode, Override};

use super::build::resolve_model;

#[derive(Args)]
pub(super) struct Test {
    /// `std:NAME`, the path of a component, or the folder that it was built in
    #[arg(default_value = ".")]
    model: String,
    /// Give a parameter a value: policy.level=7
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Leave this port unlinked. If it must have peers, send it nothing
    #[arg(long, value_name = "PORT")]
    skip: Vec<String>,
    /// Run to this time
    #[arg(long, value_name = "T", default_value = "30d")]
    until: String,
    /// Generate other input, and give the model other random numbers
    #[arg(long, value_name = "N", default_value = "1")]
    seed: String,
}

impl Test {
    pub(super) fn execute(&self, access: Access, out: &mut impl Write) -> anyhow::Result<()> {
        let parameters = self.set.iter().map(|text| Override::set(&format!("model.params.{text}")));
        let flags = [("until", &self.until), ("seed", &self.seed)].map(|(key, value)| {
            Override::flag(&format!("--{key}"), &format!("experiment.{key}"), value)
        });
        let overrides = Vec::from_iter(parameters.chain(flags));
        let test = Conformance::open(&resolve_model(&self.model), access, &overrides, &self.skip)?;

        let descriptor = test.descriptor();
        let parts = [
            count(descriptor.ports.len() as u64, "port"),
            count(descriptor.parameters.len() as u64, "parameter"),
            count(descriptor.measures.len() as u64, "measure"),
        ];
        let parts = parts.join(", ");
        writeln!(out, "ok  {:<14}`{}`: {parts}", "descriptor", descriptor.model_type)?;
        let mut written = out.flush();
        let mut instants = 0;
        test.verify(|trial, results| {
            let usage = &results.profile[0];
            let (topic, fact) = match trial.options {
                options if options.mode == Mode::Optimistic => {
                    ("rollback", count(usage.rollbacks.values().sum(), "rollback"))
                }
                options if options.mode == Mode::Conservative || options.stress.is_some() => {
                    ("time slicing", String::new())
                }
                _ => ("determinism", String::new()),
            };
            instants = usage.instants;
            let line = format!("ok  {topic:<14}{:<42}{fact}", trial.name);
            written = writeln!(out, "{}", line.trim_end()).and_then(|()| out.flush());
        })?;
        written?;
        if instants == 0 {
            let help = "give it work with `--set`, or more time with `--until`";
            return Err(hermis_composite::Error::new(
                "the model ran no event, so nothing was tested",
                help,
            )
            .into());
        }
        Ok(writeln!(out, "\nThe model conforms, over {}.", count(instants, "instant"))?)
    }
}
