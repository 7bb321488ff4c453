//! A model base in an OCI registry. A model is a repository, and its versions are the tags.
//!
//! A bare component follows the CNCF's layout for Wasm, so other tools can pull it. The card is an
//! annotation of the manifest.

use std::time::Duration;

use docker_credential::DockerCredential;
use futures_util::{StreamExt, TryStreamExt};
use hermis_composite::Error;
use oci_client::client::{ClientConfig, ClientProtocol, Config, ImageLayer};
use oci_client::errors::{OciDistributionError as Failure, OciErrorCode};
use oci_client::manifest::{OCI_IMAGE_MEDIA_TYPE, OciImageManifest};
use oci_client::secrets::RegistryAuth;
use oci_client::{Client, Reference};
use semver::Version;
use serde_json::json;

use crate::{Card, Kind, reference};

const CARD: &str = "hermis.card";
const PAGE: usize = 100;
const MAX_LISTED: usize = 100_000;
const MAX_MODEL: usize = 1 << 30;
const AT_ONCE: usize = 16;

pub(super) struct Registry<'a> {
    host: &'a str,
    /// Empty, or with a slash at its end.
    path: String,
    client: Client,
    auth: RegistryAuth,
    runtime: tokio::runtime::Runtime,
}

/// As `docker login` or `podman login` left it.
fn log_in(host: &str) -> RegistryAuth {
    match docker_credential::get_credential(host)
        .or_else(|_| docker_credential::get_podman_credential(host))
    {
        Ok(DockerCredential::UsernamePassword(user, password)) => {
            RegistryAuth::Basic(user, password)
        }
        Ok(DockerCredential::IdentityToken(token)) => RegistryAuth::Basic("<token>".into(), token),
        Err(_) => RegistryAuth::Anonymous,
    }
}

fn has_code(failure: &Failure, wanted: &[OciErrorCode]) -> bool {
    matches!(failure, Failure::RegistryError { envelope, .. } if envelope.errors.iter().any(|error| wanted.contains(&error.code)))
}

/// Follows a list to its end. A registry may give fewer than were asked for, or ignore `last`.
async fn paged(
    page: impl AsyncFn(Option<&str>) -> Result<Vec<String>, Failure>,
) -> Result<Vec<String>, Failure> {
    let (mut all, mut last) = (std::collections::BTreeSet::new(), None);
    loop {
        let (more, before) = (page(last.as_deref()).await?, all.len());
        last = more.last().cloned();
        all.extend(more);
        if all.len() - before < PAGE || all.len() > MAX_LISTED {
            return Ok(all.into_iter().collect());
        }
    }
}

impl<'a> Registry<'a> {
    pub(super) fn new(place: &'a str) -> Result<Self, Error> {
        let (host, path) = place
            .split_once('/')
            .map_or((place, String::new()), |(host, path)| (host, format!("{path}/")));
        let wrong = |cause: &dyn std::fmt::Display| {
            Error::new(
                format!("cannot use oci://{place}: {cause}"),
                "write it like oci://HOST/PATH",
            )
        };
        let name = host
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .map_or(host, |(name, _)| name);
        if name.is_empty()
            || !name.chars().all(|c| c.is_ascii_alphanumeric() || ".-:[]".contains(c))
        {
            return Err(wrong(&"that is no host"));
        }
        // It may be there already.
        #[allow(deprecated, reason = "the other provider takes minutes to build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let is_local = ["localhost", "127.0.0.1", "[::1]"].contains(&name);
        let config = ClientConfig {
            protocol: if is_local { ClientProtocol::Http } else { ClientProtocol::Https },
            connect_timeout: Some(Duration::from_secs(10)),
            read_timeout: Some(Duration::from_secs(60)),
            ..ClientConfig::default()
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|error| wrong(&error))?;
        Ok(Self {
            host,
            path,
            client: Client::try_from(config).map_err(|error| wrong(&error))?,
            auth: log_in(host),
            runtime,
        })
    }

    fn image(&self, name: &str, tag: &str) -> Reference {
        Reference::with_tag(self.host.into(), format!("{}{name}", self.path), tag.into())
    }

    fn explain(&self, failure: &Failure) -> Error {
        let host = self.host;
        let is_denied = matches!(
            failure,
            Failure::UnauthorizedError { .. }
                | Failure::AuthenticationFailure(_)
                | Failure::ServerError { code: 401 | 403, .. }
        );
        if is_denied || has_code(failure, &[OciErrorCode::Unauthorized, OciErrorCode::Denied]) {
            return Error::new(
                format!("the registry {host} does not let you in"),
                format!("log in with `docker login {host}`, or podman's or oras's like"),
            );
        }
        let cause =
            std::iter::successors(Some(failure as &dyn std::error::Error), |error| error.source())
                .last();
        let cause = cause.map(ToString::to_string).unwrap_or_default();
        Error::new(
            format!("the registry {host} failed: {cause}"),
            "check its address, and that it is running",
        )
    }

