//! The connection to a NATS server.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use async_nats::connection::State;
use async_nats::{Client, ConnectError, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use tokio::runtime::Handle;

use crate::{Activity, Error, is_name, lock};

/// A refused connection is retried for this long, because a server that was started together with
/// this process may not be listening yet.
const STARTUP_GRACE: Duration = Duration::from_secs(2);

/// How to reach a broker, and how to identify this process to it.
#[derive(Clone, Debug)]
pub struct Settings {
    /// A `nats://` or `tls://` URL, which may include a user and a password.
    pub url: String,
    /// The name by which other processes know this one.
    pub name: String,
    /// A file of certificates to trust in place of the system's. Setting it makes TLS required.
    pub ca_certificates: Option<PathBuf>,
    /// A file that holds NATS credentials, an NKey seed, or `USER:PASSWORD`.
    pub credentials: Option<PathBuf>,
    /// A file that holds both a client certificate and its key.
    pub certificate: Option<PathBuf>,
    /// How long the broker or a peer may be silent.
    pub patience: Duration,
}

/// A connection to a broker, which reconnects whenever it is lost.
#[derive(Clone)]
pub struct Broker {
    pub(crate) client: Client,
    pub(crate) runtime: Handle,
    pub(crate) name: Arc<str>,
    pub(crate) patience: Duration,
    /// The server's host and port, without any secret that the URL holds.
    address: Arc<str>,
    /// The first permissions violation that the server has reported.
    permission_violation: Arc<Mutex<Option<String>>>,
    pub(crate) activities: Arc<Mutex<BTreeMap<u128, Activity>>>,
}

fn with_credentials(options: ConnectOptions, path: &Path) -> Result<ConnectOptions, Error> {
    let invalid = |reason: String| {
        let help = "give a NATS .creds file, or one with an NKey seed or USER:PASSWORD in it";
        Error::new(format!("cannot use {} as credentials: {reason}", path.display()), help)
    };
    let text = std::fs::read_to_string(path).map_err(|error| invalid(error.kind().to_string()))?;
    let text = text.trim_start_matches('\u{feff}').trim();
    match text.split_once(':') {
        _ if text.contains("NATS USER JWT") => {
            options.credentials(text).map_err(|error| invalid(error.to_string()))
        }
        Some((user, password)) => Ok(options.user_and_password(user.into(), password.into())),
        None if text.starts_with("SU") => Ok(options.nkey(text.into())),
        None => Err(invalid("it is none of the known kinds".into())),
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
            .reconnect_delay_callback(|attempts| {
                Duration::from_millis(100 * attempts.saturating_sub(1).min(10) as u64)
            });
        let decode =
            |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        options = match (&self.credentials, server.username(), server.password()) {
            (Some(path), ..) => with_credentials(options, path)?,
            (_, Some(user), Some(password)) => {
                options.user_and_password(decode(user), decode(password))
            }
            (_, Some(token), None) => options.token(decode(token)),
            _ => options,
        };
        for path in self.ca_certificates.iter().chain(&self.certificate) {
            let message =
                |error: std::io::Error| format!("cannot read {}: {}", path.display(), error.kind());
            std::fs::read(path)
                .map_err(|error| Error::new(message(error), "give a file in PEM"))?;
            options = options.require_tls(true);
        }
        if let Some(path) = &self.ca_certificates {
            options = options.add_root_certificates(path.clone());
        }
        if let Some(path) = &self.certificate {
            options = options.add_client_certificate(path.clone(), path.clone());
        }
        Ok(options)
    }
}

fn cannot_connect(address: &str, error: &ConnectError) -> Error {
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
}

impl Broker {
    /// Connects to the broker, and starts the thread that serves the connection.
    ///
    /// # Errors
    ///
    /// Fails if a setting is wrong, or if the server cannot be reached or refuses the connection.
    pub fn connect(settings: &Settings) -> Result<Self, Error> {
        if !is_name(&settings.name) {
            let message = format!("`{}` cannot be a name on a broker", settings.name);
            return Err(Error::new(message, "make it of at most 64 letters, digits, `-` and `_`"));
        }
        let server: ServerAddr = settings.url.parse().map_err(|_| {
            Error::new("the broker's address is not a URL", "write it like nats://localhost:4222")
        })?;
        let address = format!("{}:{}", server.host(), server.port());
        let permission_violation = Arc::<Mutex<Option<String>>>::default();
        let thread_error =
            |error| Error::new(format!("cannot start a thread: {error}"), "try again");
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(thread_error)?;
        let handle = runtime.handle().clone();
        let serve = move || runtime.block_on(std::future::pending::<()>());
        std::thread::Builder::new().name("nats".into()).spawn(serve).map_err(thread_error)?;
        let client = handle.block_on(async {
            let started = Instant::now();
            loop {
                let first_violation = permission_violation.clone();
                let options = settings.options(&server)?.event_callback(move |event| {
                    if let Event::ServerError(error) = event
                        && error.to_string().to_lowercase().contains("permissions violation")
                    {
                        lock(&first_violation).get_or_insert(error.to_string());
                    }
                    std::future::ready(())
                });
                let error = match options.connect(server.clone()).await {
                    Ok(client) => return Ok(client),
                    Err(error) => error,
                };
                // The first letter is left out so that either case matches.
                let is_refused = error.to_string().contains("onnection refused");
                if !is_refused || started.elapsed() >= STARTUP_GRACE {
                    return Err(cannot_connect(&address, &error));
                }
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })?;
        Ok(Self {
            client,
            runtime: handle,
            name: settings.name.as_str().into(),
            patience: settings.patience,
            address: address.into(),
            permission_violation,
            activities: Arc::default(),
        })
    }

    /// Returns the name by which other processes know this one.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns how long the broker or a peer may be silent.
    pub fn patience(&self) -> Duration {
        self.patience
    }

    /// Returns the server's host and port.
    pub fn address(&self) -> &str {
        &self.address
    }

    /// Returns how many times this process has connected to the broker.
    pub(crate) fn connection_count(&self) -> u64 {
        self.client.statistics().connects.load(std::sync::atomic::Ordering::Relaxed)
    }

    pub(crate) fn permission_error(&self) -> Option<Error> {
        let violation = lock(&self.permission_violation).clone()?;
        let message = format!("the broker refuses `{}`: {violation}", self.name);
        Some(Error::new(message, "give the `--name` that your credentials are for"))
    }

    /// Returns an error for a lost connection or a denied permission, or else `otherwise`.
    pub(crate) fn connection_error_or(&self, otherwise: Error) -> Error {
        if self.client.connection_state() != State::Connected {
            let message = format!("the connection to the broker at {} is lost", self.address);
            return Error::new(message, "run it again when the broker is back");
        }
        self.permission_error().unwrap_or(otherwise)
    }

    /// Repeats `attempt` until it succeeds, or until `patience` has passed since the first failure.
    /// `action` completes the message "the broker cannot ...".
    pub(crate) async fn retry<T, F: Future<Output = Result<T, async_nats::Error>>>(
        &self,
        action: &str,
        attempt: impl Fn() -> F,
    ) -> Result<T, Error> {
        let mut first_failure = None;
        loop {
            let error = match attempt().await {
                Ok(value) => return Ok(value),
                Err(error) => error.to_string(),
            };
            if first_failure.get_or_insert_with(Instant::now).elapsed() >= self.patience {
                let message = format!("the broker cannot {action}: {error}");
                let help = "farming needs JetStream, as from `nats-server -js`, with free space in \
                            persistent storage";
                return Err(self.connection_error_or(Error::new(message, help)));
            }
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
    }
}
