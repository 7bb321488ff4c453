//! A coordinator's way to its nodes and workers.

use std::sync::{Arc, OnceLock};

use hermis_cluster::{Broker, Error, Role, Settings, Station};

/// A broker to coordinate over. It is connected to when first needed.
#[derive(Clone)]
pub struct Cluster {
    settings: Settings,
    broker: Arc<OnceLock<Result<Broker, Error>>>,
    station: Arc<OnceLock<Result<Arc<Station>, Error>>>,
}

impl Cluster {
    /// With these settings.
    pub fn new(settings: Settings) -> Self {
        Self { settings, broker: Arc::default(), station: Arc::default() }
    }

    /// The connection.
    ///
    /// # Errors
    ///
    /// If the broker cannot be reached, or refuses.
    pub fn broker(&self) -> Result<Broker, Error> {
        let connect =
            || Broker::connect(&self.settings).inspect(|it| it.announce(Role::Coordinator));
        self.broker.get_or_init(connect).clone()
    }

    pub(crate) fn station(&self) -> Result<Arc<Station>, Error> {
        self.station.get_or_init(|| Station::open(&self.broker()?, false)).clone()
    }
}
