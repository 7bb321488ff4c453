//! Where the sandbox stops a model.

/// What one federate may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The bytes of all its memories and tables.
    pub memory: usize,
    /// The bytes of the machine's stack that its nested calls may take.
    pub stack: usize,
    /// The processor time that it may spend on one instant.
    pub timeout: std::time::Duration,
    /// The bytes of its model's component.
    pub component: usize,
    /// The bytes of that model's descriptor.
    pub descriptor: usize,
}

impl Limits {
    /// Every thread that Rust starts has room for this much beside the host's own calls.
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
