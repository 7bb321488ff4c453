//! HTTP requests to one registry, with its login. A registry is not trusted: it may ask for a login
//! only for itself, and may not lead from HTTPS to plain HTTP.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use base64::Engine;
use serde_json::Value;
use ureq::http::{HeaderMap, Method};
use ureq::tls::{RootCerts, TlsConfig};
use url::Url;

use super::challenge::Challenge;
use super::login::{self, Login};

const MAX_REDIRECTS: usize = 10;

/// Why a request has failed.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error("it does not let you in")]
    Denied,
    #[error("{0}")]
    Transport(String),
    /// With the registry's own words.
    #[error("status {0}{1}")]
    Status(u16, String),
    /// The answer breaks the specification.
    #[error("{0}")]
    Breach(&'static str),
}

#[derive(Clone)]
pub(super) struct Request<'a> {
    pub(super) method: Method,
    pub(super) url: Url,
    /// What a token must allow.
    pub(super) scope: &'a str,
    pub(super) headers: Vec<(&'static str, &'a str)>,
    pub(super) body: &'a [u8],
    /// The most bytes that the answer may have.
    pub(super) most: u64,
}

impl<'a> Request<'a> {
    pub(super) fn new(method: Method, url: Url, scope: &'a str) -> Self {
        Self { method, url, scope, headers: Vec::new(), body: &[], most: 64 << 20 }
    }

    pub(super) fn header(mut self, name: &'static str, value: &'a str) -> Self {
        self.headers.push((name, value));
        self
    }

    pub(super) fn body(self, media_type: &'a str, body: &'a [u8]) -> Self {
        Self { body, ..self.header("content-type", media_type) }
    }
}

pub(super) struct Answer {
    /// Where it came from, after any redirection.
    pub(super) url: Url,
    pub(super) status: u16,
    headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

impl Answer {
    pub(super) fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).iter().filter_map(|value| value.to_str().ok())
    }

    pub(super) fn location(&self) -> Result<Url, Failure> {
        let location = self.headers("location").find_map(|target| self.url.join(target).ok());
        location.ok_or(Failure::Breach("an answer lacks its location"))
    }

    pub(super) fn json(&self) -> Result<Value, Failure> {
        serde_json::from_slice(&self.body).map_err(|_| Failure::Breach("an answer is not JSON"))
    }

    /// Fails unless the request has succeeded.
    pub(super) fn check(&self) -> Result<(), Failure> {
        match self.status {
            200..300 => Ok(()),
            401 | 403 => Err(Failure::Denied),
            status => {
                let json = self.json().unwrap_or_default();
                let words = json["errors"][0]["message"].as_str().map(|it| format!(", {it:.200}"));
                Err(Failure::Status(status, words.unwrap_or_default()))
            }
        }
    }
}

pub(super) struct Client {
    /// As the user wrote it.
    host: String,
    root: Url,
    agent: ureq::Agent,
    /// For each scope, the header `Authorization` that has last been granted.
    grants: Mutex<HashMap<String, String>>,
}

fn basic(user: &str, password: &str) -> String {
    format!(
        "Basic {}",
        base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"))
    )
}

