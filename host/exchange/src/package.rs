//! A model with its owner's terms, signed and perhaps encrypted.
//!
//! After a package's first line come a label in JSON, the contents, and a signature of everything
//! before it. The contents are a hash of the label, the [`Disclosure`] in JSON, and the component.

use hermis_composite::{Error, OwnerTerms, Right};
use hermis_descriptor::{Descriptor, Disclosure};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{Identity, Keys, PublicKey, parts, sha256, strip};

const MAGIC: &str = "hermis-package ";
const SIGNATURE_PURPOSE: &str = "hermis-package";

/// The part of a package that anyone can read. Unknown keys are ignored, here and in the
/// [`Disclosure`], so a new key that restricts use needs a new format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Label {
    /// The fingerprint of the owner's key.
    pub signer: String,
    /// The name in the comment of the owner's key.
    pub signer_name: String,
    /// The fingerprints of the keys that can decrypt the package. If there are none, the package is
    /// not encrypted.
    pub recipients: Vec<String>,
    /// The rights that the owner grants, out of `view`, `run` and `embed`.
    pub rights: Vec<String>,
    /// The last day on which the model may run, in UTC.
    pub expires: Option<String>,
    /// The model types that the model may be linked to, or `None` for all.
    pub couple_with: Option<Vec<String>>,
    /// The date that a run must start on, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// The model's disclosed interface, if others may view it.
    pub descriptor: Option<Descriptor>,
}

/// The public part of the terms, as a label with no signer and no recipients.
impl From<&OwnerTerms> for Label {
    fn from(terms: &OwnerTerms) -> Self {
        Self {
            signer: String::new(),
            signer_name: String::new(),
            recipients: Vec::new(),
            rights: terms.rights.iter().map(|right| right.name().into()).collect(),
            expires: terms.expires.map(|date| date.to_string()),
            couple_with: terms.couple_with.clone(),
            start: terms.start,
            descriptor: terms
                .rights
                .contains(&Right::View)
                .then(|| terms.disclosure.public.clone()),
        }
    }
}

impl Label {
    /// Whether the owner grants a right.
    pub fn grants(&self, right: Right) -> bool {
        self.rights.iter().any(|granted| granted == right.name())
    }

    /// Whether the model may be linked to a type of model.
    pub fn couples_with(&self, model_type: &str) -> bool {
        self.couple_with
            .as_ref()
            .is_none_or(|types| types.iter().any(|allowed| allowed == model_type))
    }

    /// Checks that the package may be run with these keys today. Whether its signer is trusted is
    /// not checked. Returns the key that decrypts the package, if it is encrypted.
    ///
    /// # Errors
    ///
    /// Fails if there is no right to run the package, if it has expired, or if it is encrypted to
    /// none of the keys. The message calls the package "it".
    pub fn check_runnable<'k>(&self, keys: &'k Keys) -> Result<Option<&'k Identity>, Error> {
        if !self.grants(Right::Run) {
            return Err(Error::new(
                "its terms give no right to run it",
                "ask its owner for a package that does",
            ));
        }
        let today = jiff::Timestamp::now().to_zoned(jiff::tz::TimeZone::UTC).date();
        if let Some(last) =
            self.expires.as_ref().filter(|last| !last.parse().is_ok_and(|last: Date| today <= last))
        {
            return Err(Error::new(
                format!("it expired on {last}"),
                "ask its owner for a new package",
            ));
        }
        let identity = keys
            .identities
            .iter()
            .find(|identity| self.recipients.contains(&identity.public().fingerprint()));
        match (identity, &keys.identities[..]) {
            (None, []) if !self.recipients.is_empty() => {
                Err(Error::new("it is encrypted", "give your private key with `--identity KEY`"))
            }
            (None, [first, ..]) if !self.recipients.is_empty() => Err(Error::new(
                format!("it is meant for someone else: {}", self.recipients.join(", ")),
                format!(
                    "your key is {}; send its owner your `.pub` file",
                    first.public().fingerprint()
                ),
            )),
            _ => Ok(identity),
        }
    }
}

