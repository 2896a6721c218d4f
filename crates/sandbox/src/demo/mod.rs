//! Scenarios that run in a throwaway world and check their own outcome.
//!
//! Every part reports its steps as `tracing` events; the caller decides how to show them.

mod interfaces;
mod local;
mod online;
mod openid;
mod privacy;
mod smart_eid;
mod state_side;

use std::fmt::Debug;
use std::path::Path;
use std::time::Duration;

use eidwerk_card::{Card, storage};
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::{Failure, Result};
use serde_json::Value;
use tracing::info;

use crate::{Options, Sandbox, SpecimenCard};

/// Each scenario's name and what it shows. The first is the default.
pub fn scenarios() -> Vec<(&'static str, &'static str)> {
    [SCENARIOS, privacy::SCENARIOS].concat()
}

const SCENARIOS: &[(&str, &str)] = &[
    ("online", "A shop learns who holds a card: PAOS over TLS with a pre-shared key"),
    ("attached", "The same, with the eID-Server behind the shop's own address"),
    ("refused", "Expired, revoked, forged and cloned cards release nothing"),
    ("soap", "A service with its own eID-Server: SOAP, signed with WS-Security"),
    ("saml", "The same with SAML: a signed, encrypted request and assertion"),
    ("rest", "The same with the JSON API"),
    ("oidc", "OpenID Connect: a pseudonym and an age check, without the date of birth"),
    ("ca3", "Chip Authentication 3: the same pseudonym, and the same block list"),
    ("pin", "Transport PIN, wrong PINs, the CAN and the PUK"),
    ("inspection", "The General, Standard and Advanced Inspection Procedures, and BAC"),
    ("signature", "A signature key is made, certified, used and terminated"),
    ("on-site", "An authority changes the address, and a counter reads it with the CAN"),
    ("issuing", "From the application to the PIN letter, the quality check and the first login"),
    ("revocation", "The hotline blocks a lost card, and the authority unblocks it"),
    ("amendment", "At the authority's counter: a new address with its sticker, and a new PIN"),
    ("pin-reset", "A forgotten PIN is reset online, with the CAN and a letter"),
    ("address-change", "The central write service changes the address online"),
    ("date-update", "A card learns today's date from an official certificate"),
    ("smart-eid", "From an empty phone to a login, an update, the information service, revocation and reset"),
];

/// Returns what the scenario found, once that has been checked.
pub async fn run(name: &str) -> Result<Value> {
    let directory = tempfile::tempdir().map_err(eidwerk_storage::files::failed(&std::env::temp_dir()))?;
    let outcome = run_in(directory.path(), name).await;
    remove(directory.path()).await;
    outcome
}

/// Windows removes no open file, and the sandbox's tasks close their databases a moment after its end.
async fn remove(directory: &Path) {
    for _ in 0..100 {
        if std::fs::remove_dir_all(directory).is_ok() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

async fn run_in(directory: &Path, name: &str) -> Result<Value> {
    let options = Options {
        directory: directory.to_owned(),
        pseudonymous_chip_authentication: name == "ca3",
        ..Options::default()
    };
    let sandbox = Sandbox::start(options).await?;
    info!("created both PKIs and six cards, and started the authorities, an eID-Server and a shop");
    match name {
        "online" => online::identify(&sandbox, &sandbox.manifest().tc_token_url.psk).await,
        "attached" => online::identify(&sandbox, &sandbox.manifest().tc_token_url.attached).await,
        "refused" => online::refused(&sandbox).await,
        "soap" => interfaces::soap(&sandbox).await,
        "saml" => interfaces::saml(&sandbox).await,
        "rest" => interfaces::rest(&sandbox).await,
        "oidc" => openid::log_in(&sandbox).await,
        "ca3" => online::version_3(&sandbox).await,
        "pin" => local::pin(sandbox.world()),
        "inspection" => local::inspection(sandbox.world()),
        "signature" => local::signature(sandbox.world()).await,
        "on-site" => local::on_site(sandbox.world()).await,
        "issuing" => state_side::issuing(&sandbox).await,
        "revocation" => state_side::revocation(&sandbox).await,
        "amendment" => state_side::amendment(&sandbox).await,
        "pin-reset" => state_side::pin_reset(&sandbox).await,
        "address-change" => state_side::address_change(&sandbox).await,
        "date-update" => state_side::date_update(&sandbox).await,
        "smart-eid" => smart_eid::life(&sandbox).await,
        _ => privacy::run(name, &sandbox).await,
    }
}

/// Marks the steps of `action` as detail, between events with the field `quiet`.
async fn quietly<T>(action: impl Future<Output = T>) -> T {
    info!(quiet = true);
    let outcome = action.await;
    info!(quiet = false);
    outcome
}

fn specimen<'a>(sandbox: &'a Sandbox, name: &str) -> Result<(Card, &'a SpecimenCard)> {
    let specimen = sandbox.manifest().cards.get(name).ok_or(Failure::Internal)?;
    Ok((storage::open(&specimen.file)?, specimen))
}

/// What the holder reads off the card or its letter.
fn password(card: &Card, kind: PasswordKind) -> Result<Password> {
    Ok(card.image().password(kind).ok_or(Failure::CardUnsupported)?.clone())
}

fn expect<T: PartialEq + Debug>(what: &str, found: T, expected: T) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    Err(Failure::Internal.because(format!("{what}: expected {expected:?}, found {found:?}")))
}

/// Reports a step that has to fail in this way.
fn expect_failure<T>(what: &str, outcome: Result<T>, failure: Failure) -> Result<()> {
    let error = outcome.err();
    expect(what, error.as_ref().map(|error| error.failure()), Some(failure))?;
    error.inspect(|error| info!("{what}: {error}"));
    Ok(())
}
