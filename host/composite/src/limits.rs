//! The table `[limits]`.

use crate::document::DocumentNode;
use crate::{Error, units};

/// The most that `nesting` may be.
pub(crate) const MAX_DEPTH: usize = 64;

/// How large things may be, and the points at which a runaway federate is stopped.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The bytes of memory that a federate may use, if the composite says.
    pub memory: Option<usize>,
    /// The bytes of the machine's stack that a federate's calls may use, if the composite says.
    pub stack: Option<usize>,
    /// The processor time that a federate may spend on one instant, if the composite says.
    pub timeout: Option<std::time::Duration>,
    /// The largest size of a model's component in bytes, if the composite says.
    pub component: Option<usize>,
    /// The largest size of a model's descriptor in bytes, if the composite says.
    pub descriptor: Option<usize>,
    /// The largest size of any one file in bytes.
    pub(crate) file_size: usize,
    pub(crate) federates: u32,
    /// How deep composites may be nested.
    pub(crate) nesting: usize,
    /// The limits on what a federate may send, which the kernel enforces.
    pub kernel: hermis_topology::Limits,
}

fn stack_size(node: &DocumentNode) -> Result<usize, Error> {
    let bytes = node.with_unit(units::size)?;
    let out_of_range =
        || node.location.error("this size is out of range", "it must be from 64KiB to 1GiB");
    (64 << 10..=1 << 30).contains(&bytes).then_some(bytes).ok_or_else(out_of_range)
}

impl Limits {
    pub(crate) fn read(table: &DocumentNode) -> Result<Self, Error> {
        table.allow_only(
            "`[limits]`",
            "key",
            &[
                "memory",
                "stack-size",
                "timeout",
                "steps",
                "outputs",
                "output-size",
                "payload-size",
                "queue-size",
                "component-size",
                "descriptor-size",
                "file-size",
                "federates",
                "nesting",
            ],
        )?;
        let defaults = hermis_topology::Limits::default();
        let size = |node: &DocumentNode| node.with_unit(units::size);
        let real_time =
            |node: &DocumentNode| Ok(Some(std::time::Duration::from_micros(node.duration()?.0)));
        let max_steps = hermis_topology::Limits::MAX_STEPS;
        Ok(Self {
            memory: table.get("memory").map(size).transpose()?,
            stack: table.get("stack-size").map(stack_size).transpose()?,
            timeout: table.read_or("timeout", None, real_time)?,
            component: table.get("component-size").map(size).transpose()?,
            descriptor: table.get("descriptor-size").map(size).transpose()?,
            file_size: table.read_or("file-size", crate::text::DEFAULT_FILE_LIMIT, size)?,
            federates: table.read_or("federates", 100_000, |node| {
                node.integer(1, crate::federates::MAX_FEDERATES)
            })?,
            nesting: table.read_or("nesting", 16, |node| node.integer(0, MAX_DEPTH))?,
            kernel: hermis_topology::Limits {
                payload: table.read_or("payload-size", defaults.payload, size)?,
                queue: table.read_or("queue-size", defaults.queue, size)?,
                steps: table.read_or("steps", defaults.steps, |node| node.integer(2, max_steps))?,
                outputs: table
                    .read_or("outputs", defaults.outputs, |node| node.integer(1, u32::MAX))?,
                output_bytes: table.read_or("output-size", defaults.output_bytes, size)?,
            },
        })
    }
}
