//! Reads a request's body within a limit of size and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hookline_model::event::MAX_EVENT_BYTES;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use tokio::time::timeout;

use crate::definition::Method;
use crate::{ApiError, Code};

const MAX_BATCH_BYTES: usize = 8 << 20;
const READ_TIME: Duration = Duration::from_secs(30);
const DISCARD_BYTES: usize = 64 << 20;
const DISCARD_TIME: Duration = Duration::from_secs(5);

pub fn body_limit(method: &Method) -> usize {
    if method.descriptor.name() == "PublishEvents" {
        MAX_BATCH_BYTES
    } else {
        MAX_EVENT_BYTES
    }
}

/// A body that may never be read to its end. Most clients send all of theirs before they look at
/// the answer, and would see only a broken pipe, so the rest is discarded in the background.
pub struct Unread(Option<Body>);

impl Unread {
    pub fn new(body: Body) -> Self {
        Self(Some(body).filter(|body| !body.is_end_stream()))
    }

    pub async fn read(&mut self, limit: usize) -> Result<Bytes, ApiError> {
        let Some(body) = &mut self.0 else {
            return Ok(Bytes::new());
        };
        let refuse = |problem: &str| Code::InvalidArgument.because(format!("the body {problem}"));
        let too_large = || {
            refuse(&format!(
                "is larger than the limit of {} MiB ({limit} bytes)",
                limit >> 20
            ))
        };
        if body.size_hint().lower() > limit as u64 {
            return Err(too_large());
        }
        let collected = timeout(READ_TIME, Limited::new(body, limit).collect())
            .await
            .map_err(|_| refuse("did not arrive within 30 s"))?;
        let bytes = collected
            .map_err(|error| {
                if error.is::<LengthLimitError>() {
                    too_large()
                } else {
                    refuse("broke off")
                }
            })?
            .to_bytes();
        self.0 = None;
        Ok(bytes)
    }
}

impl Drop for Unread {
    fn drop(&mut self) {
        if let Some(mut body) = self.0.take().map(|body| Limited::new(body, DISCARD_BYTES)) {
            tokio::spawn(timeout(DISCARD_TIME, async move {
                while let Some(Ok(_)) = body.frame().await {}
            }));
        }
    }
}