    async fn tags(&self, name: &str) -> Result<Vec<Version>, Error> {
        let image = self.image(name, "latest");
        let page = async |last: Option<&str>| {
            Ok(self.client.list_tags(&image, &self.auth, Some(PAGE), last).await?.tags)
        };
        match paged(page).await {
            Ok(tags) => Ok(tags.iter().filter_map(|tag| tag.parse().ok()).collect()),
            Err(failure)
                if has_code(&failure, &[OciErrorCode::NameUnknown, OciErrorCode::NotFound]) =>
            {
                Ok(Vec::new())
            }
            Err(failure) => Err(self.explain(&failure)),
        }
    }

    pub(super) fn versions(&self, name: &str) -> Result<Vec<Version>, Error> {
        self.runtime.block_on(self.tags(name))
    }

    /// It has none if something else published it.
    async fn annotation(&self, name: &str, version: &Version) -> Result<Option<Card>, Error> {
        let pulled = self
            .client
            .pull_image_manifest(&self.image(name, &version.to_string()), &self.auth)
            .await;
        let (manifest, _) = pulled.map_err(|failure| self.explain(&failure))?;
        let json = manifest.annotations.unwrap_or_default().remove(CARD);
        let card = json.map(|json| Card::read(json.as_bytes(), name, version)).transpose();
        card.map_err(|cause| {
            Error::new(
                format!("cannot use {name}@{version} in {}: {cause}", self.host),
                "tell whoever keeps that base",
            )
        })
    }

    pub(super) fn card(&self, name: &str, version: &Version) -> Result<Card, Error> {
        let foreign = || {
            Error::new(
                format!("{name}@{version} in {} is no hermis model", self.host),
                "use another name",
            )
        };
        self.runtime.block_on(self.annotation(name, version))?.ok_or_else(foreign)
    }

    pub(super) fn cards(&self, all: bool) -> Result<Vec<Result<Card, Error>>, Error> {
        let image = self.image("catalog", "latest");
        let page = async |last: Option<&str>| {
            Ok(self.client.catalog(&image, &self.auth, Some(PAGE), last).await?.repositories)
        };
        let repositories =
            self.runtime.block_on(paged(page)).map_err(|failure| self.explain(&failure))?;
        let names = repositories
            .iter()
            .filter_map(|name| name.strip_prefix(&self.path))
            .filter(|name| reference::is_name(name));
        let each = futures_util::stream::iter(names).map(async |name| {
            let mut cards = Vec::new();
            match self.tags(name).await {
                Err(error) => cards.push(Err(error)),
                Ok(versions) => {
                    for version in super::pick(versions, all) {
                        cards.extend(self.annotation(name, &version).await.transpose());
                    }
                }
            }
            cards
        });
        Ok(self.runtime.block_on(each.buffered(AT_ONCE).concat()))
    }

    pub(super) fn model(&self, card: &Card) -> Result<Vec<u8>, Error> {
        let (image, digest) =
            (self.image(&card.name, &card.version.to_string()), format!("sha256:{}", card.sha256));
        let pull = async {
            self.client.store_auth_if_needed(self.host, &self.auth).await;
            let (mut stream, mut bytes) =
                (self.client.pull_blob_stream(&image, digest.as_str()).await?, Vec::new());
            while let Some(chunk) = stream.try_next().await? {
                if bytes.len() > MAX_MODEL {
                    return Err(Failure::SpecViolationError(
                        "the model is larger than 1 GiB".into(),
                    ));
                }
                bytes.extend_from_slice(&chunk);
            }
            Ok(bytes)
        };
        self.runtime.block_on(pull).map_err(|failure| self.explain(&failure))
    }

    pub(super) fn publish(&self, card: &Card, model: &[u8]) -> Result<(), Error> {
        let (config_type, layer_type) = match card.kind {
            Kind::Component => ("application/vnd.wasm.config.v0+json", "application/wasm"),
            Kind::Package => {
                ("application/vnd.hermis.config.v1+json", "application/vnd.hermis.package.v1")
            }
            Kind::Composite => {
                ("application/vnd.hermis.config.v1+json", "application/vnd.hermis.composite.v1")
            }
        };
        let config = json!({
            "created": jiff::Timestamp::now().to_string(),
            "architecture": "wasm",
            "os": "wasip2",
            "layerDigests": [format!("sha256:{}", card.sha256)],
            "component": { "exports": ["hermis:federate/model@1.0.0"], "imports": ["hermis:federate/host@1.0.0"] },
        });
        let config = Config::new(config.to_string(), config_type.into(), None);
        let layers = [ImageLayer::new(model.to_vec(), layer_type.into(), None)];
        let annotations = [(CARD.into(), serde_json::to_string(card).expect("it has no map"))];
        let manifest = OciImageManifest {
            media_type: Some(OCI_IMAGE_MEDIA_TYPE.into()),
            ..OciImageManifest::build(&layers, &config, Some(annotations.into()))
        };
        let image = self.image(&card.name, &card.version.to_string());
        let push = self.client.push(&image, &layers, config, &self.auth, Some(manifest));
        self.runtime.block_on(push).map(drop).map_err(|failure| self.explain(&failure))
    }
}
