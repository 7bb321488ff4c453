//! A coordinator's connection to its nodes and workers.

use std::sync::{Arc, OnceLock};

use hermis_cluster::{Broker, Error, Role, Settings, Station};

/// The broker through which a coordinator works. The connection is made when it is first needed.
#[derive(Clone)]
pub struct Cluster {
    settings: Settings,
    broker: Arc<OnceLock<Result<Broker, Error>>>,
    station: Arc<OnceLock<Result<Arc<Station>, Error>>>,
}

impl Cluster {
    /// Creates a cluster with these settings, and does not connect yet.
    pub fn new(settings: Settings) -> Self {
        Self { settings, broker: Arc::default(), station: Arc::default() }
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

    pub(crate) fn station(&self) -> Result<Arc<Station>, Error> {
        self.station.get_or_init(|| Station::open(&self.broker()?, false)).clone()
    }
}
