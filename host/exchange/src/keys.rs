//! Ed25519 keys in OpenSSH's formats. One key both signs and receives.

use std::io::Write;
use std::path::{Path, PathBuf};

use hermis_composite::{Error, read_text};
use ssh_key::{Algorithm, HashAlg, LineEnding, PrivateKey, SshSig};

/// What others know a firm by.
#[derive(Clone)]
pub struct PublicKey(ssh_key::PublicKey);

/// A private key.
#[derive(Clone)]
pub struct Identity(PrivateKey);

/// A user's own keys, and those of the firms that it trusts.
#[derive(Clone, Default)]
pub struct Keys {
    /// Those that packages may be encrypted to.
    pub identities: Vec<Identity>,
    /// Those whose packages may run.
    pub trusted: Vec<PublicKey>,
}

fn text(path: &Path) -> Result<String, Error> {
    let text = read_text(path)
        .map_err(|error| Error::new(error.message(), "`hermis keygen` makes a key"))?;
    Ok(text.lines().map(|line| format!("{}\n", line.trim())).collect())
}

impl PublicKey {
    /// The keys in a file, one to a line, or in each `.pub` file of a folder.
    ///
    /// # Errors
    ///
    /// If there is none, or a line is anything else but a comment.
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
            for (index, line) in text(path)?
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
                let wrong = || {
                    Error::new(
                        format!("{}:{} is {what}", path.display(), index + 1),
                        "give the file that ends in `.pub`",
                    )
                };
                keys.push(Self(key.ok_or_else(wrong)?));
            }
        }
        let none = || {
            Error::new(
                format!("{} has no public key", path.display()),
                "give the file that ends in `.pub`",
            )
        };
        Some(keys).filter(|keys| !keys.is_empty()).ok_or_else(none)
    }

    /// As `ssh-keygen -l` shows it.
    pub fn fingerprint(&self) -> String {
        self.0.fingerprint(HashAlg::Sha256).to_string()
    }

    /// The name that comes with it. Anyone can choose any.
    pub fn name(&self) -> &str {
        self.0.comment()
    }

    /// The key that made a signature, if it is one of these bytes for this purpose.
    pub fn signer_of(purpose: &str, bytes: &[u8], signature: &[u8]) -> Option<Self> {
        let parsed = SshSig::from_pem(signature).ok()?;
        let key = ssh_key::PublicKey::from(parsed.public_key().clone());
        // A signature has only one spelling, so that no byte of it can change unseen.
        let is_exact =
            parsed.version() == 1 && parsed.to_pem(LineEnding::LF).ok()?.as_bytes() == signature;
        (is_exact && key.verify(purpose, bytes, &parsed).is_ok()).then_some(Self(key))
    }

    /// Encrypts to each of some keys, with age. It fails if there is none, or one is no true key.
    pub fn encrypt(keys: &[Self], plain: &[u8]) -> Option<Vec<u8>> {
        let recipients =
            keys.iter().map(|key| key.0.to_openssh().ok()?.parse::<age::ssh::Recipient>().ok());
        let recipients = recipients.collect::<Option<Vec<_>>>()?;
        let encryptor =
            age::Encryptor::with_recipients(recipients.iter().map(|each| each as _)).ok()?;
        let mut writer = encryptor.wrap_output(Vec::new()).ok()?;
        writer.write_all(plain).and_then(|()| writer.finish()).ok()
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.0.key_data() == other.0.key_data()
    }
}

impl Identity {
    /// Makes a key, and writes it to `path` for this user alone, and its public half to `path.pub`.
    ///
    /// # Errors
    ///
    /// If either file is there already, or cannot be written.
    pub fn create(path: &Path, name: &str) -> Result<Self, Error> {
        const SOUND: &str = "an Ed25519 key can be made and encoded";
        let mut key =
            PrivateKey::random(&mut ssh_key::rand_core::OsRng, Algorithm::Ed25519).expect(SOUND);
        key.set_comment(name.replace(char::is_control, " "));
        let public = PathBuf::from(format!("{}.pub", path.display()));
        let (secret, open) = (
            key.to_openssh(LineEnding::LF).expect(SOUND),
            key.public_key().to_openssh().expect(SOUND) + "\n",
        );
        let files = [(path, secret.as_bytes(), 0o600), (&public, open.as_bytes(), 0o644)];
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
    /// If it is not an Ed25519 key with no passphrase.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let (what, help) = match PrivateKey::from_openssh(text(path)?.trim()) {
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

    /// Its public half.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.0.public_key().clone())
    }

    /// An SSHSIG whose namespace is the purpose.
    pub fn sign(&self, purpose: &str, bytes: &[u8]) -> Vec<u8> {
        let signature =
            self.0.sign(purpose, HashAlg::Sha256, bytes).and_then(|it| it.to_pem(LineEnding::LF));
        signature.expect("an Ed25519 key can sign").into()
    }

    /// Decrypts, if the bytes are whole and were encrypted to it.
    pub fn decrypt(&self, secret: &[u8]) -> Option<Vec<u8>> {
        let own = age::ssh::Identity::from_buffer(
            self.0.to_openssh(LineEnding::LF).ok()?.as_bytes(),
            None,
        )
        .ok()?;
        age::decrypt(&own, secret).ok()
    }
}