/// A package whose signature has been verified.
pub struct Package<'a> {
    /// What the package says about itself.
    pub label: Label,
    signer: PublicKey,
    label_hash: String,
    contents: &'a [u8],
}

/// What is needed to run a package.
pub struct Contents<'k> {
    /// The model's WebAssembly component.
    pub component: Vec<u8>,
    /// What is sealed and what is disclosed.
    pub disclosure: Disclosure,
    /// The key that decrypted the package, if it was encrypted.
    pub identity: Option<&'k Identity>,
}

fn damaged(how: impl Into<String>) -> Error {
    Error::new(how, "get it from its owner again")
}

impl<'a> Package<'a> {
    /// Whether a file is a package, though perhaps a damaged one.
    pub fn is_package(bytes: &[u8]) -> bool {
        let has_signature = bytes.ends_with(b"-----END SSH SIGNATURE-----\n");
        bytes.starts_with(MAGIC.as_bytes()) || has_signature && !crate::bundle::is_bundle(bytes)
    }

    /// The component as a package holds it, with no names, debug data or build paths.
    ///
    /// # Errors
    ///
    /// Fails if the bytes are not WebAssembly.
    pub fn strip(component: &[u8]) -> Result<Vec<u8>, Error> {
        strip::strip(component)
            .map_err(|error| Error::new(format!("the model is damaged: {error}"), "build it again"))
    }

    /// Makes a package. Without the right to run, the package holds no code.
    ///
    /// # Errors
    ///
    /// Fails if a recipient's key cannot be encrypted to.
    pub fn write(
        component: &[u8],
        terms: &OwnerTerms,
        owner: &Identity,
        recipients: &[PublicKey],
    ) -> Result<Vec<u8>, Error> {
        const CANNOT_FAIL: &str = "labels and disclosures always encode as JSON";
        let may_run = terms.rights.contains(&Right::Run);
        let signer = owner.public();
        let label = Label {
            signer: signer.fingerprint(),
            signer_name: signer.name().into(),
            recipients: recipients.iter().map(PublicKey::fingerprint).collect(),
            ..terms.into()
        };
        let label = serde_json::to_vec(&label).expect(CANNOT_FAIL);
        let mut contents = Vec::new();
        if may_run {
            // The label's hash stops anyone from signing the contents again under other terms.
            for part in [
                sha256(&label).as_bytes(),
                &serde_json::to_vec(&terms.disclosure).expect(CANNOT_FAIL),
                component,
            ] {
                parts::put(&mut contents, part);
            }
        }
        if !recipients.is_empty() {
            let invalid_key =
                || Error::new("a recipient's key cannot be encrypted to", "ask for it again");
            contents = PublicKey::encrypt(recipients, &contents).ok_or_else(invalid_key)?;
        }
        let mut out = format!("{MAGIC}1\n").into_bytes();
        parts::put(&mut out, &label);
        parts::put(&mut out, &contents);
        out.extend(owner.sign(SIGNATURE_PURPOSE, &out));
        Ok(out)
    }

