//! What the API is made of. The binary fills it in, and every operation is handed it.

use std::sync::Arc;

use hookline_ledger::Ledger;
use hookline_proto::v1::ClientCertificate;
use hookline_registry::{Follower, Keyring, Policy};
use hookline_stream::Log;

/// Says what is wrong with a client certificate, if anything is.
pub type CertificateCheck = fn(&ClientCertificate) -> Result<(), String>;

/// Everything that the operations need. Make calls with [`Api::call`].
pub struct Api {
    pub log: Arc<dyn Log>,
    pub registry: Arc<Follower>,
    pub ledger: Ledger,
    pub policy: Arc<Policy>,
    pub keyring: Arc<Keyring>,
    pub operator_key: String,
    /// Where people reach this API, without a slash at the end.
    pub public_url: String,
    /// It is handed in because only the dispatcher knows what its TLS library accepts.
    pub check_certificate: CertificateCheck,
}
