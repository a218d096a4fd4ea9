//! Reads a request's body within a limit of size and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hookline_model::event::MAX_EVENT_BYTES;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use tokio::time::timeout;

use crate::definition::ApiMethod;
use crate::{ApiError, Code};

const MAX_BATCH_BYTES: usize = 8 << 20;
const READ_TIME: Duration = Duration::from_secs(30);
const DISCARD_BYTES: usize = 64 << 20;
const DISCARD_TIME: Duration = Duration::from_secs(5);

pub fn body_limit(method: &ApiMethod) -> usize {
    if method.descriptor.name() == "PublishEvents" {
        MAX_BATCH_BYTES
    } else {
        MAX_EVENT_BYTES
    }
}

/// A request's body, until it has been read to its end.
///
/// A request may be refused before that. Most clients send all of their body before they look at
/// the answer, and would see only a broken pipe. So when this is dropped, what is left of the body
/// is read and discarded in the background.
pub struct UnreadBody(Option<Body>);

impl UnreadBody {
    pub fn new(body: Body) -> Self {
        if body.is_end_stream() {
            Self(None)
        } else {
            Self(Some(body))
        }
    }

    pub async fn read(&mut self, limit: usize) -> Result<Bytes, ApiError> {
        let Some(body) = &mut self.0 else {
            return Ok(Bytes::new());
        };
        if body.size_hint().lower() > limit as u64 {
            return Err(too_large(limit));
        }
        let bytes = match timeout(READ_TIME, Limited::new(body, limit).collect()).await {
            Ok(Ok(collected)) => collected.to_bytes(),
            Ok(Err(error)) if error.is::<LengthLimitError>() => return Err(too_large(limit)),
            Ok(Err(_)) => return Err(bad_body("broke off")),
            Err(_) => return Err(bad_body("did not arrive within 30 s")),
        };
        self.0 = None;
        Ok(bytes)
    }
}

fn bad_body(problem: &str) -> ApiError {
    Code::InvalidArgument.because(format!("the body {problem}"))
}

fn too_large(limit: usize) -> ApiError {
    let mib = limit >> 20;
    bad_body(&format!(
        "is larger than the limit of {mib} MiB ({limit} bytes)"
    ))
}

impl Drop for UnreadBody {
    fn drop(&mut self) {
        if let Some(body) = self.0.take() {
            let mut body = Limited::new(body, DISCARD_BYTES);
            tokio::spawn(timeout(DISCARD_TIME, async move {
                while let Some(Ok(_)) = body.frame().await {}
            }));
        }
    }
}
