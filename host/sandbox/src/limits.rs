//! The limits at which the sandbox stops a model.

/// The resources that one federate may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The most bytes in all the federate's memories and tables.
    pub memory: usize,
    /// The most bytes of the machine's stack that the federate's nested calls may take.
    pub stack: usize,
    /// The most processor time that the federate may spend on one instant.
    pub timeout: std::time::Duration,
    /// The most bytes in the component of the federate's model.
    pub component: usize,
    /// The most bytes in the descriptor of that model.
    pub descriptor: usize,
}

impl Limits {
    /// Every thread that Rust starts has room for this much stack, in addition to the host's own
    /// calls.
    pub(crate) const USUAL_STACK: usize = 512 << 10;
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: 256 << 20,
            stack: Self::USUAL_STACK,
            timeout: std::time::Duration::from_secs(10),
            component: 256 << 20,
            descriptor: 16 << 20,
        }
    }
}
