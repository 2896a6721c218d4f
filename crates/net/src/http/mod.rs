//! HTTP/1.1 over the profiles of [`crate::tls`].

mod causes;
mod client;
mod descriptors;
mod incoming;
mod limits;
mod local;
mod own_names;
mod own_wakes;
mod pages;
mod plain;
mod proxies;
mod proxy;
mod server;
mod setup;
mod stream;

use std::time::Duration;

use eidwerk_eac::{Failure, Result};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};

pub use client::{Connection, Reply, https_url};
pub use descriptors::raise_descriptor_limit;
#[doc(hidden)]
pub use incoming::Peer;
pub use limits::Limits;
#[doc(hidden)]
pub use local::{cookie, guarded, header_text, serve_local};
#[doc(hidden)]
pub use own_names::resolve_own_name;
#[doc(hidden)]
pub use pages::{redirect, report, respond, wants_json, with_header};
pub use plain::get_plain;
#[doc(hidden)]
pub use proxies::Proxies;
pub use proxy::Proxy;
#[doc(hidden)]
pub use server::{Serving as Service, Serving, serve};
pub use setup::{ListenerSetup, Switch};

/// For a handshake, for a body, and for a reply. AusweisApp waits as long.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_HEADER_SIZE: usize = 16 * 1024;

/// Reads a body of at most [`crate::MAX_MESSAGE_SIZE`] bytes.
pub async fn read_body<B>(body: B) -> Result<Vec<u8>>
where
    B: hyper::body::Body<Error: Into<Box<dyn std::error::Error + Send + Sync>>>,
{
    read_within(TIMEOUT, crate::MAX_MESSAGE_SIZE, body).await
}

/// The next piece of a body that may be of any size.
#[doc(hidden)]
pub async fn next_chunk(body: &mut Incoming) -> Result<Option<Bytes>> {
    let frame = tokio::time::timeout(TIMEOUT, body.frame()).await;
    let frame = frame.map_err(|_| Failure::ConnectionFailed.because("the download has stalled"))?;
    let frame = frame.transpose().map_err(|error| Failure::ConnectionFailed.because(error))?;
    Ok(frame.map(|frame| frame.into_data().unwrap_or_default()))
}

async fn read_within<B>(patience: Duration, limit: usize, body: B) -> Result<Vec<u8>>
where
    B: hyper::body::Body<Error: Into<Box<dyn std::error::Error + Send + Sync>>>,
{
    match tokio::time::timeout(patience, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes().into()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => {
            Err(Failure::LimitExceeded.because(format!("a message has at most {limit} bytes")))
        }
        Ok(Err(error)) => Err(Failure::ConnectionFailed.because(error)),
        Err(_) => Err(Failure::ConnectionFailed.because("the message did not arrive in time")),
    }
}
