//! The connection to a NATS server.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use tokio::runtime::Handle;

use crate::{Activity, Error, is_name, lock};

/// A server that was started at the same time may take so long to listen.
const STARTING: Duration = Duration::from_secs(2);

/// How to reach a broker, and as whom.
#[derive(Clone, Debug)]
pub struct Settings {
    /// `nats://` or `tls://`, perhaps with a user and password.
    pub url: String,
    /// What others know this process by.
    pub name: String,
    /// The certificates to trust in place of the system's. With them, TLS is required.
    pub authority: Option<PathBuf>,
    /// A NATS credentials file, an NKey seed, or `USER:PASSWORD`.
    pub credentials: Option<PathBuf>,
    /// A client's certificate and its key, in one file.
    pub certificate: Option<PathBuf>,
    /// How long the broker or a peer may be silent.
    pub patience: Duration,
}

/// A connection, which is made again whenever it is lost.
#[derive(Clone)]
pub struct Broker {
    pub(crate) client: Client,
    pub(crate) runtime: Handle,
    pub(crate) name: Arc<str>,
    pub(crate) patience: Duration,
    /// With no secret in it.
    address: Arc<str>,
    /// The first thing that the server has refused.
    refusal: Arc<Mutex<Option<String>>>,
    pub(crate) activities: Arc<Mutex<BTreeMap<u128, Activity>>>,
}

fn log_in(options: ConnectOptions, path: &Path) -> Result<ConnectOptions, Error> {
    let wrong = |why: String| {
        let help = "give a NATS .creds file, or one with an NKey seed or USER:PASSWORD in it";
        Error::new(format!("cannot use {} as credentials: {why}", path.display()), help)
    };
    let text = std::fs::read_to_string(path).map_err(|error| wrong(error.kind().to_string()))?;
    let text = text.trim_start_matches('\u{feff}').trim();
    match text.split_once(':') {
        _ if text.contains("NATS USER JWT") => {
            options.credentials(text).map_err(|error| wrong(error.to_string()))
        }
        Some((user, password)) => Ok(options.user_and_password(user.into(), password.into())),
        None if text.starts_with("SU") => Ok(options.nkey(text.into())),
        None => Err(wrong("it is none of the known kinds".into())),
    }
}

impl Settings {
    fn options(&self, server: &ServerAddr) -> Result<ConnectOptions, Error> {
        let mut options = ConnectOptions::new()
            .name(format!("hermis {}", self.name))
            .custom_inbox_prefix(format!("_INBOX.{}", self.name))
            .ignore_discovered_servers()
            .connection_timeout(self.patience)
            .request_timeout(Some(self.patience / 3))
            .ping_interval(self.patience / 2)
            .reconnect_delay_callback(|tries| {
                Duration::from_millis(100 * tries.saturating_sub(1).min(10) as u64)
            });
        let plain =
            |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (&self.credentials, server.username(), server.password()) {
            (Some(path), ..) => log_in(options, path)?,
            (_, Some(user), Some(password)) => {
                options.user_and_password(plain(user), plain(password))
            }
            (_, Some(token), None) => options.token(plain(token)),
            _ => options,
        };
        for path in self.authority.iter().chain(&self.certificate) {
            let message =
                |error: std::io::Error| format!("cannot read {}: {}", path.display(), error.kind());
            std::fs::read(path)
                .map_err(|error| Error::new(message(error), "give a file in PEM"))?;
            options = options.require_tls(true);
        }
        if let Some(path) = &self.authority {
            options = options.add_root_certificates(path.clone());
        }
        if let Some(path) = &self.certificate {
            options = options.add_client_certificate(path.clone(), path.clone());
        }
        Ok(options)
    }
}

impl Broker {
    /// Connects.
    ///
    /// # Errors
    ///
    /// If a setting is wrong, or the server cannot be reached or refuses.
    pub fn connect(settings: &Settings) -> Result<Self, Error> {
        if !is_name(&settings.name) {
            let message = format!("`{}` cannot be a name on a broker", settings.name);
            return Err(Error::new(message, "make it of at most 64 letters, digits, `-` and `_`"));
        }
        let server: ServerAddr = settings.url.parse().map_err(|_| {
            Error::new("the broker's address is no URL", "write it like nats://localhost:4222")
        })?;
        let address = format!("{}:{}", server.host(), server.port());
        let refusal = Arc::<Mutex<Option<String>>>::default();
        let short = |error| Error::new(format!("cannot start a thread: {error}"), "try again");
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(short)?;
        let handle = runtime.handle().clone();
        let serve = move || runtime.block_on(std::future::pending::<()>());
        std::thread::Builder::new().name("nats".into()).spawn(serve).map_err(short)?;
        let client = handle.block_on(async {
            let began = Instant::now();
            loop {
                let noted = refusal.clone();
                let options = settings.options(&server)?.event_callback(move |event| {
                    if let Event::ServerError(error) = event && error.to_string().to_lowercase().contains("permissions violation") {
                        lock(&noted).get_or_insert(error.to_string());
                    }
                    std::future::ready(())
                });
                match options.connect(server.clone()).await {
                    Err(error) if began.elapsed() < STARTING && error.to_string().contains("onnection refused") => {
                        tokio::time::sleep(Duration::from_millis(50)).await;
                    }
                    other => return Ok(other),
                }
            }
        })?.map_err(|error| {
            let help = match error.kind() {
                ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => {
                    "give your credentials with `--nats-creds`"
                }
                _ if error.to_string().to_lowercase().contains("certificate") => {
                    "`--nats-ca` names who signed its certificate, and `--nats-cert` gives yours"
                }
                _ => "check the address, and that `nats-server` runs there",
            };
            Error::new(format!("cannot connect to the broker at {address}: {error}"), help)
        })?;
        Ok(Self {
            client,
            runtime: handle,
            name: settings.name.as_str().into(),
            patience: settings.patience,
            address: address.into(),
            refusal,
            activities: Arc::default(),
        })
    }

    /// What others know this process by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// How long it or a peer may be silent.
    pub fn patience(&self) -> Duration {
        self.patience
    }

    /// The server's host and port.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// How often it has connected.
    pub(crate) fn connections(&self) -> u64 {
        self.client.statistics().connects.load(std::sync::atomic::Ordering::Relaxed)
    }

    pub(crate) fn refusal(&self) -> Option<Error> {
        let message =
            format!("the broker refuses `{}`: {}", self.name, lock(&self.refusal).as_ref()?);
        Some(Error::new(message, "give the `--name` that your credentials are for"))
    }

    /// What is wrong with the broker, if anything, and otherwise this error.
    pub(crate) fn blame(&self, otherwise: Error) -> Error {
        if self.client.connection_state() != State::Connected {
            let message = format!("the connection to the broker at {} is lost", self.address);
            return Error::new(message, "run it again when the broker is back");
        }
        self.refusal().unwrap_or(otherwise)
    }

    /// Tries something until it works, for as long as its patience lasts.
    pub(crate) async fn persist<T, F: Future<Output = Result<T, async_nats::Error>>>(
        &self,
        what: &str,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error> {
        let mut since = None;
        loop {
            let error = match attempt().await {
                Ok(value) => return Ok(value),
                Err(error) => error.to_string(),
            };
            if since.get_or_insert_with(Instant::now).elapsed() >= self.patience {
                let help = "farming needs JetStream, as from `nats-server -js`, with room in a store that lasts";
                return Err(
                    self.blame(Error::new(format!("the broker cannot {what}: {error}"), help))
                );
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }
}
