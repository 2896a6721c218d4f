//! RequestCertificate (TR-03129-3, 4.2; TR-03110-3, C.2).
//!
//! Every key and holder reference is stored before it is sent, and every certificate as soon as it
//! arrives. So a crash or a lost answer at any point neither repeats a used reference nor locks the server out.

use eidwerk_eac::chat::Role;
use eidwerk_eac::crypto::{Curve, Hash};
use eidwerk_eac::cvc::{self, Certificate, Reference};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::pki::{Operation, Payload, Request, Response};

use super::account::Account;
use super::client::{CaClient, Sent};
use super::key::TerminalKey;
use super::keys::{NamedKey, TerminalKeys};
use super::{Licensee, callbacks};

/// The CA registers at most one key that we do not know of, but it may be any that went unanswered.
const MAX_UNANSWERED: usize = 16;
/// How many references that are in use one round steps over.
const MAX_SKIPS: usize = 10;

pub(super) fn invalid(detail: &str) -> eidwerk_eac::Error {
    Failure::CertificateInvalid.because(format!("from the CA: {detail}"))
}

/// The newest CVCA's domain parameters and hash, which the terminal's key must share.
fn parameters(chain: &[Certificate]) -> Result<(Curve, Hash)> {
    let roots = chain.iter().map(Certificate::body).filter(|body| body.chat.role == Role::Cvca);
    let key = &roots.max_by_key(|body| body.valid_from).ok_or_else(|| invalid("the chain has no CVCA"))?.key;
    Ok((key.curve.ok_or_else(|| invalid("the CVCA has no domain parameters"))?, key.signature_hash()?))
}

/// What the server does about a refusal.
enum Reaction {
    OtherOuterSignature,
    NextReference,
    TryLater,
    /// The same request would get the same answer until a person has done something.
    Pause,
}

/// A callback has fewer codes than a response, so the precise one may begin its message.
fn code_of(response: &Response) -> &str {
    let precise = response.message.as_deref().and_then(|message| message.split_whitespace().next());
    precise
        .filter(|word| response.code == "failure_request_not_accepted" && word.starts_with("failure_"))
        .unwrap_or(&response.code)
}

fn reaction(code: &str) -> Reaction {
    match code {
        "failure_outer_signature" | "failure_expired" => Reaction::OtherOuterSignature,
        "failure_certificate_holder_reference_in_use" => Reaction::NextReference,
        "failure_internal_error" | "failure_other_error" => Reaction::TryLater,
        _ => Reaction::Pause,
    }
}

pub(super) struct Renewal<'a> {
    pub(super) licensee: &'a Licensee,
    pub(super) ca: &'a mut CaClient,
    pub(super) keys: &'a mut TerminalKeys,
    pub(super) account: &'a mut Account,
}

