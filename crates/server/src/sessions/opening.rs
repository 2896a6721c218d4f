//! useID (TR-03130-1, 3.2.1): checking a request, and opening its session.

use std::time::{Duration, Instant};

use eidwerk_eac::crypto::{Random, Secret, SystemRandom};
use eidwerk_eac::field::Field;
use eidwerk_eac::trace::{Body, Party};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::interface::{Opened, Psk, Request, Response, UseId};
use eidwerk_ecard::paos::ConnectionHandle;

use super::session::{Running, State};
use super::store::Quota;
use super::{Sessions, Visitor};
use crate::authentication::{RequestOptions, Stage};
use crate::providers::Provider;

/// The longest identity and key that every TLS library takes.
const MAX_PSK_ID: usize = 128;
const MAX_PSK: usize = 256;
const MAX_TRANSACTION_INFO: usize = 4096;

impl Sessions {
    pub(crate) async fn use_id(&self, provider: &Provider, request: UseId, options: RequestOptions) -> Result<Opened> {
        self.open_traced(provider, request, options, None).await
    }

    /// For an interface that anybody can reach.
    pub(crate) async fn use_id_for(
        &self,
        provider: &Provider,
        request: UseId,
        options: RequestOptions,
        visitor: &Visitor<'_>,
    ) -> Result<Opened> {
        self.open_traced(provider, request, options, Some(visitor)).await
    }

    async fn open_traced(
        &self,
        provider: &Provider,
        request: UseId,
        options: RequestOptions,
        visitor: Option<&Visitor<'_>>,
    ) -> Result<Opened> {
        let id = random_id()?;
        let mut tracer = self.tracer.with_key(&id);
        tracer.note(Party::Service, Party::Server, || Body::Xml(Request::UseId(request.clone()).encode()));
        let opened = self.open_session(provider, id, request, options, visitor).await;
        match &opened {
            Ok(opened) => tracer = tracer.with_key(&opened.psk.id),
            Err(error) => tracer.failure(Party::Server, error),
        }
        tracer.note(Party::Server, Party::Service, || Body::Xml(Response::UseId(opened.clone()).encode()));
        opened
    }

    async fn open_session(
        &self,
        provider: &Provider,
        id: String,
        mut request: UseId,
        options: RequestOptions,
        visitor: Option<&Visitor<'_>>,
    ) -> Result<Opened> {
        check_request(provider, &request, options)?;
        // An optional field without its right is reported as prohibited (3.3.22).
        request.optional.retain(|field| may_read(provider, *field));
        let psk = choose_psk(request.psk.take())?;
        let paos_url = self.pass_door()?;

        let rules = self.rules();
        let now = self.clock().now();
        let after = |lifetime: Duration| now + lifetime.as_secs().min(u32::MAX.into()) as i64;
        let expires = after(visitor.map_or(rules.lifetime, |_| rules.visitors.unstarted.min(rules.lifetime)));
        let state = State {
            request,
            options,
            psk: psk.key.clone(),
            handle: ConnectionHandle::default(),
            awaited: None,
            stage: Stage::Opened,
            traced: Vec::new(),
            opened: Some(now),
            extension: Some(after(rules.lifetime)).filter(|end| *end > expires),
            last_step: None,
        };
        let session = Running {
            id: id.clone(),
            psk_id: psk.id.clone(),
            provider: provider.name.clone(),
            revision: 0,
            expires,
            state: Box::new(state),
        };
        let for_provider = rules.quotas.get(&provider.name).copied().unwrap_or(rules.max_open);
        self.store.insert(session, Quota { for_provider, visitor, for_visitor: rules.visitors }).await?;
        self.audit.opened(&provider.name, &id);
        tracing::info!("useID: opened a session for {}", provider.name);
        Ok(Opened::new(id, paos_url, psk))
    }

    /// Returns the address for the new session's eID-Client.
    fn pass_door(&self) -> Result<Option<String>> {
        let mut door = self.door();
        if door.is_shut {
            return Err(Failure::ShuttingDown.into());
        }
        door.last_opened = Some(Instant::now());
        Ok(door.paos_url.clone())
    }
}

fn may_read(provider: &Provider, field: Field) -> bool {
    provider.credentials.chat().rights.contains(field.right())
}

fn check_request(provider: &Provider, request: &UseId, options: RequestOptions) -> Result<()> {
    let asks = |field| request.required.contains(&field) || request.optional.contains(&field);
    if (asks(Field::AgeVerification) && request.age.is_none())
        || (asks(Field::PlaceVerification) && request.community_id.is_none())
    {
        return Err(Failure::MissingArgument.into());
    }
    if request.transaction_info.as_ref().is_some_and(|text| text.len() > MAX_TRANSACTION_INFO) {
        return Err(Failure::LimitExceeded.because(format!("TransactionInfo has at most {MAX_TRANSACTION_INFO} bytes")));
    }
    if let Some(field) = request.required.iter().find(|field| !may_read(provider, **field)) {
        return Err(Failure::MissingTerminalRights.because(format!("the certificate does not allow {}", field.name())));
    }
    if !provider.credentials.chat().rights.contains(options.purpose.rights()) {
        return Err(Failure::MissingTerminalRights.because("the certificate does not allow these changes"));
    }
    Ok(())
}

fn choose_psk(wished: Option<Psk>) -> Result<Psk> {
    let Some(psk) = wished else { return Ok(Psk { id: random_id()?, key: Secret::new(SystemRandom.bytes(32)?) }) };
    let is_usable = psk.id.len() <= MAX_PSK_ID
        && psk.id.bytes().all(|byte| byte.is_ascii_graphic())
        && psk.key.expose().len() <= MAX_PSK;
    if is_usable { Ok(psk) } else { Err(Failure::InvalidPsk.into()) }
}

fn random_id() -> Result<String> {
    SystemRandom.bytes(24).map(hex::encode)
}
