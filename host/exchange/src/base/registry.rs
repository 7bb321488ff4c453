//! A model base in an OCI registry. A model is a repository, and its versions are the tags.
//!
//! A bare component follows the CNCF's layout for Wasm, so other tools can pull it. The card is an
//! annotation of the manifest. Most hosted registries list no catalogue, so the base has an index:
//! a repository of its own with a tag for each model's name. Two users who publish at once write
//! different tags, so neither can undo the other's entry.

mod challenge;
mod client;
mod distribution;
pub(super) mod login;

use std::collections::BTreeSet;

use client::{Client, RequestError};
use distribution::Permission;
use hermis_composite::Error;
use semver::Version;
use serde_json::{Value, json};

use super::Selection;
use crate::{Card, Kind, reference};

const CARD_ANNOTATION: &str = "hermis.card";
/// The repository of the index. No model's name has a dot, so no model can have this name.
const INDEX_REPOSITORY: &str = "hermis.index";
/// The annotation that holds a model's name in the index, for names that are too long for a tag.
const NAME_ANNOTATION: &str = "hermis.name";
const MAX_TAG_LENGTH: usize = 128;
/// How many models' cards are fetched at once.
const PARALLEL_FETCHES: usize = 16;

/// A configuration or a layer to push.
struct Blob<'a> {
    media_type: &'a str,
    bytes: &'a [u8],
}

pub(super) struct Registry {
    /// The base's path within the registry. It is empty, or ends with a slash.
    path: String,
    client: Client,
}

/// A name's tag in the index. A name has no dots, so dots can stand for its slashes. It has no
/// capitals either, so `H` can mark the hash of a name that is too long.
fn index_tag(name: &str) -> String {
    match name.len() <= MAX_TAG_LENGTH {
        true => name.replace('/', "."),
        false => format!("H{}", crate::sha256(name.as_bytes())),
    }
}

impl Registry {
    pub(super) fn new(address: &str) -> Result<Self, Error> {
        let (host, path) = address
            .split_once('/')
            .map_or((address, String::new()), |(host, path)| (host, format!("{path}/")));
        let invalid = || {
            Error::new(
                format!("cannot use oci://{address}: that is not a host and path"),
                "write it like oci://HOST/PATH",
            )
        };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-/".contains(c);
        let client =
            Client::new(host).filter(|_| path.chars().all(is_plain)).ok_or_else(invalid)?;
        Ok(Self { path, client })
    }

    fn repository(&self, name: &str) -> String {
        format!("{}{name}", self.path)
    }

    fn explain(&self, error: RequestError) -> Error {
        let host = self.client.host();
        match error {
            RequestError::Denied => Error::new(
                format!("the registry {host} does not let you in"),
                format!("log in with `docker login {host}`, `podman login` or `oras login`"),
            ),
            other => Error::new(
                format!("the registry {host} failed: {other}"),
                "check its address, and that it is running",
            ),
        }
    }

    pub(super) fn versions(&self, name: &str) -> Result<Vec<Version>, Error> {
        let tags = self.client.tags(&self.repository(name)).map_err(|error| self.explain(error))?;
        Ok(tags.into_iter().flatten().filter_map(|tag| tag.parse().ok()).collect())
    }

    /// Whether a version has been published. Some registries answer for a new name only to a user
    /// who may push.
    pub(super) fn has(&self, name: &str, version: &Version) -> Result<bool, Error> {
        let manifest =
            self.client.manifest(&self.repository(name), &version.to_string(), Permission::Push);
        Ok(manifest.map_err(|error| self.explain(error))?.is_some())
    }

    fn annotation(&self, name: &str, tag: &str, key: &str) -> Result<Option<String>, Error> {
        let manifest = self.client.manifest(&self.repository(name), tag, Permission::Pull);
        let manifest = manifest.map_err(|error| self.explain(error))?.unwrap_or_default();
        Ok(manifest["annotations"][key].as_str().map(String::from))
    }

    /// The card of a version, or `None` if a tool other than hermis published it.
    fn card_if_any(&self, name: &str, version: &Version) -> Result<Option<Card>, Error> {
        let json = self.annotation(name, &version.to_string(), CARD_ANNOTATION)?;
        let card = json.map(|json| Card::read(json.as_bytes(), name, version)).transpose();
        card.map_err(|cause| {
            Error::new(
                format!("cannot use {name}@{version} in {}: {cause}", self.client.host()),
                "tell whoever keeps that base",
            )
        })
    }

    pub(super) fn card(&self, name: &str, version: &Version) -> Result<Card, Error> {
        self.card_if_any(name, version)?.ok_or_else(|| {
            let message =
                format!("{name}@{version} in {} is not a hermis model", self.client.host());
            Error::new(message, "use another name")
        })
    }

