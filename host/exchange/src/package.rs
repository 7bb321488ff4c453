//! A model with its owner's terms, signed and perhaps encrypted.
//!
//! After its first line come a label in JSON, the contents, and a signature of all before it. The
//! contents are a hash of the label, the veil in JSON, and the component.

use hermis_composite::{Error, Right, Terms};
use hermis_descriptor::{Descriptor, Disclosure};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{Identity, Keys, PublicKey, parts, sha256, strip};

const HEADING: &str = "hermis-package ";
const PURPOSE: &str = "hermis-package";

/// What anyone who has a package can read. Unknown keys are ignored, here and in the veil, so a new
/// one that restricts use needs a new format.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Label {
    /// The fingerprint of its owner's key.
    pub signer: String,
    /// What that key calls itself.
    pub signer_name: String,
    /// The fingerprints of those who can decrypt it. With none, it is not encrypted.
    pub recipients: Vec<String>,
    /// Of `view`, `run` and `embed`.
    pub rights: Vec<String>,
    /// The last day on which it runs, by UTC.
    pub expires: Option<String>,
    /// The model types that it may be linked to, if not all.
    pub couple_with: Option<Vec<String>>,
    /// The date that a run must start on, in microseconds since the start of 1970.
    pub start: Option<i64>,
    /// Its disclosed interface, if others may view it.
    pub descriptor: Option<Descriptor>,
}

/// What terms say in the open, with no signer and no recipients.
impl From<&Terms> for Label {
    fn from(terms: &Terms) -> Self {
        Self {
            signer: String::new(),
            signer_name: String::new(),
            recipients: Vec::new(),
            rights: terms.rights.iter().map(|right| right.name().into()).collect(),
            expires: terms.expires.map(|date| date.to_string()),
            couple_with: terms.couple_with.clone(),
            start: terms.start,
            descriptor: terms.rights.contains(&Right::View).then(|| terms.veil.public.clone()),
        }
    }
}

impl Label {
    /// Whether it gives a right.
    pub fn grants(&self, right: Right) -> bool {
        self.rights.iter().any(|own| own == right.name())
    }

    /// Whether it may be linked to a type of model.
    pub fn couples_with(&self, model_type: &str) -> bool {
        self.couple_with.as_ref().is_none_or(|types| types.iter().any(|own| own == model_type))
    }

    /// Why it cannot be run with these keys today, leaving aside whether its signer is trusted.
    ///
    /// # Errors
    ///
    /// The reason, as a sentence about "it".
    pub fn admits<'k>(&self, keys: &'k Keys) -> Result<Option<&'k Identity>, Error> {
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
        let own = keys
            .identities
            .iter()
            .find(|own| self.recipients.contains(&own.public().fingerprint()));
        match (own, &keys.identities[..]) {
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
            _ => Ok(own),
        }
    }
}

/// A package whose signature holds.
pub struct Package<'a> {
    /// What it says about itself.
    pub label: Label,
    signer: PublicKey,
    label_hash: String,
    contents: &'a [u8],
}

/// What it takes to run a package.
pub struct Contents<'k> {
    /// The model.
    pub component: Vec<u8>,
    /// What is sealed and what is disclosed.
    pub veil: Disclosure,
    /// The key that decrypted it, if it was encrypted.
    pub identity: Option<&'k Identity>,
}

fn damaged(how: impl Into<String>) -> Error {
    Error::new(how, "get it from its owner again")
}

impl<'a> Package<'a> {
    /// Whether a file is one, though perhaps a damaged one.
    pub fn is_one(bytes: &[u8]) -> bool {
        let has_signature = bytes.ends_with(b"-----END SSH SIGNATURE-----\n");
        bytes.starts_with(HEADING.as_bytes()) || has_signature && !crate::bundle::is_one(bytes)
    }

    /// The component as a package holds it, with no names, debug data or build paths.
    ///
    /// # Errors
    ///
    /// If it is not WebAssembly.
    pub fn strip(component: &[u8]) -> Result<Vec<u8>, Error> {
        strip::strip(component)
            .map_err(|error| Error::new(format!("the model is damaged: {error}"), "build it again"))
    }

    /// Makes one. Without the right to run it holds no code.
    ///
    /// # Errors
    ///
    /// If a recipient's key cannot be encrypted to.
    pub fn write(
        component: &[u8],
        terms: &Terms,
        owner: &Identity,
        recipients: &[PublicKey],
    ) -> Result<Vec<u8>, Error> {
        const SOUND: &str = "it has no map";
        let (run, signer) = (terms.rights.contains(&Right::Run), owner.public());
        let label = Label {
            signer: signer.fingerprint(),
            signer_name: signer.name().into(),
            recipients: recipients.iter().map(PublicKey::fingerprint).collect(),
            ..terms.into()
        };
        let (label, mut contents) = (serde_json::to_vec(&label).expect(SOUND), Vec::new());
        if run {
            // With the hash, no one can sign the contents anew under other terms.
            for part in [
                sha256(&label).as_bytes(),
                &serde_json::to_vec(&terms.veil).expect(SOUND),
                component,
            ] {
                parts::put(&mut contents, part);
            }
        }
        if !recipients.is_empty() {
            let unfit =
                || Error::new("a recipient's key cannot be encrypted to", "ask for it again");
            contents = PublicKey::encrypt(recipients, &contents).ok_or_else(unfit)?;
        }
        let mut out = format!("{HEADING}1\n").into_bytes();
        parts::put(&mut out, &label);
        parts::put(&mut out, &contents);
        out.extend(owner.sign(PURPOSE, &out));
        Ok(out)
    }