    /// Reads a package and verifies its signature, whoever the signer is.
    ///
    /// # Errors
    ///
    /// Fails if any byte has changed since the package was signed. The message calls the package
    /// "it".
    pub fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let changed = || damaged("it has been changed or damaged since it was signed");
        let mut rest = parts::after_first_line(bytes, MAGIC).map_err(damaged)?;
        let (label, contents) =
            parts::take(&mut rest).zip(parts::take(&mut rest)).ok_or_else(changed)?;
        let signer =
            PublicKey::signer_of(SIGNATURE_PURPOSE, &bytes[..bytes.len() - rest.len()], rest)
                .ok_or_else(changed)?;
        let parsed = serde_json::from_slice::<Label>(label).ok().filter(|label| {
            label.signer == signer.fingerprint()
                && label.descriptor.as_ref().is_none_or(|descriptor| descriptor.validate().is_ok())
        });
        let parsed = parsed
            .ok_or_else(|| damaged("its label is not one that its signer could have written"))?;
        Ok(Self { label: parsed, signer, label_hash: sha256(label), contents })
    }

    /// Decrypts the package, in memory.
    ///
    /// # Errors
    ///
    /// Fails if the signer is not trusted, if the terms do not let these keys run the package
    /// today, or if the contents are damaged.
    pub fn open<'k>(&self, keys: &'k Keys) -> Result<Contents<'k>, Error> {
        let is_own = keys.identities.iter().any(|identity| identity.public() == self.signer);
        if !is_own && !keys.trusted.contains(&self.signer) {
            let Label { signer, signer_name, .. } = &self.label;
            return Err(Error::new(
                format!("its signer is not trusted: {signer}, which calls itself `{signer_name}`"),
                "get its owner's public key from the owner, and give it with `--trust KEY.pub`",
            ));
        }
        let identity = self.label.check_runnable(keys)?;
        let decrypted = identity
            .map(|identity| {
                identity.decrypt(self.contents).ok_or_else(|| damaged("it cannot be decrypted"))
            })
            .transpose()?;
        let mut rest = decrypted.as_deref().unwrap_or(self.contents);
        let [Some(hash), Some(disclosure), Some(component)] =
            [(); 3].map(|()| parts::take(&mut rest))
        else {
            return Err(damaged("its contents are cut short"));
        };
        if hash != self.label_hash.as_bytes() {
            return Err(damaged("its contents were packed under other terms, or by someone else"));
        }
        let disclosure =
            serde_json::from_slice(disclosure).map_err(|_| damaged("its terms cannot be read"))?;
        Ok(Contents { component: component.into(), disclosure, identity })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Fixture {
        owner: Identity,
        keys: Keys,
        terms: OwnerTerms,
    }

    fn fixture() -> Fixture {
        let folder = tempfile::tempdir().unwrap();
        let [owner, user] = ["owner", "user"]
            .map(|name| Identity::create(&folder.path().join(name), name).unwrap());
        let terms =
            OwnerTerms::read(None, &Descriptor { model_type: "m".into(), ..Descriptor::default() })
                .unwrap();
        let keys = Keys { identities: vec![user], trusted: vec![owner.public()] };
        Fixture { owner, keys, terms }
    }

    #[test]
    fn no_byte_can_be_changed_removed_or_added() {
        let Fixture { owner, keys, terms } = fixture();
        let whole =
            Package::write(b"code", &terms, &owner, &[keys.identities[0].public()]).unwrap();
        assert_eq!(Package::read(&whole).unwrap().open(&keys).unwrap().component, b"code");
        for at in 0..whole.len() {
            for flip in [1, 0x20] {
                let mut changed = whole.clone();
                changed[at] ^= flip;
                assert!(Package::is_package(&changed) && Package::read(&changed).is_err(), "{at}");
            }
            assert!(Package::read(&whole[..at]).is_err());
        }
        assert!(Package::read(&[&whole[..], b"\n"].concat()).is_err());
    }

    #[test]
    fn contents_cannot_be_signed_anew_under_other_terms() {
        let Fixture { owner, keys, mut terms } = fixture();
        terms.expires = Some(Date::constant(2001, 1, 1));
        let user = &keys.identities[0];
        let expired = Package::write(b"code", &terms, &owner, &[user.public()]).unwrap();
        let expired = Package::read(&expired).unwrap();
        let label = Label { expires: None, signer: user.public().fingerprint(), ..expired.label };
        let mut forged = b"hermis-package 1\n".to_vec();
        parts::put(&mut forged, &serde_json::to_vec(&label).unwrap());
        parts::put(&mut forged, expired.contents);
        forged.extend(user.sign(SIGNATURE_PURPOSE, &forged));
        let refusal = Package::read(&forged).unwrap().open(&keys).err().unwrap();
        assert!(refusal.message().contains("packed under other terms"));
    }
}
