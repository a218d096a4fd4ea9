//! The OAuth2 client-credentials grant (RFC 6749, section 4.4), for customers' token endpoints and for
//! the issuer that a Kafka broker trusts.
//!
//! [`Credentials::token_request`] makes the request, [`read_token`] reads the answer, and
//! [`AccessToken::expires_at`] says how long the token is good for. The caller brings the HTTP client
//! and sends the request, so it alone decides which addresses may be reached, and for how long.
//!
//! No secret leaves through an error or a log line: the types that hold one have no `Debug`, and a
//! [`TokenError`] holds neither the URL nor any of the answer's body.

mod answer;
mod request;
mod token;

pub use answer::{TokenError, read_token};
pub use request::{ClientAuthentication, Credentials};
pub use token::{AccessToken, ExpiryClaim, LifetimeRule};
