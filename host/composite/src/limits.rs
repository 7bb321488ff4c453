//! The table `[limits]`.

use crate::document::Node;
use crate::{Error, units};

/// The most that `nesting` may be.
pub(crate) const MAX_DEPTH: usize = 64;

/// How large anything may be, and where a federate is stopped as a runaway.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// Its memory in bytes, if the composite says.
    pub memory: Option<usize>,
    /// The bytes of the machine's stack that its calls may take, if the composite says.
    pub stack: Option<usize>,
    /// The processor time that it may spend on one instant, if the composite says.
    pub timeout: Option<std::time::Duration>,
    /// The bytes of its model's component, if the composite says.
    pub component: Option<usize>,
    /// The bytes of that model's descriptor, if the composite says.
    pub descriptor: Option<usize>,
    /// The bytes of any one file.
    pub(crate) file: usize,
    pub(crate) federates: u32,
    /// How deep composites may be nested.
    pub(crate) nesting: usize,
    /// What it may send.
    pub kernel: hermis_topology::Limits,
}

fn stack_size(node: &Node) -> Result<usize, Error> {
    let bytes = node.with_unit(units::size)?;
    let wrong = || node.place.error("this size is out of range", "it must be from 64KiB to 1GiB");
    (64 << 10..=1 << 30).contains(&bytes).then_some(bytes).ok_or_else(wrong)
}

impl Limits {
    pub(crate) fn read(table: &Node) -> Result<Self, Error> {
        table.only(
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
        let usual = hermis_topology::Limits::default();
        let size = |node: &Node| node.with_unit(units::size);
        let real_time =
            |node: &Node| Ok(Some(std::time::Duration::from_micros(node.duration()?.0)));
        let most_steps = hermis_topology::Limits::MAX_STEPS;
        Ok(Self {
            memory: table.get("memory").map(size).transpose()?,
            stack: table.get("stack-size").map(stack_size).transpose()?,
            timeout: table.or("timeout", None, real_time)?,
            component: table.get("component-size").map(size).transpose()?,
            descriptor: table.get("descriptor-size").map(size).transpose()?,
            file: table.or("file-size", crate::text::USUAL_FILE_LIMIT, size)?,
            federates: table.or("federates", 100_000, |node| {
                node.integer(1, crate::federates::MAX_FEDERATES)
            })?,
            nesting: table.or("nesting", 16, |node| node.integer(0, MAX_DEPTH))?,
            kernel: hermis_topology::Limits {
                payload: table.or("payload-size", usual.payload, size)?,
                queue: table.or("queue-size", usual.queue, size)?,
                steps: table.or("steps", usual.steps, |node| node.integer(2, most_steps))?,
                outputs: table.or("outputs", usual.outputs, |node| node.integer(1, u32::MAX))?,
                output_bytes: table.or("output-size", usual.output_bytes, size)?,
            },
        })
    }
}
