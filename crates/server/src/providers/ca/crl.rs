//! Fetching the CSCA's revocation list. It is signed, so any way will do.

use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::pki::MAX_RESPONSE_SIZE;
use eidwerk_net::http::{Connection, get_plain};
use eidwerk_net::tls::{Connector, ServerTrust};
use eidwerk_storage::files;
use url::Url;

use super::Subscription;
use crate::providers::lists::apart;

/// `at_the_ca` has our client certificate, which only the CA's own host may see.
pub(super) async fn fetch(address: &str, settings: &Subscription, at_the_ca: &Connector) -> Result<Vec<u8>> {
    let url = Url::parse(address).map_err(|_| Failure::InvalidInput.because(format!("{address:?} is not a URL")))?;
    let anonymous = settings.with_route(Connector::web(&ServerTrust::any_issuer())?);
    let fetched = match url.scheme() {
        "file" => apart(move || read_file(&url)).await,
        "http" => get_plain(&url, &anonymous, MAX_RESPONSE_SIZE).await,
        _ if settings.urls().any(|service| service.origin() == url.origin()) => get(&url, at_the_ca).await,
        _ => match get(&url, &anonymous).await {
            Err(_) if settings.urls().any(|service| service.host() == url.host()) => get(&url, at_the_ca).await,
            outcome => outcome,
        },
    };
    fetched.map_err(|error| if error.failure() == Failure::LimitExceeded { too_large() } else { error })
}

fn too_large() -> Error {
    Failure::LimitExceeded.because(format!("a CRL has at most {MAX_RESPONSE_SIZE} bytes"))
}

async fn get(url: &Url, connector: &Connector) -> Result<Vec<u8>> {
    let reply = Connection::open(url, connector).await?.taking_up_to(MAX_RESPONSE_SIZE).get(url, &[]).await?;
    match reply.status {
        200 => Ok(reply.body),
        status => Err(Failure::ConnectionFailed.because(format!("{url} has the status {status}"))),
    }
}

fn read_file(url: &Url) -> Result<Vec<u8>> {
    let path = url.to_file_path().map_err(|()| Failure::InvalidInput.because(format!("{url} names no file")))?;
    Ok(files::read_file(&path, MAX_RESPONSE_SIZE as u64)?.expose().to_vec())
}
