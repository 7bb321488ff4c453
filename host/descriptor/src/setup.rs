//! What a host and a model tell each other about the model's ports when the model starts.

/// One peer of a port, or several consecutive members of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerRun {
    /// The port's index.
    pub port: u32,
    /// The name of the federate or group.
    pub name: String,
    /// For a group, the index of the first of these members.
    pub first: Option<u32>,
    /// The number of peers in the run.
    pub count: u32,
}

/// The reference models of SISO-STD-006-2010, beyond the plain transfer of entities (A.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReferenceModel {
    /// A.2: a sender waits until the receiver has room.
    BoundedReceiver,
    /// A.3: entities that arrive together are taken by their senders' priority.
    InputPriority,
    /// B.1: federates share a resource.
    SharedResource,
    /// C.1: federates share an event.
    SharedEvent,
    /// D.1: federates share a data structure.
    SharedData,
}

impl ReferenceModel {
    /// All the reference models, in the order that the WIT lists them.
    pub const ALL: [Self; 5] = [
        Self::BoundedReceiver,
        Self::InputPriority,
        Self::SharedResource,
        Self::SharedEvent,
        Self::SharedData,
    ];

    /// The reference model's number in the standard, and its name.
    pub fn title(self) -> (&'static str, &'static str) {
        match self {
            Self::BoundedReceiver => ("A.2", "bounded receiver"),
            Self::InputPriority => ("A.3", "input priority"),
            Self::SharedResource => ("B.1", "shared resource"),
            Self::SharedEvent => ("C.1", "shared event"),
            Self::SharedData => ("D.1", "shared data"),
        }
    }

    /// Whether federates keep copies of something, which must agree at each time.
    pub fn is_shared(self) -> bool {
        self >= Self::SharedResource
    }
}
