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
pub(super) enum RequestError {
    #[error("it does not let you in")]
    Denied,
    #[error("{0}")]
    Transport(String),
    /// An unsuccessful status. `detail` is empty, or a comma and the registry's own message.
    #[error("status {status}{detail}")]
    Status { status: u16, detail: String },
    /// The response breaks the specification.
    #[error("{0}")]
    Protocol(&'static str),
}

#[derive(Clone)]
pub(super) struct Request<'a> {
    pub(super) method: Method,
    pub(super) url: Url,
    /// What a token must allow.
    pub(super) scope: &'a str,
    pub(super) headers: Vec<(&'static str, &'a str)>,
    pub(super) body: &'a [u8],
    /// The most bytes that the response may have.
    pub(super) max_response_bytes: u64,
}

impl<'a> Request<'a> {
    pub(super) fn new(method: Method, url: Url, scope: &'a str) -> Self {
        Self { method, url, scope, headers: Vec::new(), body: &[], max_response_bytes: 64 << 20 }
    }

    pub(super) fn header(mut self, name: &'static str, value: &'a str) -> Self {
        self.headers.push((name, value));
        self
    }

    pub(super) fn body(self, media_type: &'a str, body: &'a [u8]) -> Self {
        Self { body, ..self.header("content-type", media_type) }
    }
}

pub(super) struct Response {
    /// The address that the response came from, after any redirects.
    pub(super) url: Url,
    pub(super) status: u16,
    headers: HeaderMap,
    pub(super) body: Vec<u8>,
}

impl Response {
    pub(super) fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).iter().filter_map(|value| value.to_str().ok())
    }

    pub(super) fn location(&self) -> Result<Url, RequestError> {
        let location = self.headers("location").find_map(|target| self.url.join(target).ok());
        location.ok_or(RequestError::Protocol("an answer lacks its location"))
    }

    pub(super) fn json(&self) -> Result<Value, RequestError> {
        serde_json::from_slice(&self.body)
            .map_err(|_| RequestError::Protocol("an answer is not JSON"))
    }

    /// Fails unless the request has succeeded.
    pub(super) fn check(&self) -> Result<(), RequestError> {
        match self.status {
            200..300 => Ok(()),
            401 | 403 => Err(RequestError::Denied),
            status => {
                let json = self.json().unwrap_or_default();
                let detail = json["errors"][0]["message"]
                    .as_str()
                    .map(|message| format!(", {message:.200}"));
                Err(RequestError::Status { status, detail: detail.unwrap_or_default() })
            }
        }
    }
}

pub(super) struct Client {
    /// The host as the user wrote it.
    host: String,
    root: Url,
    agent: ureq::Agent,
    /// For each scope, the latest value of the header `Authorization`.
    authorizations: Mutex<HashMap<String, String>>,
}

fn basic_authorization(user: &str, password: &str) -> String {
    format!(
        "Basic {}",
        base64::engine::general_purpose::STANDARD.encode(format!("{user}:{password}"))
    )
}

impl Client {
    /// A client for a registry, or `None` if `host` is not a host name with an optional port.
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
            authorizations: Mutex::default(),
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

    fn authorizations(&self) -> MutexGuard<'_, HashMap<String, String>> {
        self.authorizations.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn send_once(
        &self,
        request: &Request<'_>,
        authorization: Option<&str>,
    ) -> Result<Response, RequestError> {
        let mut head =
            ureq::http::Request::builder().method(&request.method).uri(request.url.as_str());
        for (name, value) in request
            .headers
            .iter()
            .copied()
            .chain(authorization.map(|value| ("authorization", value)))
        {
            head = head.header(name, value);
        }
        let run = || {
            let (head, mut body) = match request.method {
                Method::GET => self.agent.run(head.body(())?)?,
                _ => self.agent.run(head.body(request.body)?)?,
            }
            .into_parts();
            let body = body.with_config().limit(request.max_response_bytes).read_to_vec()?;
            Ok(Response {
                url: request.url.clone(),
                status: head.status.as_u16(),
                headers: head.headers,
                body,
            })
        };
        run().map_err(|error: ureq::Error| RequestError::Transport(error.to_string()))
    }