impl Client {
    /// There is none if `host` is no host with an optional port.
    pub(super) fn new(host: &str) -> Option<Self> {
        host.chars().all(|c| c.is_ascii_alphanumeric() || ".-:[]".contains(c)).then_some(())?;
        let server = if login::is_docker_hub(host) { "registry-1.docker.io" } else { host };
        let url = |scheme| {
            Url::parse(&format!("{scheme}://{server}/v2/")).ok().filter(|_| !server.is_empty())
        };
        let is_local = ["localhost", "127.0.0.1", "[::1]"].contains(&url("https")?.host_str()?);
        #[allow(deprecated, reason = "the other provider takes minutes to build")]
        let provider = rustls::crypto::ring::default_provider().into();
        let tls = TlsConfig::builder().root_certs(RootCerts::PlatformVerifier);
        let config = ureq::Agent::config_builder()
            .tls_config(tls.unversioned_rustls_crypto_provider(provider).build())
            .proxy(ureq::Proxy::try_from_env().filter(|_| !is_local))
            .https_only(!is_local)
            .http_status_as_error(false)
            .max_redirects(0)
            .user_agent(concat!("hermis/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_per_read(Some(Duration::from_secs(60)))
            .timeout_per_write(Some(Duration::from_secs(60)));
        let root = url(if is_local { "http" } else { "https" })?;
        Some(Self {
            host: host.into(),
            root,
            agent: config.build().into(),
            grants: Mutex::default(),
        })
    }

    pub(super) fn host(&self) -> &str {
        &self.host
    }

    /// The address of a path below `/v2/`.
    pub(super) fn url(&self, path: &str) -> Url {
        let mut url = self.root.clone();
        url.set_path(&format!("/v2/{path}"));
        url
    }

    fn grants(&self) -> MutexGuard<'_, HashMap<String, String>> {
        self.grants.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn exchange(
        &self,
        request: &Request<'_>,
        authorization: Option<&str>,
    ) -> Result<Answer, Failure> {
        let mut head =
            ureq::http::Request::builder().method(&request.method).uri(request.url.as_str());
        for (name, value) in
            request.headers.iter().copied().chain(authorization.map(|it| ("authorization", it)))
        {
            head = head.header(name, value);
        }
        let exchange = || {
            let (head, mut body) = match request.method {
                Method::GET => self.agent.run(head.body(())?)?,
                _ => self.agent.run(head.body(request.body)?)?,
            }
            .into_parts();
            let body = body.with_config().limit(request.most).read_to_vec()?;
            Ok(Answer {
                url: request.url.clone(),
                status: head.status.as_u16(),
                headers: head.headers,
                body,
            })
        };
        exchange().map_err(|error: ureq::Error| Failure::Transport(error.to_string()))
    }

    /// Follows redirections. The authorization goes only to the server that it is `meant_for`.
    fn follow(
        &self,
        request: &Request<'_>,
        authorization: Option<&str>,
        meant_for: &Url,
    ) -> Result<Answer, Failure> {
        let mut request = request.clone();
        for _ in 0..MAX_REDIRECTS {
            let is_meant = request.url.origin() == meant_for.origin();
            let answer = self.exchange(&request, authorization.filter(|_| is_meant))?;
            match answer.status {
                301..=303 if request.method == Method::GET => request.url = answer.location()?,
                307 | 308 => request.url = answer.location()?,
                _ => return Ok(answer),
            }
        }
        Err(Failure::Breach("it redirects without end"))
    }

    /// Fetches a token, as Docker's specification of token authentication has it. An identity token is
    /// an OAuth2 refresh token, which is posted as such.
    fn token(&self, realm: &str, service: Option<&str>, scope: &str) -> Result<String, Failure> {
        let realm =
            Url::parse(realm).map_err(|_| Failure::Breach("its token server has no address"))?;
        let scopes = scope.split(' ').map(|scope| ("scope", scope));
        let service = service.map(|service| ("service", service));
        let answer = match login::find(&self.host) {
            Some(Login::IdentityToken(token)) => {
                let fixed = [("grant_type", "refresh_token"), ("client_id", "hermis")];
                let own = [("refresh_token", &*token), ("scope", scope)];
                let mut form = url::form_urlencoded::Serializer::new(String::new());
                let form = form.extend_pairs(fixed.into_iter().chain(own).chain(service)).finish();
                let request = Request::new(Method::POST, realm, "");
                self.exchange(
                    &request.body("application/x-www-form-urlencoded", form.as_bytes()),
                    None,
                )?
            }
            login => {
                let mut url = realm.clone();
                url.query_pairs_mut().extend_pairs(service.into_iter().chain(scopes));
                let authorization = login.and_then(|login| match login {
                    Login::Password { user, password } => Some(basic(&user, &password)),
                    Login::IdentityToken(_) => None,
                });
                self.follow(&Request::new(Method::GET, url, ""), authorization.as_deref(), &realm)?
            }
        };
        // OAuth2 refuses a grant with this status.
        if answer.status == 400 {
            return Err(Failure::Denied);
        }
        let json = answer.check().and_then(|()| answer.json())?;
        let mut tokens = ["token", "access_token"].into_iter().filter_map(|key| json[key].as_str());
        let token = tokens.find(|token| !token.is_empty());
        Ok(format!("Bearer {}", token.ok_or(Failure::Breach("its token server gave no token"))?))
    }

    /// Sends a request, and once more with a login if the registry asks for one.
    pub(super) fn send(&self, request: &Request<'_>) -> Result<Answer, Failure> {
        let granted = self.grants().get(request.scope).cloned();
        let answer = self.follow(request, granted.as_deref(), &self.root)?;
        if answer.status != 401 || answer.url.origin() != self.root.origin() {
            return Ok(answer);
        }
        let challenge = answer.headers("www-authenticate").find_map(Challenge::read);
        let authorization = match challenge {
            Some(Challenge::Bearer { realm, service, scope }) => {
                // It may ask for more than this client has thought of.
                let more = scope.filter(|scope| !scope.is_empty() && scope != request.scope);
                let scope =
                    more.map_or(request.scope.into(), |more| format!("{} {more}", request.scope));
                self.token(&realm, service.as_deref(), &scope)?
            }
            Some(Challenge::Basic) => match login::find(&self.host) {
                Some(Login::Password { user, password }) => basic(&user, &password),
                _ => return Ok(answer),
            },
            None => return Ok(answer),
        };
        self.grants().insert(request.scope.into(), authorization.clone());
        self.follow(request, Some(&authorization), &self.root)
    }
}