impl Renewal<'_> {
    /// The keys that the CA may know, the likeliest first, and at last none, as in a first request.
    fn outer_keys(&self) -> Result<Vec<Option<NamedKey>>> {
        let stored = &self.keys.stored;
        let granted = stored.granted.iter().map(|(key, certificate)| (key, certificate));
        let certified = granted.chain(stored.current.iter().map(|current| (&current.key, &current.certificate)));
        let mut valid = Vec::new();
        let mut lapsed = Vec::new();
        for (key, certificate) in certified {
            let body = certificate.body();
            let keys = if body.valid_until >= self.licensee.today() { &mut valid } else { &mut lapsed };
            keys.push(NamedKey { holder: body.holder.clone(), key: key.clone() });
        }
        let unanswered = stored.unanswered.iter().rev().cloned();
        let keys = valid.into_iter().chain(self.account.request_signers()?).chain(lapsed).chain(unanswered);
        Ok(keys.map(Some).chain([None]).collect())
    }

    fn next_reference(&self) -> Result<Reference> {
        let first = &self.licensee.settings.first_chr;
        match &self.keys.stored.last_holder {
            Some(last) if last.holder() == first.holder() => last.next(),
            _ => Ok(first.clone()),
        }
    }

    pub(super) async fn request(&mut self) -> Result<()> {
        // This comes first, so that a CA that is down costs no reference.
        let known = self.keys.stored.last_holder.as_ref().unwrap_or(&self.licensee.settings.first_chr);
        let chain = self.ca.call(&Request::GetCertificates(known.bytes())).await?.certificates()?;
        let (curve, hash) = parameters(&chain)?;
        let outer_keys = self.outer_keys()?;
        let mut outer = 0;
        let mut skips = 0;
        loop {
            let last_holder = self.keys.stored.last_holder.clone();
            let response = self.send(curve, hash, outer_keys[outer].as_ref()).await?;
            if response.code.starts_with("ok_") {
                return self.take(response).await;
            }
            let code = code_of(&response).to_owned();
            self.keys.stored.unanswered.pop();
            // Only these use a reference up; a CA expects the same one again after any other refusal.
            if !matches!(&*code, "failure_inner_signature" | "failure_certificate_holder_reference_in_use") {
                self.keys.stored.last_holder = last_holder;
            }
            self.keys.save().await?;
            match reaction(&code) {
                Reaction::OtherOuterSignature if outer + 1 < outer_keys.len() => outer += 1,
                Reaction::NextReference if skips < MAX_SKIPS => skips += 1,
                Reaction::NextReference | Reaction::TryLater => return response.accepted().map(drop),
                Reaction::OtherOuterSignature | Reaction::Pause => return self.pause(response).await,
            }
        }
    }

    async fn pause(&mut self, refusal: Response) -> Result<()> {
        self.account.pause(refusal.accepted().err().map(|error| error.detail().to_owned()).unwrap_or_default()).await?;
        self.account.check_pause()
    }

    async fn send(&mut self, curve: Curve, hash: Hash, outer: Option<&NamedKey>) -> Result<Response> {
        let holder = self.next_reference()?;
        let token = self.licensee.providers.token.as_ref();
        let outer_signer = outer.map(|outer| outer.key.signer(token)).transpose()?;
        let outer = outer.map(|outer| &outer.holder).zip(outer_signer.as_deref());
        let key = TerminalKey::generate(curve, &holder, token)?;
        let request = cvc::Request::create_for(&holder, None, (&key.public()?, &*key.signer(token)?), hash, outer)?;
        let stored = &mut self.keys.stored;
        stored.last_holder = Some(holder.clone());
        stored.unanswered.push(NamedKey { holder, key });
        stored.unanswered.drain(..stored.unanswered.len().saturating_sub(MAX_UNANSWERED));
        self.keys.save().await?;

        let message_id = match self.ca.send(&Request::RequestCertificate(request)).await? {
            Sent::Answered(response) => return Ok(response),
            Sent::Deferred(message_id) => message_id,
        };
        self.set_awaited(Some(message_id.clone())).await?;
        let response = callbacks::wait_for(self.licensee, &message_id, Operation::RequestCertificate).await?;
        self.set_awaited(None).await.map(|()| response)
    }

    async fn set_awaited(&mut self, message_id: Option<String>) -> Result<()> {
        self.account.stored.awaited = message_id;
        self.account.save().await
    }

    /// While a callback is awaited, no other request is sent unless it is `forced`.
    pub(super) async fn take_late_answer(&mut self, forced: bool) -> Result<()> {
        let Some(message_id) = self.account.stored.awaited.clone() else { return Ok(()) };
        let answer = callbacks::answer(self.licensee, &message_id, Operation::RequestCertificate).await;
        if matches!(answer, Ok(None)) && !forced && !callbacks::is_given_up(&message_id, self.licensee.now()) {
            return Err(callbacks::still_awaited(Operation::RequestCertificate));
        }
        let outcome = match answer {
            Ok(Some(response)) if response.code.starts_with("ok_") => self.take(response).await,
            Ok(Some(refusal)) if matches!(reaction(code_of(&refusal)), Reaction::Pause) && !forced => {
                self.pause(refusal).await
            }
            other => other.map(drop),
        };
        callbacks::forget(self.licensee, &message_id).await?;
        self.set_awaited(None).await.and(outcome)
    }

    /// Stores the certificate that answers the last request.
    async fn take(&mut self, response: Response) -> Result<()> {
        let Payload::Certificates(all) = response.accepted()? else { return Err(invalid("no certificate came")) };
        let NamedKey { holder, key } =
            self.keys.stored.unanswered.last().cloned().ok_or_else(|| invalid("no request is open"))?;
        let point = key.public()?;
        let own = all.into_iter().find(|one| one.body().holder == holder && one.body().key.point == point.bytes());
        self.keys.stored.granted = Some((key, own.ok_or_else(|| invalid("the certificate is not for our key"))?));
        self.keys.stored.unanswered.clear();
        self.keys.save().await?;
        self.account.resume_requests().await
    }
}
