//! When a terminal certificate is renewed, and what is fetched with it (TR-03129-3, 4.2).

use eidwerk_eac::Result;
use eidwerk_eac::chat::Role;
use eidwerk_eac::crypto::{Hash, Point, Secret};
use eidwerk_eac::cvc::Certificate;
use eidwerk_eac::protocol::SectorKey;
use eidwerk_ecard::pki::{Cargo, Request};

use super::Licensee;
use super::keys::Complete;
use super::request::{Renewal, invalid};

/// The TLS certificates, in DER, that the description should list and does not.
pub(super) fn unlisted_tls(licensee: &Licensee) -> Vec<Vec<u8>> {
    let provider = licensee.providers.registry.by_name(licensee.name()).ok();
    let own = licensee.providers.tls(licensee.name()).into_values().map(|tls| tls.configured);
    let wanted = own.chain(licensee.settings.service_certificates.iter().cloned());
    wanted.filter(|certificate| provider.as_ref().is_none_or(|provider| !provider.lists(certificate))).collect()
}

impl Renewal<'_> {
    pub(super) async fn run(mut self, forced: bool) -> Result<()> {
        let today = self.licensee.today();
        self.take_late_answer(forced).await?;
        // Asking for another while one cannot be completed would only use up the CA's patience.
        if !forced && self.keys.stored.granted.as_ref().is_some_and(|(_, granted)| granted.body().valid_until > today) {
            self.complete().await?;
        }
        let unlisted = unlisted_tls(self.licensee);
        let hashes: Vec<_> = unlisted.iter().map(|certificate| Hash::Sha256.digest(certificate)).collect();
        // Each new TLS certificate is worth one request. If that does not list it, the regular ones will show.
        let has_new_tls = hashes.iter().any(|hash| !self.account.stored.requested_for_tls.contains(hash));
        if !forced && !has_new_tls && self.keys.stored.current.as_ref().is_some_and(|current| !current.is_due(today)) {
            return Ok(());
        }
        if !forced {
            self.account.check_pause()?;
        }
        let announced = self.announce(&unlisted).await?;
        self.request().await?;
        if self.account.stored.requested_for_tls != hashes {
            self.account.stored.requested_for_tls = hashes;
            self.account.save().await?;
        }
        self.complete().await.and(announced)
    }

    /// SendeIDServerCerts, which needs a request signer. A refusal is the inner result: it must not hold up
    /// the renewal, and the CA may have been told by hand.
    async fn announce(&mut self, certificates: &[Vec<u8>]) -> Result<Result<()>> {
        let mut outcome = Ok(());
        for certificate in certificates {
            let Some(container) = self.account.seal(Cargo::ServerCertificate, certificate)? else { break };
            let answer = self.ca.call(&Request::SendServerCertificate(container)).await;
            outcome = outcome.and(match answer {
                Err(error) if error.failure() != eidwerk_eac::Failure::AuthorityRefused => return Err(error),
                answer => answer.and_then(|response| response.accepted()).map(drop),
            });
        }
        Ok(outcome)
    }

    /// Fetches what a granted certificate refers to, checks it, and puts it to use.
    async fn complete(&mut self) -> Result<()> {
        let Some((key, certificate)) = self.keys.stored.granted.clone() else { return Ok(()) };
        let body = certificate.body();
        let mut issuers = self.ca.call(&Request::GetCertificates(body.authority.bytes())).await?.certificates()?;
        // An eID-Client wants the link certificates and exactly one document verifier.
        issuers.retain(|one| match one.body().chat.role {
            Role::Cvca => one.body().holder != one.body().authority,
            _ => one.body().holder == body.authority,
        });
        let verifier = issuers.iter().map(Certificate::body).find(|one| one.holder == body.authority);
        let verifier = &verifier.ok_or_else(|| invalid("the document verifier's certificate is missing"))?.key;
        let hash = verifier.signature_hash()?;
        if !Point::parse(key.public()?.curve(), &verifier.point)
            .is_ok_and(|point| certificate.is_signed_by(&point, hash))
        {
            return Err(invalid("the certificate is not signed by its document verifier"));
        }

        let mut fetch = async |request: fn(Vec<u8>) -> Request, expected: Vec<u8>| {
            let file = self.ca.call(&request(expected.clone())).await?.file()?;
            if hash.digest(&file) != expected {
                return Err(invalid("a description or sector key is not the one that the certificate names"));
            }
            Ok(Secret::new(file))
        };
        let (Some(description), [Some(first), second]) =
            (body.extensions.description.clone(), body.extensions.sectors.clone())
        else {
            return Err(invalid("the certificate names no description or no sector"));
        };
        let description = fetch(Request::GetCertificateDescription, description).await?;
        let mut sectors = vec![fetch(Request::GetSectorPublicKey, first).await?];
        if let Some(second) = second {
            sectors.push(fetch(Request::GetSectorPublicKey, second).await?);
        }
        sectors.iter().try_for_each(|key| SectorKey::parse(key.expose()).map(drop))?;

        tracing::debug!("got the certificate {}, valid until {}", body.holder, body.valid_until);
        self.keys.stored.previous = self.keys.stored.current.as_ref().and_then(|current| current.key.token_id());
        self.keys.stored.granted = None;
        self.keys.stored.current = Some(Complete { key, certificate, issuers, description, sectors });
        self.keys.save().await?;
        self.keys.publish()
    }
}