    /// Checks its signature, whoever made that.
    ///
    /// # Errors
    ///
    /// If any byte has changed, as a sentence about "it".
    pub fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let changed = || damaged("it has been changed or damaged since it was signed");
        let mut rest = parts::after_heading(bytes, HEADING).map_err(damaged)?;
        let (label, contents) =
            parts::take(&mut rest).zip(parts::take(&mut rest)).ok_or_else(changed)?;
        let signer = PublicKey::signer_of(PURPOSE, &bytes[..bytes.len() - rest.len()], rest)
            .ok_or_else(changed)?;
        let parsed = serde_json::from_slice::<Label>(label).ok().filter(|label| {
            label.signer == signer.fingerprint()
                && label.descriptor.as_ref().is_none_or(|it| it.validate().is_ok())
        });
        let parsed = parsed
            .ok_or_else(|| damaged("its label is not one that its signer could have written"))?;
        Ok(Self { label: parsed, signer, label_hash: sha256(label), contents })
    }

    /// Decrypts it, in memory.
    ///
    /// # Errors
    ///
    /// If its signer is not trusted, or its terms do not let these keys run it today.
    pub fn open<'k>(&self, keys: &'k Keys) -> Result<Contents<'k>, Error> {
        let is_own = keys.identities.iter().any(|own| own.public() == self.signer);
        if !is_own && !keys.trusted.contains(&self.signer) {
            let Label { signer, signer_name, .. } = &self.label;
            return Err(Error::new(
                format!("its signer is not trusted: {signer}, which calls itself `{signer_name}`"),
                "get its owner's public key from the owner, and give it with `--trust KEY.pub`",
            ));
        }
        let identity = self.label.admits(keys)?;
        let decrypted = identity
            .map(|own| own.decrypt(self.contents).ok_or_else(|| damaged("it cannot be decrypted")))
            .transpose()?;
        let mut rest = decrypted.as_deref().unwrap_or(self.contents);
        let [Some(hash), Some(veil), Some(component)] = [(); 3].map(|()| parts::take(&mut rest))
        else {
            return Err(damaged("its contents are cut short"));
        };
        if hash != self.label_hash.as_bytes() {
            return Err(damaged("its contents were packed under other terms, or by someone else"));
        }
        let veil = serde_json::from_slice(veil).map_err(|_| damaged("its terms cannot be read"))?;
        Ok(Contents { component: component.into(), veil, identity })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parties() -> (Identity, Keys, Terms) {
        let folder = tempfile::tempdir().unwrap();
        let [owner, user] = ["owner", "user"]
            .map(|name| Identity::create(&folder.path().join(name), name).unwrap());
        let terms =
            Terms::read(None, &Descriptor { model_type: "m".into(), ..Descriptor::default() })
                .unwrap();
        let keys = Keys { identities: vec![user], trusted: vec![owner.public()] };
        (owner, keys, terms)
    }

    #[test]
    fn no_byte_can_change_go_or_come() {
        let (owner, keys, terms) = parties();
        let whole =
            Package::write(b"code", &terms, &owner, &[keys.identities[0].public()]).unwrap();
        assert_eq!(Package::read(&whole).unwrap().open(&keys).unwrap().component, b"code");
        for at in 0..whole.len() {
            for flip in [1, 0x20] {
                let mut changed = whole.clone();
                changed[at] ^= flip;
                assert!(Package::is_one(&changed) && Package::read(&changed).is_err(), "{at}");
            }
            assert!(Package::read(&whole[..at]).is_err());
        }
        assert!(Package::read(&[&whole[..], b"\n"].concat()).is_err());
    }

    #[test]
    fn contents_cannot_be_signed_anew_under_other_terms() {
        let (owner, keys, mut terms) = parties();
        terms.expires = Some(Date::constant(2001, 1, 1));
        let user = &keys.identities[0];
        let expired = Package::write(b"code", &terms, &owner, &[user.public()]).unwrap();
        let expired = Package::read(&expired).unwrap();
        let label = Label { expires: None, signer: user.public().fingerprint(), ..expired.label };
        let mut forged = b"hermis-package 1\n".to_vec();
        parts::put(&mut forged, &serde_json::to_vec(&label).unwrap());
        parts::put(&mut forged, expired.contents);
        forged.extend(user.sign(PURPOSE, &forged));
        let refusal = Package::read(&forged).unwrap().open(&keys).err().unwrap();
        assert!(refusal.message().contains("packed under other terms"));
    }
}
