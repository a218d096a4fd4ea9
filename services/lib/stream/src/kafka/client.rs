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

use super::callbacks::Callbacks;

/// It has no `Debug`, since `value` is a secret.
pub(super) struct BearerToken {
    pub value: CString,
    pub expires_at: Timestamp,
    pub principal: CString,
    /// Each key, followed by its value.
    pub extensions: Vec<CString>,
}

/// The clients that share a token.
#[derive(Default)]
pub(super) struct TokenHolders {
    clients: Vec<ClientPointer>,
    token: Option<BearerToken>,
    /// Why the latest try brought no token.
    pub problem: Option<String>,
}

impl TokenHolders {
    /// Gives the token to every client, and keeps it for those that are made later.
    pub fn hand_out(&mut self, token: BearerToken) {
        // This stops at the first error, since every client would reject the same thing, such as a bad extension.
        self.problem = self
            .clients
            .iter()
            .try_for_each(|client| client.set_token(&token))
            .err();
        self.token = Some(token);
    }
}

#[derive(Clone)]
pub(super) struct KafkaClient<T> {
    /// Fields are dropped in order, so a client leaves the holders before it is destroyed.
    registration: Option<Arc<TokenRegistration>>,
    inner: T,
}

impl<T: NativeClient> KafkaClient<T> {
    pub fn new(inner: T, holders: Option<&Arc<Mutex<TokenHolders>>>) -> Self {
        let registration = holders.map(|shared| {
            let pointer = ClientPointer(inner.native());
            let mut holders = shared.lock();
            if let Some(token) = &holders.token
                && let Err(problem) = pointer.set_token(token)
            {
                holders.problem.get_or_insert(problem);
            }
            holders.clients.push(pointer);
            Arc::new(TokenRegistration {
                pointer,
                holders: Arc::downgrade(shared),
            })
        });
        Self {
            registration,
            inner,
        }
    }

    /// Why there is no fresh token, if that is so.
    pub fn token_problem(&self) -> Option<String> {
        let holders = self.registration.as_ref()?.holders.upgrade()?;
        holders.lock().problem.clone()
    }
}

impl KafkaClient<BaseConsumer<Callbacks>> {
    pub fn set_nonempty_callback(&mut self, callback: impl Fn() + Send + Sync + 'static) {
        self.inner.set_nonempty_callback(callback);
    }
}

/// There is no `DerefMut`, through which the client could be replaced while the holders still list it.
impl<T> Deref for KafkaClient<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

/// A client's place among the holders, which it leaves when this is dropped.
struct TokenRegistration {
    pointer: ClientPointer,
    holders: Weak<Mutex<TokenHolders>>,
}

impl Drop for TokenRegistration {
    fn drop(&mut self) {
        if let Some(holders) = self.holders.upgrade() {
            holders
                .lock()
                .clients
                .retain(|client| *client != self.pointer);
        }
    }
}

/// Points to a librdkafka client, which is alive for as long as the holders list it.
#[derive(Clone, Copy, PartialEq)]
struct ClientPointer(*mut RDKafka);

// SAFETY: librdkafka's calls on a client may come from any thread.
unsafe impl Send for ClientPointer {}
// SAFETY: as above.
unsafe impl Sync for ClientPointer {}

impl ClientPointer {
    /// The holders must be locked.
    fn set_token(self, token: &BearerToken) -> Result<(), String> {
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
pub(super) trait NativeClient {
    fn native(&self) -> *mut RDKafka;
}

impl NativeClient for BaseConsumer<Callbacks> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl NativeClient for ThreadedProducer<Callbacks> {
    fn native(&self) -> *mut RDKafka {
        self.client().native_ptr()
    }
}

impl NativeClient for AdminClient<Callbacks> {
    fn native(&self) -> *mut RDKafka {
        self.inner().native_ptr()
    }
}
