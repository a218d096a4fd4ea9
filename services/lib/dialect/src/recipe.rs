//! How a dialect signs, as data from which its receivers can be told how to verify.

use serde::Serialize;

use crate::Dialect;
use crate::secret::KeyForm;

/// Templates are as the dialect's file has them.
#[derive(Debug, Serialize)]
pub struct Recipe<'a> {
    /// Whether the key is the secret's base64, decoded, and not its text.
    pub decodes_secret: bool,
    /// The name and the template of each header that is not a signature.
    pub headers: Vec<(&'a str, &'a str)>,
    pub signatures: Vec<Signing<'a>>,
}

#[derive(Debug, Serialize)]
pub struct Signing<'a> {
    pub header: &'a str,
    pub algorithm: &'static str,
    pub encoding: &'static str,
    /// Whether it takes the secret. A plain checksum does not, and proves nothing about the sender.
    pub is_keyed: bool,
    pub message: &'a str,
    pub each: &'a str,
    pub value: &'a str,
    /// Without one, the old secret alone signs until an overlap ends.
    pub separator: Option<&'a str>,
}

impl Dialect {
    pub fn recipe(&self) -> Recipe<'_> {
        let signatures = self.signatures.iter().map(|signature| Signing {
            header: &signature.header.label,
            algorithm: signature.algorithm.name(),
            encoding: signature.encoding.name(),
            is_keyed: signature.is_keyed(),
            message: &signature.message.source,
            each: &signature.each.source,
            value: &signature.header.value.source,
            separator: signature.separator.as_deref(),
        });
        Recipe {
            decodes_secret: self.key.form == KeyForm::Base64,
            headers: self
                .headers
                .iter()
                .map(|header| (&*header.label, &*header.value.source))
                .collect(),
            signatures: signatures.collect(),
        }
    }
}