    /// Sends a request and follows redirects. The authorization goes only to the server that it is
    /// `meant_for`.
    fn send_following_redirects(
        &self,
        request: &Request<'_>,
        authorization: Option<&str>,
        meant_for: &Url,
    ) -> Result<Response, RequestError> {
        let mut request = request.clone();
        for _ in 0..MAX_REDIRECTS {
            let is_meant = request.url.origin() == meant_for.origin();
            let response = self.send_once(&request, authorization.filter(|_| is_meant))?;
            match response.status {
                301..=303 if request.method == Method::GET => request.url = response.location()?,
                307 | 308 => request.url = response.location()?,
                _ => return Ok(response),
            }
        }
        Err(RequestError::Protocol("it redirects without end"))
    }

    /// Fetches a token, following Docker's specification of token authentication. An identity token
    /// is an OAuth2 refresh token, and is posted as one.
    fn fetch_token(
        &self,
        realm: &str,
        service: Option<&str>,
        scope: &str,
    ) -> Result<String, RequestError> {
        let realm = Url::parse(realm)
            .map_err(|_| RequestError::Protocol("its token server has no address"))?;
        let scopes = scope.split(' ').map(|scope| ("scope", scope));
        let service = service.map(|service| ("service", service));
        let response = match login::find(&self.host) {
            Some(Login::IdentityToken(token)) => {
                let fixed = [("grant_type", "refresh_token"), ("client_id", "hermis")];
                let specific = [("refresh_token", &*token), ("scope", scope)];
                let mut form = url::form_urlencoded::Serializer::new(String::new());
                let form =
                    form.extend_pairs(fixed.into_iter().chain(specific).chain(service)).finish();
                let request = Request::new(Method::POST, realm, "");
                self.send_once(
                    &request.body("application/x-www-form-urlencoded", form.as_bytes()),
                    None,
                )?
            }
            login => {
                let mut url = realm.clone();
                url.query_pairs_mut().extend_pairs(service.into_iter().chain(scopes));
                let authorization = login.and_then(|login| match login {
                    Login::Password { user, password } => {
                        Some(basic_authorization(&user, &password))
                    }
                    Login::IdentityToken(_) => None,
                });
                self.send_following_redirects(
                    &Request::new(Method::GET, url, ""),
                    authorization.as_deref(),
                    &realm,
                )?
            }
        };
        // OAuth2 refuses a grant with this status.
        if response.status == 400 {
            return Err(RequestError::Denied);
        }
        let json = response.check().and_then(|()| response.json())?;
        let mut tokens = ["token", "access_token"].into_iter().filter_map(|key| json[key].as_str());
        let token = tokens.find(|token| !token.is_empty());
        Ok(format!(
            "Bearer {}",
            token.ok_or(RequestError::Protocol("its token server gave no token"))?
        ))
    }

    /// Sends a request, and once more with a login if the registry asks for one.
    pub(super) fn send(&self, request: &Request<'_>) -> Result<Response, RequestError> {
        let cached = self.authorizations().get(request.scope).cloned();
        let response = self.send_following_redirects(request, cached.as_deref(), &self.root)?;
        if response.status != 401 || response.url.origin() != self.root.origin() {
            return Ok(response);
        }
        let challenge = response.headers("www-authenticate").find_map(Challenge::read);
        let authorization = match challenge {
            Some(Challenge::Bearer { realm, service, scope }) => {
                // The registry may ask for a wider scope than the request has.
                let more = scope.filter(|scope| !scope.is_empty() && scope != request.scope);
                let scope =
                    more.map_or(request.scope.into(), |more| format!("{} {more}", request.scope));
                self.fetch_token(&realm, service.as_deref(), &scope)?
            }
            Some(Challenge::Basic) => match login::find(&self.host) {
                Some(Login::Password { user, password }) => basic_authorization(&user, &password),
                _ => return Ok(response),
            },
            None => return Ok(response),
        };
        self.authorizations().insert(request.scope.into(), authorization.clone());
        self.send_following_redirects(request, Some(&authorization), &self.root)
    }
}
