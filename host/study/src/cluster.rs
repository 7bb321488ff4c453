//! A coordinator's connection to its nodes and workers.

use std::sync::{Arc, OnceLock};

use hermis_cluster::{Broker, Endpoint, Error, Role, Settings};

/// The broker through which a coordinator works. The connection is made when it is first needed.
#[derive(Clone)]
pub struct Cluster {
    settings: Settings,
    broker: Arc<OnceLock<Result<Broker, Error>>>,
    endpoint: Arc<OnceLock<Result<Arc<Endpoint>, Error>>>,
}

impl Cluster {
    /// Creates a cluster with these settings, and does not connect yet.
    pub fn new(settings: Settings) -> Self {
        Self { settings, broker: Arc::default(), endpoint: Arc::default() }
    }

    /// Returns the connection to the broker.
    ///
    /// # Errors
    ///
    /// Fails if the broker cannot be reached, or refuses the connection.
    pub fn broker(&self) -> Result<Broker, Error> {
        let connect =
            || Broker::connect(&self.settings).inspect(|it| it.announce(Role::Coordinator));
        self.broker.get_or_init(connect).clone()
    }

    pub(crate) fn endpoint(&self) -> Result<Arc<Endpoint>, Error> {
        self.endpoint.get_or_init(|| Endpoint::open(&self.broker()?, Role::Coordinator)).clone()
    }
}
