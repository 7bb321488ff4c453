//! Ed25519 keys in OpenSSH's formats. The same key serves to sign and to decrypt.

use std::io::Write;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_text};
use ssh_key::{Algorithm, HashAlg, LineEnding, PrivateKey, SshSig};

/// A public key, by which others know a firm.
#[derive(Clone)]
pub struct PublicKey(ssh_key::PublicKey);

/// A private key.
#[derive(Clone)]
pub struct Identity(PrivateKey);

/// A user's own keys, and the keys of the firms that the user trusts.
#[derive(Clone, Default)]
pub struct Keys {
    /// The user's private keys, to which packages may be encrypted.
    pub identities: Vec<Identity>,
    /// The signers whose packages may run.
    pub trusted: Vec<PublicKey>,
}

fn read_key_file(path: &Path) -> Result<String, Error> {
    let text = read_text(path)
        .map_err(|error| Error::new(error.message(), "`hermis keygen` makes a key"))?;
    Ok(text.lines().map(|line| format!("{}\n", line.trim())).collect())
}

impl PublicKey {
    /// Reads the keys in a file, one on each line, or in each `.pub` file of a folder.
    ///
    /// # Errors
    ///
    /// Fails if there is no key, or if a line is neither a key nor a comment.
    pub fn read_all(path: &Path) -> Result<Vec<Self>, Error> {
        let mut keys = Vec::new();
        if let Ok(entries) = std::fs::read_dir(path) {
            let files = entries.flatten().map(|entry| entry.path());
            for file in files
                .filter(|file| file.extension().is_some_and(|kind| kind == "pub") && file.is_file())
            {
                keys.extend(Self::read_all(&file)?);
            }
        } else {
            for (index, line) in read_key_file(path)?
                .lines()
                .enumerate()
                .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            {
                let key = ssh_key::PublicKey::from_openssh(line)
                    .ok()
                    .filter(|key| key.algorithm() == Algorithm::Ed25519);
                let what = if line.contains("PRIVATE KEY") {
                    "a private key"
                } else {
                    "no Ed25519 public key"
                };
                let invalid = || {
                    Error::new(
                        format!("{}:{} is {what}", path.display(), index + 1),
                        "give the file that ends in `.pub`",
                    )
                };
                keys.push(Self(key.ok_or_else(invalid)?));
            }
        }
        let no_key = || {
            Error::new(
                format!("{} has no public key", path.display()),
                "give the file that ends in `.pub`",
            )
        };
        Some(keys).filter(|keys| !keys.is_empty()).ok_or_else(no_key)
    }

    /// The key's fingerprint, as `ssh-keygen -l` shows it.
    pub fn fingerprint(&self) -> String {
        self.0.fingerprint(HashAlg::Sha256).to_string()
    }

    /// The name in the key's comment. Anyone can choose any name, so it proves nothing.
    pub fn name(&self) -> &str {
        self.0.comment()
    }

    /// The key that made a signature, if the signature is valid for these bytes and this purpose.
    pub fn signer_of(purpose: &str, bytes: &[u8], signature: &[u8]) -> Option<Self> {
        let parsed = SshSig::from_pem(signature).ok()?;
        let key = ssh_key::PublicKey::from(parsed.public_key().clone());
        // Only the canonical encoding is accepted, so that no byte of a signature can change
        // unnoticed.
        let is_exact =
            parsed.version() == 1 && parsed.to_pem(LineEnding::LF).ok()?.as_bytes() == signature;
        (is_exact && key.verify(purpose, bytes, &parsed).is_ok()).then_some(Self(key))
    }

    /// Encrypts to each of some keys, with age. Returns `None` if there is no key, or if one is
    /// invalid.
    pub fn encrypt(keys: &[Self], plaintext: &[u8]) -> Option<Vec<u8>> {
        let recipients =
            keys.iter().map(|key| key.0.to_openssh().ok()?.parse::<age::ssh::Recipient>().ok());
        let recipients = recipients.collect::<Option<Vec<_>>>()?;
        let encryptor =
            age::Encryptor::with_recipients(recipients.iter().map(|recipient| recipient as _))
                .ok()?;
        let mut writer = encryptor.wrap_output(Vec::new()).ok()?;
        writer.write_all(plaintext).and_then(|()| writer.finish()).ok()
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.key_data() == other.0.key_data()
    }
}

impl Identity {
    /// Makes a key. The private key is written to `path`, readable only by this user, and the
    /// public key to `path.pub`.
    ///
    /// # Errors
    ///
    /// Fails if either file exists already, or cannot be written.
    pub fn create(path: &Path, name: &str) -> Result<Self, Error> {
        const CANNOT_FAIL: &str = "an Ed25519 key can be made and encoded";
        let mut key = PrivateKey::random(&mut ssh_key::rand_core::OsRng, Algorithm::Ed25519)
            .expect(CANNOT_FAIL);
        key.set_comment(name.replace(char::is_control, " "));
        let public = PathBuf::from(format!("{}.pub", path.display()));
        let private_text = key.to_openssh(LineEnding::LF).expect(CANNOT_FAIL);
        let public_text = key.public_key().to_openssh().expect(CANNOT_FAIL) + "\n";
        let files =
            [(path, private_text.as_bytes(), 0o600), (&public, public_text.as_bytes(), 0o644)];
        if let Some((taken, ..)) = files.iter().find(|(path, ..)| path.symlink_metadata().is_ok()) {
            let help = "give another name: what was encrypted to a key is lost with it";
            return Err(Error::new(format!("{} exists already", taken.display()), help));
        }
        for (path, bytes, _mode) in files {
            let mut options = std::fs::File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, _mode);
            let written = options
                .write(true)
                .create_new(true)
                .open(path)
                .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()));
            written.map_err(|error| Error::unwritable(path, &error))?;
        }
        Ok(Self(key))
    }

    /// Reads a private key.
    ///
    /// # Errors
    ///
    /// Fails unless the file holds an Ed25519 key with no passphrase.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let (what, help) = match PrivateKey::from_openssh(read_key_file(path)?.trim()) {
            Ok(key) if key.is_encrypted() => {
                ("has a passphrase", "use a key with none, such as `hermis keygen` makes")
            }
            Ok(key) if key.algorithm() == Algorithm::Ed25519 => return Ok(Self(key)),
            _ => (
                "is no Ed25519 private key",
                "give the file that `hermis keygen` wrote, without `.pub`",
            ),
        };
        Err(Error::new(format!("{} {what}", path.display()), help))
    }

    /// The matching public key.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.public_key().clone())
    }

    /// Signs some bytes. The signature is an SSHSIG whose namespace is `purpose`.
    pub fn sign(&self, purpose: &str, bytes: &[u8]) -> Vec<u8> {
        let signature = self
            .0
            .sign(purpose, HashAlg::Sha256, bytes)
            .and_then(|signature| signature.to_pem(LineEnding::LF));
        signature.expect("an Ed25519 key can sign").into()
    }

    /// Decrypts some bytes, if they are undamaged and were encrypted to this key.
    pub fn decrypt(&self, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let identity = age::ssh::Identity::from_buffer(
            self.0.to_openssh(LineEnding::LF).ok()?.as_bytes(),
            None,
        )
        .ok()?;
        age::decrypt(&identity, ciphertext).ok()
    }
}
