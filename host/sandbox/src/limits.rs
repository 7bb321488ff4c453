//! Where the sandbox stops a model.

/// What one federate may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// The bytes of all its memories and tables.
    pub memory: usize,
    /// The real time that it may spend on one instant.
    pub timeout: std::time::Duration,
    /// The bytes of its model's component.
    pub component: usize,
    /// The bytes of that model's descriptor.
    pub descriptor: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            memory: 256 << 20,
            timeout: std::time::Duration::from_secs(10),
            component: 256 << 20,
            descriptor: 16 << 20,
        }
    }
}
