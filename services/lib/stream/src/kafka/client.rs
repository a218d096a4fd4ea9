//! A librdkafka client that always holds the current OAUTHBEARER token, where there is one.
//!
//! Tokens are pushed to clients. rdkafka's own hook asks for one only while a client is polled, which an admin
//! client never is, and it cannot carry the SASL extensions that hosted brokers need. So this module calls
//! librdkafka itself, and is the only one in Hookline with `unsafe` code.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::ops::Deref;
use std::sync::{Arc, Weak};

use hookline_model::Timestamp;
use parking_lot::Mutex;
use rdkafka::admin::AdminClient;
use rdkafka::bindings::rd_kafka_oauthbearer_set_token;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{Producer, ThreadedProducer};
use rdkafka::types::{RDKafka, RDKafkaRespErr};

use super::context::Context;

/// It has no `Debug`, since `value` is a secret.
pub(super) struct Token {
    pub value: CString,
    pub expires_at: Timestamp,
    pub principal: CString,
    /// Each key, followed by its value.
    pub extensions: Vec<CString>,
}

/// The clients that share a token.
#[derive(Default)]
pub(super) struct Holders {
    clients: Vec<Address>,
    token: Option<Token>,
    /// Why the latest try brought no token.
    pub problem: Option<String>,
}

impl Holders {
    /// Also for the clients that are made from now on.
    pub fn hand_out(&mut self, token: Token) {
        // What one client refuses, such as a bad extension, they all would.
        self.problem = self
            .clients
            .iter()
            .try_for_each(|client| client.set_token(&token))
            .err();
        self.token = Some(token);
    }
}

#[derive(Clone)]
pub(super) struct Client<T> {
    /// Fields are dropped in order, so a client leaves the holders before it is destroyed.
    membership: Option<Arc<Membership>>,
    inner: T,
}

impl<T: Native> Client<T> {
    pub fn new(inner: T, holders: Option<&Arc<Mutex<Holders>>>) -> Self {
        let membership = holders.map(|shared| {
            let (address, mut holders) = (Address(inner.native()), shared.lock());
            if let Some(Err(problem)) = holders.token.as_ref().map(|token| address.set_token(token))
            {
                holders.problem.get_or_insert(problem);
            }
            holders.clients.push(address);
            Arc::new(Membership {
                address,
                holders: Arc::downgrade(shared),
            })
        });
        Self { membership, inner }
    }

    pub fn token_problem(&self) -> Option<String> {
        self.membership
            .as_ref()?
            .holders
            .upgrade()?
            .lock()
            .problem
            .clone()
    }
}

impl Client<BaseConsumer<Context>> {
    pub fn set_nonempty_callback(&mut self, callback: impl Fn() + Send + Sync + 'static) {
        self.inner.set_nonempty_callback(callback);
    }
}

/// There is no `DerefMut`, through which the client could be replaced while the holders still list it.
impl<T> Deref for Client<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

struct Membership {
    address: Address,
    holders: Weak<Mutex<Holders>>,
}

impl Drop for Membership {
    fn drop(&mut self) {
        if let Some(holders) = self.holders.upgrade() {
            holders
                .lock()
                .clients
                .retain(|client| *client != self.address);
        }
    }
}

/// Of a client that is alive for as long as the holders list it.
#[derive(Clone, Copy, PartialEq)]
struct Address(*mut RDKafka);

// SAFETY: librdkafka's calls on a client may come from any thread.
unsafe impl Send for Address {}
// SAFETY: as above.
unsafe impl Sync for Address {}

impl Address {
    /// The holders must be locked.
    fn set_token(self, token: &Token) -> Result<(), String> {
        let mut extensions: Vec<_> = token.extensions.iter().map(|text| text.as_ptr()).collect();
        let mut reason = [0_u8; 256];
        // SAFETY: the client cannot be destroyed while the holders are locked. The strings end in NUL and are only
        // copied, and each length is that of its buffer.
        let code = unsafe {
            rd_kafka_oauthbearer_set_token(
                self.0,
                token.value.as_ptr(),
                token.expires_at.millis(),
                token.principal.as_ptr(),
                extensions.as_mut_ptr(),
                extensions.len(),
                reason.as_mut_ptr().cast::<c_char>(),
                reason.len(),
            )
        };
        if code == RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR {
            return Ok(());
        }
        Err(format!(
            "the OIDC token cannot be used: {}",
            String::from_utf8_lossy(&reason).trim_end_matches('\0')
        ))
    }
}

/// A kind of rdkafka client. Its clones, if it has any, share one librdkafka client.
pub(super) trait Native {
    fn native(&self) -> *mut RDKafka;
}

impl Native for BaseConsumer<Context> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl Native for ThreadedProducer<Context> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl Native for AdminClient<Context> {
    fn native(&self) -> *mut RDKafka {
        self.inner().native_ptr()
    }
}
