//! The endpoints of the OCI distribution specification that a model base needs.

use std::collections::BTreeSet;

use serde_json::Value;
use ureq::http::Method;
use url::Url;

use super::client::{Answer, Client, Failure, Request};

pub(super) const MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json";
/// A registry says that a manifest is unknown if the client would not accept its type.
const ANY_MANIFEST: &str = "application/vnd.oci.image.manifest.v1+json, \
    application/vnd.oci.image.index.v1+json, \
    application/vnd.docker.distribution.manifest.v2+json, \
    application/vnd.docker.distribution.manifest.list.v2+json";

const PAGE: &str = "100";
const MAX_LISTED: usize = 100_000;
const MAX_MODEL: u64 = 1 << 30;
/// The size of a chunk, unless the registry wants more.
const CHUNK: usize = 4 << 20;

fn scope(repository: &str, may_push: bool) -> String {
    format!("repository:{repository}:{}", if may_push { "pull,push" } else { "pull" })
}

fn with_query(mut url: Url, key: &str, value: &str) -> Url {
    url.query_pairs_mut().append_pair(key, value);
    url
}

/// The target of the link with the relation `next`, as in `</v2/_catalog?last=b>; rel="next"`.
fn next_page(answer: &Answer) -> Option<Url> {
    let links = answer.headers("link").flat_map(|header| header.split('<').skip(1));
    let mut links = links.filter_map(|link| link.split_once('>'));
    let is_next = |parameter: &str| match parameter.split_once('=') {
        Some((name, value)) if name.trim().eq_ignore_ascii_case("rel") => {
            value.split(['"', ' ', ',']).any(|relation| relation.eq_ignore_ascii_case("next"))
        }
        _ => false,
    };
    let (target, _) = links.find(|(_, parameters)| parameters.split(';').any(is_next))?;
    answer.url.join(target).ok()
}

impl Client {
    /// Follows a list to its end, or gives none if there is no such list. A registry may give fewer
    /// than were asked for, with a link to the rest or without, and may ignore `last`.
    fn list(&self, path: &str, scope: &str, key: &str) -> Result<Option<Vec<String>>, Failure> {
        let first = with_query(self.url(path), "n", PAGE);
        let (mut all, mut url) = (BTreeSet::new(), first.clone());
        let (mut has_links, mut is_guess) = (false, false);
        for page in 0..MAX_LISTED {
            let answer = self.send(&Request::new(Method::GET, url, scope))?;
            match answer.status {
                404 if page == 0 => return Ok(None),
                400 | 404 if is_guess => return Ok(Some(Vec::from_iter(all))),
                _ => answer.check()?,
            }
            let names = serde_json::from_value::<Option<Vec<String>>>(answer.json()?[key].clone());
            let names =
                names.map_err(|_| Failure::Breach("a list is malformed"))?.unwrap_or_default();
            let (last, before) = (names.last().cloned(), all.len());
            all.extend(names);
            let link = next_page(&answer).filter(|next| *next != answer.url);
            (has_links, is_guess) = (has_links || link.is_some(), link.is_none());
            url = match (link, last) {
                _ if all.len() > MAX_LISTED => break,
                (Some(next), _) => next,
                (None, Some(last)) if !has_links && all.len() > before => {
                    with_query(first.clone(), "last", &last)
                }
                (None, _) => return Ok(Some(Vec::from_iter(all))),
            };
        }
        Err(Failure::Breach("a list has more than 100,000 entries or pages"))
    }

    pub(super) fn tags(&self, repository: &str) -> Result<Option<Vec<String>>, Failure> {
        self.list(&format!("{repository}/tags/list"), &scope(repository, false), "tags")
    }

    pub(super) fn catalogue(&self) -> Result<Option<Vec<String>>, Failure> {
        self.list("_catalog", "registry:catalog:*", "repositories")
    }

    pub(super) fn manifest(
        &self,
        repository: &str,
        tag: &str,
        may_push: bool,
    ) -> Result<Option<Value>, Failure> {
        let (url, scope) =
            (self.url(&format!("{repository}/manifests/{tag}")), scope(repository, may_push));
        let answer =
            self.send(&Request::new(Method::GET, url, &scope).header("accept", ANY_MANIFEST))?;
        if answer.status == 404 {
            return Ok(None);
        }
        answer.check().and_then(|()| answer.json()).map(Some)
    }

    pub(super) fn blob(&self, repository: &str, digest: &str) -> Result<Vec<u8>, Failure> {
        let (url, scope) =
            (self.url(&format!("{repository}/blobs/{digest}")), scope(repository, false));
        let answer =
            self.send(&Request { most: MAX_MODEL, ..Request::new(Method::GET, url, &scope) })?;
        answer.check().map(|()| answer.body)
    }

    fn begin_upload(&self, repository: &str, scope: &str) -> Result<Answer, Failure> {
        let url = self.url(&format!("{repository}/blobs/uploads/"));
        let answer = self.send(&Request::new(Method::POST, url, scope))?;
        answer.check().map(|()| answer)
    }

    /// Uploads a blob in one request, which every registry must allow. Where a proxy refuses one so
    /// large, it sends chunks. It gives the blob's digest.
    pub(super) fn push_blob(&self, repository: &str, bytes: &[u8]) -> Result<String, Failure> {
        let (digest, scope) = (format!("sha256:{}", crate::sha256(bytes)), scope(repository, true));
        let finish = |upload: &Answer, rest: &[u8]| {
            let url = with_query(upload.location()?, "digest", &digest);
            self.send(
                &Request::new(Method::PUT, url, &scope).body("application/octet-stream", rest),
            )?
            .check()
        };
        match finish(&self.begin_upload(repository, &scope)?, bytes) {
            // Such a proxy may also close the connection without an answer.
            Err(Failure::Status(413, _) | Failure::Transport(_)) if bytes.len() > CHUNK => {}
            outcome => return outcome.map(|()| digest),
        }
        let mut upload = self.begin_upload(repository, &scope)?;
        let least = upload.headers("oci-chunk-min-length").find_map(|it| it.trim().parse().ok());
        let size = CHUNK.max(least.unwrap_or(0));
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
    ) -> Result<(), Failure> {
        let (url, scope) =
            (self.url(&format!("{repository}/manifests/{tag}")), scope(repository, true));
        self.send(
            &Request::new(Method::PUT, url, &scope).body(MANIFEST, manifest.to_string().as_bytes()),
        )?
        .check()
    }
}
