//! A model base in an OCI registry. A model is a repository, and its versions are the tags.
//!
//! A bare component follows the CNCF's layout for Wasm, so other tools can pull it. The card is an
//! annotation of the manifest. Most hosted registries list no catalogue, so the base has a
//! repository of its own with a tag for each model's name. Two who publish at once write different
//! tags, so neither can undo the other's entry.

mod challenge;
mod client;
mod distribution;
pub(super) mod login;

use std::collections::BTreeSet;

use client::{Client, Failure};
use hermis_composite::Error;
use semver::Version;
use serde_json::{Value, json};

use crate::{Card, Kind, reference};

const CARD: &str = "hermis.card";
/// No model's name has a dot, so none can be this.
const INDEX: &str = "hermis.index";
/// In the index's entry for a name that is too long for a tag, the annotation that has the name.
const NAME: &str = "hermis.name";
const MAX_TAG: usize = 128;
/// How many models' cards are fetched at once.
const AT_ONCE: usize = 16;

pub(super) struct Registry {
    /// Empty, or with a slash at its end.
    path: String,
    client: Client,
}

/// A name's tag in the index. A name has no dots or capitals, so it can be read back.
fn index_tag(name: &str) -> String {
    match name.len() <= MAX_TAG {
        true => name.replace('/', "."),
        false => format!("H{}", crate::sha256(name.as_bytes())),
    }
}

impl Registry {
    pub(super) fn new(place: &str) -> Result<Self, Error> {
        let (host, path) = place
            .split_once('/')
            .map_or((place, String::new()), |(host, path)| (host, format!("{path}/")));
        let wrong = || {
            Error::new(
                format!("cannot use oci://{place}: that is no host and path"),
                "write it like oci://HOST/PATH",
            )
        };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "._-/".contains(c);
        let client = Client::new(host).filter(|_| path.chars().all(is_plain)).ok_or_else(wrong)?;
        Ok(Self { path, client })
    }

    fn repository(&self, name: &str) -> String {
        format!("{}{name}", self.path)
    }

    fn explain(&self, failure: Failure) -> Error {
        let host = self.client.host();
        match failure {
            Failure::Denied => Error::new(
                format!("the registry {host} does not let you in"),
                format!("log in with `docker login {host}`, or podman's or oras's like"),
            ),
            other => Error::new(
                format!("the registry {host} failed: {other}"),
                "check its address, and that it is running",
            ),
        }
    }

    pub(super) fn versions(&self, name: &str) -> Result<Vec<Version>, Error> {
        let tags = self.client.tags(&self.repository(name)).map_err(|it| self.explain(it))?;
        Ok(tags.into_iter().flatten().filter_map(|tag| tag.parse().ok()).collect())
    }

    /// Whether a version is there. Some registries tell that of a new name only to one who may push.
    pub(super) fn has(&self, name: &str, version: &Version) -> Result<bool, Error> {
        let manifest = self.client.manifest(&self.repository(name), &version.to_string(), true);
        Ok(manifest.map_err(|failure| self.explain(failure))?.is_some())
    }

    fn annotation(&self, name: &str, tag: &str, key: &str) -> Result<Option<String>, Error> {
        let manifest = self.client.manifest(&self.repository(name), tag, false);
        let manifest = manifest.map_err(|failure| self.explain(failure))?.unwrap_or_default();
        Ok(manifest["annotations"][key].as_str().map(String::from))
    }

