//! Files by their SHA-256, in a JetStream object store.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::object_store::{Config, ObjectMetadata, ObjectStore};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio::io::AsyncReadExt;

use crate::{Broker, Error};

const BUCKET: &str = "hermis";
const DAY: u64 = 86_400;
/// A file is kept for so long after it was last put, and is put again once it is a day old.
const KEPT: Duration = Duration::from_secs(30 * DAY);
const MAX_FILE: usize = 1 << 32;

/// Bytes of any size, in a form that fits one message.
#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Parcel {
    Whole(Vec<u8>),
    Stored(String),
}

/// The files that jobs need.
#[derive(Clone)]
pub struct Store {
    broker: Broker,
    objects: ObjectStore,
}

fn hash(bytes: &[u8]) -> String {
    format!("{:x}", Sha256::digest(bytes))
}

impl Store {
    pub(super) fn open(broker: &Broker) -> Result<Self, Error> {
        let objects =
            broker.runtime.block_on(broker.persist("store files", || Self::bucket(broker)))?;
        Ok(Self { broker: broker.clone(), objects })
    }

    async fn bucket(broker: &Broker) -> Result<ObjectStore, async_nats::Error> {
        let (context, config) = (
            super::context(broker),
            Config { bucket: BUCKET.into(), max_age: KEPT, ..Config::default() },
        );
        match context.get_object_store(BUCKET).await {
            Ok(objects) => Ok(objects),
            Err(_) => Ok(context.create_object_store(config).await?),
        }
    }

    fn room(&self) -> usize {
        (self.broker.client.max_payload() / 2).min(128 << 10)
    }

    pub(super) fn put(&self, bytes: &[u8]) -> Result<String, Error> {
        let (name, now) =
            (hash(bytes), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        let put = || async {
            let there = self.objects.info(&name).await.ok().filter(|info| !info.deleted);
            if there
                .and_then(|info| info.modified)
                .is_none_or(|at| now.abs_diff(at.unix_timestamp() as u64) > DAY)
            {
                let about = ObjectMetadata {
                    name: name.clone(),
                    chunk_size: Some(self.room()),
                    ..Default::default()
                };
                self.objects.put(about, &mut &*bytes).await?;
            }
            Ok(name.clone())
        };
        self.broker.runtime.block_on(self.broker.persist("store a file", put))
    }

    /// The file with a hash.
    ///
    /// # Errors
    ///
    /// If the broker has none that matches it.
    pub fn get(&self, name: &str) -> Result<Vec<u8>, Error> {
        let get = || async {
            let (mut object, mut bytes) = (self.objects.get(name).await?, Vec::new());
            let wait = self.broker.patience / 3;
            while bytes.len() < MAX_FILE
                && tokio::time::timeout(wait, object.read_buf(&mut bytes)).await?? > 0
            {}
            if hash(&bytes) == name { Ok(bytes) } else { Err("it does not match its hash".into()) }
        };
        self.broker.runtime.block_on(self.broker.persist("give a file back", get))
    }

    pub(super) fn wrap(&self, bytes: Vec<u8>) -> Result<Parcel, Error> {
        if bytes.len() <= self.room() {
            return Ok(Parcel::Whole(bytes));
        }
        // With a nonce no other parcel shares its file, so its reader may remove that.
        self.put(&[&bytes[..], &crate::nonce().to_le_bytes()].concat()).map(Parcel::Stored)
    }

    pub(super) fn discard(&self, parcel: &Parcel) {
        if let Parcel::Stored(name) = parcel {
            let _ = self.broker.runtime.block_on(self.objects.delete(name));
        }
    }

    pub(super) fn unwrap(&self, parcel: Parcel) -> Result<Vec<u8>, Error> {
        let name = match parcel {
            Parcel::Whole(bytes) => return Ok(bytes),
            Parcel::Stored(name) => name,
        };
        let mut bytes = self.get(&name)?;
        bytes.truncate(bytes.len().saturating_sub(size_of::<u128>()));
        Ok(bytes)
    }
}
