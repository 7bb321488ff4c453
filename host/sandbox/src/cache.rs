//! A cache of compiled modules on disk, so that a second run need not compile. Models in Python
//! share most of their modules.
//!
//! An entry is native code, which runs with no sandbox of its own. So it is used only from a
//! folder and a file that belong to this user and that no one else can write to. Any trouble with
//! the cache is a miss, never an error.

use std::fs::{self, File, Metadata};
use std::hash::{Hash, Hasher};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use sha2::{Digest, Sha256};
use wasmtime::{Engine, Module};
use xxhash_rust::xxh3::xxh3_128;

/// This number must change whenever the layout of an entry, or the rewriting and checking of
/// modules, changes.
const FORMAT: u32 = 3;
const EXTENSION: &str = "compiled";
/// When the cache exceeds this many bytes, the least recently used entries are removed.
const CAPACITY: u64 = 1 << 30;

/// Encrypts cache entries, so that the code of a confidential model is never on the disk in plain
/// form.
pub trait Cipher {
    /// Encrypts bytes, or returns `None` if that is not possible.
    fn encrypt(&self, plain: &[u8]) -> Option<Vec<u8>>;

    /// Decrypts bytes, or returns `None` if they are damaged or are for another key.
    fn decrypt(&self, secret: &[u8]) -> Option<Vec<u8>>;
}

/// The cache file of one module. The file holds the module's native code, followed by a checksum.
pub(crate) struct Entry {
    folder: PathBuf,
    path: PathBuf,
}

#[cfg(unix)]
fn is_private(metadata: &Metadata) -> bool {
    use std::os::unix::fs::MetadataExt;
    metadata.uid() == rustix::process::geteuid().as_raw() && metadata.mode() & 0o022 == 0
}

/// On other systems, the user's cache folder is made private by its access control list.
#[cfg(not(unix))]
fn is_private(_: &Metadata) -> bool {
    true
}

impl Entry {
    pub(crate) fn new(folder: &Path, engine: &Engine, module: &[u8]) -> Option<Self> {
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(folder).ok()?;
        fs::metadata(folder).ok().filter(is_private)?;

        let mut compiler = std::hash::DefaultHasher::new();
        (FORMAT, env!("CARGO_PKG_VERSION"), engine.precompile_compatibility_hash())
            .hash(&mut compiler);
        let key = Sha256::new_with_prefix(compiler.finish().to_le_bytes()).chain_update(module);
        Some(Self {
            folder: folder.into(),
            path: folder.join(format!("{:x}.{EXTENSION}", key.finalize())),
        })
    }

    fn path(&self, cipher: Option<&dyn Cipher>) -> PathBuf {
        cipher.map_or(self.path.clone(), |_| self.path.with_extension(format!("age.{EXTENSION}")))
    }

    pub(crate) fn read(&self, engine: &Engine, cipher: Option<&dyn Cipher>) -> Option<Module> {
        let mut file = File::open(self.path(cipher)).ok()?;
        let mut bytes = Vec::new();
        file.metadata().ok().filter(is_private)?;
        file.read_to_end(&mut bytes).ok()?;
        if let Some(cipher) = cipher {
            bytes = cipher.decrypt(&bytes)?;
        }
        let (code, checksum) = bytes.split_last_chunk()?;
        if xxh3_128(code) != u128::from_le_bytes(*checksum) {
            return None;
        }
        #[expect(unsafe_code)]
        // SAFETY: these bytes came from `Module::serialize` in `write`. Only this user can have
        // written the file, and its checksum shows that it is whole.
        let module = unsafe { Module::deserialize(engine, code) }.ok()?;
        // The modification time only decides which entries are removed first.
        let _ = file.set_modified(SystemTime::now());
        Some(module)
    }

    pub(crate) fn write(&self, module: &Module, cipher: Option<&dyn Cipher>) -> Option<()> {
        let mut bytes = module.serialize().ok()?;
        bytes.extend(xxh3_128(&bytes).to_le_bytes());
        if let Some(cipher) = cipher {
            bytes = cipher.encrypt(&bytes)?;
        }
        let mut temporary = tempfile::NamedTempFile::new_in(&self.folder).ok()?;
        temporary.write_all(&bytes).ok()?;
        temporary.persist(self.path(cipher)).ok()?;
        trim(&self.folder, CAPACITY)
    }
}

/// Removes the least recently used entries, until the rest take no more than `capacity` bytes.
fn trim(folder: &Path, capacity: u64) -> Option<()> {
    let entries = fs::read_dir(folder).ok()?.flatten().filter_map(|entry| {
        let path = entry.path();
        let metadata = entry.metadata().ok()?;
        (path.extension()? == EXTENSION).then_some((
            metadata.modified().ok()?,
            metadata.len(),
            path,
        ))
    });
    let mut entries: Vec<_> = entries.collect();
    entries.sort();
    let mut total = 0;
    for (_, size, path) in entries.into_iter().rev() {
        total += size;
        if total > capacity {
            fs::remove_file(path).ok()?;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn trimming_removes_the_oldest_entries_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let paths =
            ["notes.txt", "old.compiled", "new.compiled"].map(|name| folder.path().join(name));
        for (age, path) in (0..).zip(&paths) {
            fs::write(path, [0; 10]).unwrap();
            let time = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(age);
            File::options().write(true).open(path).unwrap().set_modified(time).unwrap();
        }
        trim(folder.path(), 15).unwrap();
        assert_eq!(paths.map(|path| path.exists()), [true, false, true]);
    }
}