    /// It has none if something else published it.
    fn card_if_any(&self, name: &str, version: &Version) -> Result<Option<Card>, Error> {
        let json = self.annotation(name, &version.to_string(), CARD)?;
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
            let message = format!("{name}@{version} in {} is no hermis model", self.client.host());
            Error::new(message, "use another name")
        })
    }

    /// The names in the index, and those in the catalogue if the registry shows one.
    fn names(&self) -> Result<BTreeSet<String>, Error> {
        let (index, catalogue) =
            (self.client.tags(&self.repository(INDEX)), self.client.catalogue());
        let (tags, repositories) = match (index, catalogue) {
            (Err(failure @ Failure::Transport(_)), _)
            | (_, Err(failure @ Failure::Transport(_))) => {
                return Err(self.explain(failure));
            }
            (Ok(Some(tags)), catalogue) => (tags, catalogue.ok().flatten().unwrap_or_default()),
            (Ok(None) | Err(Failure::Denied), Ok(Some(repositories))) => (Vec::new(), repositories),
            (Err(failure), _) => return Err(self.explain(failure)),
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
                true => names.extend(self.annotation(INDEX, &tag, NAME)?),
                false => names.extend([tag.replace('.', "/")]),
            }
        }
        names.extend(
            repositories.iter().filter_map(|it| it.strip_prefix(&self.path)).map(String::from),
        );
        names.retain(|name| reference::is_name(name));
        Ok(names)
    }

    fn cards_of(&self, name: &str, all: bool) -> Vec<Result<Card, Error>> {
        let versions = match self.versions(name) {
            Ok(versions) => super::pick(versions, all),
            Err(error) => return vec![Err(error)],
        };
        versions.iter().filter_map(|version| self.card_if_any(name, version).transpose()).collect()
    }

    pub(super) fn cards(&self, all: bool) -> Result<Vec<Result<Card, Error>>, Error> {
        let names = Vec::from_iter(self.names()?);
        Ok(std::thread::scope(|scope| {
            let fetch = |names: &[String]| {
                Vec::from_iter(names.iter().flat_map(|it| self.cards_of(it, all)))
            };
            let shares = names.chunks(names.len().div_ceil(AT_ONCE).max(1));
            let threads = Vec::from_iter(shares.map(|share| scope.spawn(move || fetch(share))));
            threads
                .into_iter()
                .flat_map(|thread| thread.join().expect("fetching does not panic"))
                .collect()
        }))
    }

    pub(super) fn model(&self, card: &Card) -> Result<Vec<u8>, Error> {
        let digest = format!("sha256:{}", card.sha256);
        self.client.blob(&self.repository(&card.name), &digest).map_err(|it| self.explain(it))
    }

    /// Pushes a configuration and one layer, each with its media type, and then their manifest.
    fn push(
        &self,
        name: &str,
        tag: &str,
        blobs: [(&str, &[u8]); 2],
        annotations: Value,
    ) -> Result<(), Failure> {
        let repository = self.repository(name);
        let [config, layer] = blobs.map(|(media_type, bytes)| {
            let digest = self.client.push_blob(&repository, bytes)?;
            Ok::<_, Failure>(
                json!({ "mediaType": media_type, "digest": digest, "size": bytes.len() }),
            )
        });
        let manifest = json!({
            "schemaVersion": 2,
            "mediaType": distribution::MANIFEST,
            "config": config?,
            "layers": [layer?],
            "annotations": annotations,
        });
        self.client.push_manifest(&repository, tag, &manifest)
    }

    pub(super) fn add_to_index(&self, name: &str) -> Result<(), Error> {
        let tag = index_tag(name);
        let add = || match self.client.manifest(&self.repository(INDEX), &tag, true)? {
            Some(_) => Ok(()),
            None => {
                let config = ("application/vnd.hermis.index.v1+json", &b"{}"[..]);
                self.push(
                    INDEX,
                    &tag,
                    [config, ("text/plain", name.as_bytes())],
                    json!({ NAME: name }),
                )
            }
        };
        add().map_err(|failure| self.explain(failure))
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
        let config = config.to_string();
        let blobs = [(config_type, config.as_bytes()), (layer_type, model)];
        let annotations = json!({ CARD: serde_json::to_string(card).expect("it has no map") });
        self.push(&card.name, &card.version.to_string(), blobs, annotations)
            .map_err(|it| self.explain(it))
    }
}
