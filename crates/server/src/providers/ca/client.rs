//! Calls to the CA's three services, over mutual TLS.

use eidwerk_eac::Result;
use eidwerk_ecard::pki::{AuthorityClient, Download, Request, Response};
use eidwerk_net::http::{Connection, https_url};
use eidwerk_net::tls::{Connector, Identity};
use openssl::x509::X509;

use super::{Licensee, callbacks};

pub(super) enum Sent {
    Answered(Response),
    /// The answer comes in a callback with this messageID.
    Deferred(String),
}

pub(super) struct CaClient {
    licensee: Licensee,
    pub(super) authority: AuthorityClient,
    /// The client certificate that `authority` was last given.
    certificate: Option<X509>,
}

impl CaClient {
    pub(super) fn new(licensee: Licensee) -> Self {
        let settings = &licensee.settings;
        let authority = AuthorityClient::new(settings.url.clone(), settings.with_route(settings.connector.clone()));
        Self { licensee, authority, certificate: None }
    }

    /// Without one, the configured connector stays.
    pub(super) fn use_identity(&mut self, identity: Option<Identity>) -> Result<()> {
        let settings = &self.licensee.settings;
        let Some((credentials, identity)) = settings.credentials.as_ref().zip(identity) else { return Ok(()) };
        self.authority.hang_up();
        if self.certificate.as_ref() != Some(identity.certificate()) {
            let connector = settings.with_route(Connector::mutual(&credentials.trust, &identity)?);
            self.authority = AuthorityClient::new(settings.url.clone(), connector);
            self.certificate = Some(identity.certificate().clone());
        }
        Ok(())
    }

    async fn post(&mut self, request: &Request, message_id: Option<&str>) -> Result<Response> {
        let url = self.licensee.settings.url_of(request.operation().service());
        let allow_sender = |connection: &Connection| callbacks::allow_sender(&self.licensee, connection.certificate());
        self.authority.call_at(url, request, message_id, allow_sender).await
    }

    pub(super) async fn send(&mut self, request: &Request) -> Result<Sent> {
        let operation = request.operation();
        if !self.licensee.settings.takes_callbacks || operation.callback().is_none() {
            return self.post(request, None).await.map(Sent::Answered).map_err(|error| error.within(operation.name()));
        }
        // The callback may overtake the response.
        let message_id = callbacks::expect(&self.licensee).await?;
        match self.post(request, Some(&message_id)).await {
            Ok(response) if response.is_deferred() => Ok(Sent::Deferred(message_id)),
            outcome => {
                callbacks::forget(&self.licensee, &message_id).await?;
                outcome.map(Sent::Answered).map_err(|error| error.within(operation.name()))
            }
        }
    }

    pub(super) async fn call(&mut self, request: &Request) -> Result<Response> {
        match self.send(request).await? {
            Sent::Answered(response) => Ok(response),
            Sent::Deferred(message_id) => callbacks::wait_for(&self.licensee, &message_id, request.operation()).await,
        }
    }

    /// Only from one of the CA's own hosts, so that its answer cannot send the server elsewhere.
    pub(super) async fn download(&self, url: &str) -> Result<Download> {
        let settings = &self.licensee.settings;
        let named = https_url(url)?;
        let service = settings.urls().find(|own| own.host() == named.host()).unwrap_or(&settings.url);
        AuthorityClient::new(service.clone(), self.authority.connector().clone()).download(url).await
    }
}
