//! Stores files in a JetStream object store, each under its SHA-256 hash.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::object_store::{Config, ObjectMetadata, ObjectStore};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio::io::AsyncReadExt;

use crate::{Broker, Error};

const BUCKET: &str = "hermis";
const SECONDS_PER_DAY: u64 = 86_400;
/// The broker keeps a file for this long after its last upload. Putting a file uploads it again if
/// the stored copy is more than a day old.
const RETENTION: Duration = Duration::from_secs(30 * SECONDS_PER_DAY);
const MAX_FILE_BYTES: usize = 1 << 32;

/// Bytes of any length, in a form that fits in one message.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Payload {
    Inline(Vec<u8>),
    /// The hash of a stored file that holds the bytes, followed by a nonce.
    Stored(String),
}

/// The store of the files that jobs need.
#[derive(Clone)]
pub struct FileStore {
    broker: Broker,
    objects: ObjectStore,
}

fn sha256_hex(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

impl FileStore {
    pub(super) fn open(broker: &Broker) -> Result<Self, Error> {
        let open = || Self::get_or_create_bucket(broker);
        let objects = broker.runtime.block_on(broker.retry("store files", open))?;
        Ok(Self { broker: broker.clone(), objects })
    }

    async fn get_or_create_bucket(broker: &Broker) -> Result<ObjectStore, async_nats::Error> {
        let context = super::jetstream_context(broker);
        let config = Config { bucket: BUCKET.into(), max_age: RETENTION, ..Config::default() };
        match context.get_object_store(BUCKET).await {
            Ok(objects) => Ok(objects),
            Err(_) => Ok(context.create_object_store(config).await?),
        }
    }

    /// Returns the most bytes that go in one message, as a chunk of a file or as an inline payload.
    fn chunk_size(&self) -> usize {
        (self.broker.client.max_payload() / 2).min(128 << 10)
    }

    /// Stores a file, and returns its hash.
    pub(super) fn put(&self, bytes: &[u8]) -> Result<String, Error> {
        let hash = sha256_hex(bytes);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let put = || async {
            let existing = self.objects.info(&hash).await.ok().filter(|info| !info.deleted);
            let needs_upload = existing.and_then(|info| info.modified).is_none_or(|modified| {
                now.abs_diff(modified.unix_timestamp() as u64) > SECONDS_PER_DAY
            });
            if needs_upload {
                let metadata = ObjectMetadata {
                    name: hash.clone(),
                    chunk_size: Some(self.chunk_size()),
                    ..Default::default()
                };
                self.objects.put(metadata, &mut &*bytes).await?;
            }
            Ok(hash.clone())
        };
        self.broker.runtime.block_on(self.broker.retry("store a file", put))
    }

    /// Downloads the file that has the given hash.
    ///
    /// # Errors
    ///
    /// Fails if the broker has no file that matches the hash.
    pub fn get(&self, hash: &str) -> Result<Vec<u8>, Error> {
        let get = || async {
            let mut object = self.objects.get(hash).await?;
            let mut bytes = Vec::new();
            let timeout = self.broker.patience / 3;
            while bytes.len() < MAX_FILE_BYTES
                && tokio::time::timeout(timeout, object.read_buf(&mut bytes)).await?? > 0
            {
            }
            if sha256_hex(&bytes) == hash {
                Ok(bytes)
            } else {
                Err("it does not match its hash".into())
            }
        };
        self.broker.runtime.block_on(self.broker.retry("return a stored file", get))
    }

    /// Turns bytes into a payload, and stores them as a file if they do not fit in one message.
    pub(super) fn pack(&self, bytes: Vec<u8>) -> Result<Payload, Error> {
        if bytes.len() <= self.chunk_size() {
            return Ok(Payload::Inline(bytes));
        }
        // The nonce keeps any other payload from sharing the file, so the reader may delete it.
        self.put(&[&bytes[..], &crate::nonce().to_le_bytes()].concat()).map(Payload::Stored)
    }

    /// Deletes the payload's file, if it has one.
    pub(super) fn discard(&self, payload: &Payload) {
        if let Payload::Stored(hash) = payload {
            let _ = self.broker.runtime.block_on(self.objects.delete(hash));
        }
    }

    /// Returns the bytes that [`Self::pack`] was given.
    pub(super) fn unpack(&self, payload: Payload) -> Result<Vec<u8>, Error> {
        let hash = match payload {
            Payload::Inline(bytes) => return Ok(bytes),
            Payload::Stored(hash) => hash,
        };
        let mut bytes = self.get(&hash)?;
        bytes.truncate(bytes.len().saturating_sub(size_of::<u128>()));
        Ok(bytes)
    }
}