    /// The names in the index, and those in the catalogue if the registry shows one.
    fn names(&self) -> Result<BTreeSet<String>, Error> {
        let index = self.client.tags(&self.repository(INDEX_REPOSITORY));
        let catalogue = self.client.catalogue();
        let (tags, repositories) = match (index, catalogue) {
            (Err(error @ RequestError::Transport(_)), _)
            | (_, Err(error @ RequestError::Transport(_))) => {
                return Err(self.explain(error));
            }
            (Ok(Some(tags)), catalogue) => (tags, catalogue.ok().flatten().unwrap_or_default()),
            (Ok(None) | Err(RequestError::Denied), Ok(Some(repositories))) => {
                (Vec::new(), repositories)
            }
            (Err(error), _) => return Err(self.explain(error)),
            (Ok(None), _) => {
                return Err(Error::new(
                    format!(
                        "the registry {} shows no catalogue, and this base has no index",
                        self.client.host()
                    ),
                    "`hermis publish` adds a model to the index, also one that is there already",
                ));
            }
        };
        let mut names = BTreeSet::new();
        for tag in tags {
            match tag.starts_with('H') {
                true => names.extend(self.annotation(INDEX_REPOSITORY, &tag, NAME_ANNOTATION)?),
                false => names.extend([tag.replace('.', "/")]),
            }
        }
        names.extend(
            repositories
                .iter()
                .filter_map(|repository| repository.strip_prefix(&self.path))
                .map(String::from),
        );
        names.retain(|name| reference::is_name(name));
        Ok(names)
    }

    fn cards_of(&self, name: &str, selection: Selection) -> Vec<Result<Card, Error>> {
        let versions = match self.versions(name) {
            Ok(versions) => selection.apply(versions),
            Err(error) => return vec![Err(error)],
        };
        versions.iter().filter_map(|version| self.card_if_any(name, version).transpose()).collect()
    }

    pub(super) fn cards(&self, selection: Selection) -> Result<Vec<Result<Card, Error>>, Error> {
        let names = Vec::from_iter(self.names()?);
        Ok(std::thread::scope(|scope| {
            let fetch = |names: &[String]| {
                Vec::from_iter(names.iter().flat_map(|name| self.cards_of(name, selection)))
            };
            let batches = names.chunks(names.len().div_ceil(PARALLEL_FETCHES).max(1));
            let threads = Vec::from_iter(batches.map(|batch| scope.spawn(move || fetch(batch))));
            threads
                .into_iter()
                .flat_map(|thread| thread.join().expect("fetching does not panic"))
                .collect()
        }))
    }

    pub(super) fn model(&self, card: &Card) -> Result<Vec<u8>, Error> {
        let digest = format!("sha256:{}", card.sha256);
        self.client.blob(&self.repository(&card.name), &digest).map_err(|error| self.explain(error))
    }

    /// Pushes a configuration and one layer, and then their manifest.
    fn push(
        &self,
        name: &str,
        tag: &str,
        config: Blob<'_>,
        layer: Blob<'_>,
        annotations: Value,
    ) -> Result<(), RequestError> {
        let repository = self.repository(name);
        let [config, layer] = [config, layer].map(|Blob { media_type, bytes }| {
            let digest = self.client.push_blob(&repository, bytes)?;
            Ok::<_, RequestError>(
                json!({ "mediaType": media_type, "digest": digest, "size": bytes.len() }),
            )
        });
        let manifest = json!({
            "schemaVersion": 2,
            "mediaType": distribution::MANIFEST_TYPE,
            "config": config?,
            "layers": [layer?],
            "annotations": annotations,
        });
        self.client.push_manifest(&repository, tag, &manifest)
    }

    pub(super) fn add_to_index(&self, name: &str) -> Result<(), Error> {
        let tag = index_tag(name);
        let add = || match self.client.manifest(
            &self.repository(INDEX_REPOSITORY),
            &tag,
            Permission::Push,
        )? {
            Some(_) => Ok(()),
            None => {
                let config =
                    Blob { media_type: "application/vnd.hermis.index.v1+json", bytes: b"{}" };
                let layer = Blob { media_type: "text/plain", bytes: name.as_bytes() };
                self.push(INDEX_REPOSITORY, &tag, config, layer, json!({ NAME_ANNOTATION: name }))
            }
        };
        add().map_err(|error| self.explain(error))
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
        // A component names its interfaces in plain text.
        let first_interface = b"hermis:federate/model@1.0.0";
        let is_first = model.windows(first_interface.len()).any(|bytes| bytes == first_interface);
        let version = if is_first { "1.0.0" } else { "1.1.0" };
        let config = json!({
            "created": jiff::Timestamp::now().to_string(),
            "architecture": "wasm",
            "os": "wasip2",
            "layerDigests": [format!("sha256:{}", card.sha256)],
            "component": {
                "exports": [format!("hermis:federate/model@{version}")],
                "imports": [format!("hermis:federate/host@{version}")],
            },
        });
        let config = config.to_string();
        let config = Blob { media_type: config_type, bytes: config.as_bytes() };
        let layer = Blob { media_type: layer_type, bytes: model };
        let card_json = serde_json::to_string(card).expect("a card always encodes as JSON");
        self.push(
            &card.name,
            &card.version.to_string(),
            config,
            layer,
            json!({ CARD_ANNOTATION: card_json }),
        )
        .map_err(|error| self.explain(error))
    }
}
