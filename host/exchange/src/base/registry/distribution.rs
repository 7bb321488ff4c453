//! The endpoints of the OCI distribution specification that a model base needs.

use std::collections::BTreeSet;

use serde_json::Value;
use ureq::http::Method;
use url::Url;

use super::client::{Client, Request, RequestError, Response};

pub(super) const MANIFEST_TYPE: &str = "application/vnd.oci.image.manifest.v1+json";
/// A registry says that a manifest is unknown if the client would not accept its type.
const ACCEPTED_MANIFEST_TYPES: &str = "application/vnd.oci.image.manifest.v1+json, \
    application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json";

const PAGE_SIZE: &str = "100";
const MAX_LISTED: usize = 100_000;
const MAX_MODEL_SIZE: u64 = 1 << 30;
/// The size of an uploaded chunk, unless the registry asks for a larger one.
const CHUNK_SIZE: usize = 4 << 20;

/// What a token must allow in a repository.
#[derive(Clone, Copy)]
pub(super) enum Permission {
    Pull,
    /// Pushing includes pulling.
    Push,
}

fn scope(repository: &str, permission: Permission) -> String {
    let actions = match permission {
        Permission::Pull => "pull",
        Permission::Push => "pull,push",
    };
    format!("repository:{repository}:{actions}")
}

fn with_query(mut url: Url, key: &str, value: &str) -> Url {
    url.query_pairs_mut().append_pair(key, value);
    url
}

/// The target of the link with the relation `next`, as in `</v2/_catalog?last=b>; rel="next"`.
fn next_page(response: &Response) -> Option<Url> {
    let links = response.headers("link").flat_map(|header| header.split('<').skip(1));
    let mut links = links.filter_map(|link| link.split_once('>'));
    let is_next = |parameter: &str| match parameter.split_once('=') {
        Some((name, value)) if name.trim().eq_ignore_ascii_case("rel") => {
            value.split(['"', ' ', ',']).any(|relation| relation.eq_ignore_ascii_case("next"))
        }
        _ => false,
    };
    let (target, _) = links.find(|(_, parameters)| parameters.split(';').any(is_next))?;
    response.url.join(target).ok()
}

impl Client {
    /// Fetches all pages of a list, or returns `None` if there is no such list. A registry may
    /// return fewer entries than were asked for, with or without a link to the rest, and may ignore
    /// `last`.
    fn list(
        &self,
        path: &str,
        scope: &str,
        key: &str,
    ) -> Result<Option<Vec<String>>, RequestError> {
        let first = with_query(self.url(path), "n", PAGE_SIZE);
        let mut all = BTreeSet::new();
        let mut url = first.clone();
        let mut has_links = false;
        let mut is_guessed_url = false;
        for page in 0..MAX_LISTED {
            let response = self.send(&Request::new(Method::GET, url, scope))?;
            match response.status {
                404 if page == 0 => return Ok(None),
                400 | 404 if is_guessed_url => return Ok(Some(Vec::from_iter(all))),
                _ => response.check()?,
            }
            let names =
                serde_json::from_value::<Option<Vec<String>>>(response.json()?[key].clone());
            let names = names
                .map_err(|_| RequestError::Protocol("a list is malformed"))?
                .unwrap_or_default();
            let last = names.last().cloned();
            let before = all.len();
            all.extend(names);
            let link = next_page(&response).filter(|next| *next != response.url);
            has_links |= link.is_some();
            is_guessed_url = link.is_none();
            url = match (link, last) {
                _ if all.len() > MAX_LISTED => break,
                (Some(next), _) => next,
                (None, Some(last)) if !has_links && all.len() > before => {
                    with_query(first.clone(), "last", &last)
                }
                (None, _) => return Ok(Some(Vec::from_iter(all))),
            };
        }
        Err(RequestError::Protocol("a list has more than 100,000 entries or pages"))
    }

    pub(super) fn tags(&self, repository: &str) -> Result<Option<Vec<String>>, RequestError> {
        self.list(&format!("{repository}/tags/list"), &scope(repository, Permission::Pull), "tags")
    }

    pub(super) fn catalogue(&self) -> Result<Option<Vec<String>>, RequestError> {
        self.list("_catalog", "registry:catalog:*", "repositories")
    }

    pub(super) fn manifest(
        &self,
        repository: &str,
        tag: &str,
        permission: Permission,
    ) -> Result<Option<Value>, RequestError> {
        let url = self.url(&format!("{repository}/manifests/{tag}"));
        let scope = scope(repository, permission);
        let response = self.send(
            &Request::new(Method::GET, url, &scope).header("accept", ACCEPTED_MANIFEST_TYPES),
        )?;
        if response.status == 404 {
            return Ok(None);
        }
        response.check().and_then(|()| response.json()).map(Some)
    }

    pub(super) fn blob(&self, repository: &str, digest: &str) -> Result<Vec<u8>, RequestError> {
        let url = self.url(&format!("{repository}/blobs/{digest}"));
        let scope = scope(repository, Permission::Pull);
        let response = self.send(&Request {
            max_response_bytes: MAX_MODEL_SIZE,
            ..Request::new(Method::GET, url, &scope)
        })?;
        response.check().map(|()| response.body)
    }

    fn begin_upload(&self, repository: &str, scope: &str) -> Result<Response, RequestError> {
        let url = self.url(&format!("{repository}/blobs/uploads/"));
        let response = self.send(&Request::new(Method::POST, url, scope))?;
        response.check().map(|()| response)
    }

    /// Uploads a blob and returns its digest. The first try is a single request, which every
    /// registry must allow. If a proxy refuses so large a request, the blob is sent in chunks.
    pub(super) fn push_blob(&self, repository: &str, bytes: &[u8]) -> Result<String, RequestError> {
        let digest = format!("sha256:{}", crate::sha256(bytes));
        let scope = scope(repository, Permission::Push);
        let finish = |upload: &Response, rest: &[u8]| {
            let url = with_query(upload.location()?, "digest", &digest);
            self.send(
                &Request::new(Method::PUT, url, &scope).body("application/octet-stream", rest),
            )?
            .check()
        };
        match finish(&self.begin_upload(repository, &scope)?, bytes) {
            // Such a proxy may also close the connection without an answer.
            Err(RequestError::Status { status: 413, .. } | RequestError::Transport(_))
                if bytes.len() > CHUNK_SIZE => {}
            outcome => return outcome.map(|()| digest),
        }
        let mut upload = self.begin_upload(repository, &scope)?;
        let min_size =
            upload.headers("oci-chunk-min-length").find_map(|length| length.trim().parse().ok());
        let size = CHUNK_SIZE.max(min_size.unwrap_or(0));
        for (index, chunk) in bytes.chunks(size).enumerate() {
            let range = format!("{}-{}", index * size, index * size + chunk.len() - 1);
            let request = Request::new(Method::PATCH, upload.location()?, &scope);
            upload = self.send(
                &request.header("content-range", &range).body("application/octet-stream", chunk),
            )?;
            upload.check()?;
        }
        finish(&upload, &[]).map(|()| digest)
    }

    pub(super) fn push_manifest(
        &self,
        repository: &str,
        tag: &str,
        manifest: &Value,
    ) -> Result<(), RequestError> {
        let url = self.url(&format!("{repository}/manifests/{tag}"));
        let scope = scope(repository, Permission::Push);
        self.send(
            &Request::new(Method::PUT, url, &scope)
                .body(MANIFEST_TYPE, manifest.to_string().as_bytes()),
        )?
        .check()
    }
}
