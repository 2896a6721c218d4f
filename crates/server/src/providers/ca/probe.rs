//! Tries each of a CA's addresses with a call that spends nothing.

use eidwerk_eac::trust::validity;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ecard::pki::{Request, Response};

use super::{Refresh, Subscriber};

pub(super) async fn problems(subscriber: &mut Subscriber) -> Vec<Error> {
    let mut outcomes = vec![client_certificate(subscriber).map_err(|error| error.within("ca_client_certificate"))];
    let ca = &mut subscriber.ca;
    let chain = Request::GetCertificates(subscriber.licensee.settings.first_chr.bytes());
    let chain = ca.call(&chain).await.and_then(Response::certificates);
    outcomes.push(chain.map(drop).map_err(|error| error.within("ca_url")));
    // The sector is not known before the first certificate, but a refusal too shows that this is the service.
    let sector = Request::GetSectorPublicKey(vec![0; 32]);
    outcomes.push(ca.call(&sector).await.map(drop).map_err(|error| error.within("ca_sector_url")));
    outcomes.extend(subscriber.lists.fetch_document_lists(ca, Refresh::Lists).await);
    outcomes.into_iter().filter_map(Result::err).collect()
}

/// The one in use, which is not the configured one once the CA has renewed that.
fn client_certificate(subscriber: &Subscriber) -> Result<()> {
    let Some(identity) = subscriber.account.client_identity()? else { return Ok(()) };
    match validity(identity.certificate())? {
        (_, last_day) if last_day < subscriber.licensee.today() => {
            Err(Failure::CertificateExpired.because(format!("it expired on {last_day}")))
        }
        _ => Ok(()),
    }
}
