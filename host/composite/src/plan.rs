//! From a file to a checked plan.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hermis_descriptor::{Descriptor, PeerRun};
use hermis_kernel::{Endpoint, Fault, FederateId, Observer, Simulation, Topology};

use crate::document::Node;
use crate::federates::{self, Group};
use crate::links::Link;
use crate::{Error, Experiment, Limits, ModelSource, Override, links, text};

/// The version of the file format. A file without `format` is of version 1.
const FORMAT: u64 = 1;

/// A composite file whose models have yet to be loaded.
pub struct Composite {
    root: Node,
    folder: PathBuf,
    experiment: Experiment,
    limits: Limits,
}

impl Composite {
    /// Reads a file, with changes from the command line.
    ///
    /// # Errors
    ///
    /// The first mistake in its syntax, its experiment or its limits.
    pub fn read(path: &Path, overrides: &[Override]) -> Result<Self, Error> {
        let mut root = Node::document(&text::read_text(path)?)?;
        overrides.iter().try_for_each(|change| change.apply(&mut root))?;
        if let Some(node) = root.get("format")
            && node.integer(1, u64::MAX)? > FORMAT
        {
            let message = format!("this hermis reads composites up to format {FORMAT}");
            return Err(node.place.error(message, "install a newer hermis"));
        }
        root.only("a composite", "key", &["experiment", "federate", "link", "limits", "format"])?;
        let none = Node::empty_table(&root.place);
        let experiment = Experiment::read(root.get("experiment").unwrap_or(&none))?;
        let limits = Limits::read(root.get("limits").unwrap_or(&none))?;
        Ok(Self { root, folder: path.parent().unwrap_or(path).into(), experiment, limits })
    }

    /// The limits to load its models with.
    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    /// Checks the federates and links. `describe` loads a model and gives its descriptor.
    ///
    /// # Errors
    ///
    /// The first mistake, or an error from `describe` with the place that named the model.
    pub fn plan(
        self,
        mut describe: impl FnMut(&ModelSource) -> Result<Arc<Descriptor>, Error>,
    ) -> Result<Plan, Error> {
        let Self { root, folder, experiment, limits } = self;
        let read = |tables: &Node| federates::read(tables, &folder, &mut describe);
        let groups = root.or("federate", Vec::new(), read)?;
        if groups.is_empty() {
            let help = "add a table `[federate.NAME]` with a `model`";
            return Err(root.place.error("the composite has no federates", help));
        }
        let (topology, links) = links::read(root.get("link"), &groups)?;
        Ok(Plan { experiment, limits, topology: Arc::new(topology), groups, links })
    }
}

/// A composite that has passed every check that needs no running.
pub struct Plan {
    /// How long to run, and with what randomness.
    pub experiment: Experiment,
    /// Where a federate is stopped as a runaway.
    pub limits: Limits,
    /// The federates' names and links.
    pub topology: Arc<Topology>,
    pub(crate) groups: Vec<Group>,
    pub(crate) links: Vec<Link>,
}

/// What one federate is made from.
pub struct Federate<'a> {
    /// Its model.
    pub model: &'a ModelSource,
    /// What that model says about itself.
    pub descriptor: &'a Descriptor,
    /// Its parameters, encoded.
    pub parameters: &'a Arc<[u8]>,
}

impl Plan {
    fn group(&self, FederateId(id): FederateId) -> &Group {
        federates::group_of(&self.groups, id)
    }

    /// The id of each federate.
    pub fn ids(&self) -> impl ExactSizeIterator<Item = FederateId> + use<> {
        (0..self.topology.names().len() as u32).map(FederateId)
    }

    /// The ids in the order of the file, which is for showing results and bears on none.
    pub fn ids_as_written(&self) -> impl Iterator<Item = FederateId> {
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|group| group.place.span.start);
        groups.into_iter().flat_map(|group| group.ids.clone().map(FederateId))
    }

    /// What a federate is made from.
    pub fn federate(&self, id: FederateId) -> Federate<'_> {
        let Group { model, descriptor, parameters, .. } = self.group(id);
        Federate { model, descriptor, parameters }
    }

    /// Who is linked to the ports of a federate.
    pub fn peers(&self, id: FederateId) -> Vec<PeerRun> {
        let run = |(port, Endpoint { federates, .. }): (u32, &Endpoint)| {
            let group = self.group(FederateId(federates.start));
            let first = group.counted.then(|| federates.start - group.ids.start);
            PeerRun { port, name: group.name.clone(), first, count: federates.len() as u32 }
        };
        self.topology.far_ends(id).map(run).collect()
    }

    /// Starts a federate for each id.
    ///
    /// # Errors
    ///
    /// The first fault or refusal.
    pub fn start<F: hermis_kernel::Federate>(
        &self,
        federates: Vec<F>,
        observer: &mut dyn Observer,
    ) -> Result<Simulation<F>, Fault> {
        let (topology, key) = (self.topology.clone(), self.experiment.link_key(0));
        Simulation::start(topology, self.limits.kernel, key, federates, observer)
    }

    /// A model's refusal to start, as an error at the line that sets the parameter.
    pub fn refusal(&self, id: FederateId, parameter: &str, reason: &str) -> Error {
        let (group, name) = (self.group(id), self.topology.name(id));
        let mut node = &group.params;
        for part in parameter.split('.') {
            let Some(inner) = node.get(part) else { break };
            node = inner;
        }
        let what =
            if parameter.is_empty() { "its set-up".into() } else { format!("its `{parameter}`") };
        let help = format!("change it; `hermis inspect {}` describes the parameters", group.model);
        node.place.error(format!("`{name}` refuses {what}: {reason}"), help)
    }
}
