//! What `status` shows of a provider. It all comes from the database, so it holds for every node.

use eidwerk_eac::trust::validity;
use eidwerk_eac::{Error, Result};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::certificate::unlisted_tls;
use super::{Round, Subscriber};

fn time(seconds: i64) -> String {
    Timestamp::from_second(seconds).unwrap_or_default().to_string()
}

fn outcome(failure: Option<&Error>) -> Value {
    failure.map_or_else(|| json!({ "status": "ok" }), Error::to_json)
}

pub(super) async fn report(subscriber: &Subscriber) -> Result<Value> {
    let licensee = &subscriber.licensee;
    let providers = &licensee.providers;
    let status = providers.status(licensee.name()).ok();
    let round = providers.store.get::<Round>(&licensee.record("round")).await?.map(|(_, round)| round);

    let mut report = outcome(providers.check(licensee.name()).err().as_ref());
    report["certificate"] = json!(status.as_ref().map(|status| status.certificate.summary()));
    let age = |confirmed: Option<i64>| match confirmed {
        Some(confirmed) => json!({ "confirmed": time(confirmed), "age_seconds": licensee.now() - confirmed }),
        None => json!("missing"),
    };
    let trust = providers.trust();
    let mut lists: Map<_, _> =
        trust.confirmed.keys().map(|list| (list.name().to_owned(), age(trust.confirmed(list.name())))).collect();
    let mut block_list = age(status.as_ref().and_then(|status| status.block_list_checked));
    if let Some(entries) = status.as_ref().and_then(|status| status.block_list_entries) {
        block_list["entries"] = entries.into();
    }
    lists.insert("block_list".to_owned(), block_list);
    report["lists"] = lists.into();
    report["request_signer"] = json!(subscriber.account.valid_signer()?.map(|signer| {
        json!({ "name": signer.reference().to_string(), "valid_until": signer.valid_until().to_string() })
    }));
    if let Some(identity) = subscriber.account.client_identity()? {
        report["ca_client_certificate"] = json!({ "valid_until": validity(identity.certificate())?.1.to_string() });
    }
    report["unlisted_tls_certificates"] = unlisted_tls(licensee).len().into();
    if let Some(round) = &round {
        report["last_round"] = outcome(round.failure.as_ref());
        report["last_round"]["time"] = time(round.time).into();
    }
    report["next_step"] = next_step(subscriber, round.as_ref())?.into();
    Ok(report)
}

fn next_step(subscriber: &Subscriber, round: Option<&Round>) -> Result<String> {
    let account = &subscriber.account;
    let has_signer = account.valid_signer()?.is_some();
    Ok(if let Err(pause) = account.check_pause() {
        format!("Ask the CA about this refusal, then run `eidwerk renew`: {}", pause.detail())
    } else if subscriber.keys.stored.current.is_none() {
        "Run `eidwerk check --request` to get the first certificate.".to_owned()
    } else if account.stored.awaited.is_some() {
        "The server waits for the CA's callback with a certificate.".to_owned()
    } else if !has_signer && !unlisted_tls(&subscriber.licensee).is_empty() {
        "Send the new TLS certificate to the CA, then run `eidwerk renew`.".to_owned()
    } else if !has_signer {
        "Run `eidwerk request-signer`, and have the CA register it. Without one, a lapse needs the CA's support."
            .to_owned()
    } else {
        round.map_or("Start the server.".to_owned(), |round| {
            format!("The server asks its CA again at {}.", time(round.next))
        })
    })
}
