//! The protocols of ISO/IEC 19286.

mod attributes;
mod devices;
mod opacity;
mod signatures;

use eidwerk_card::Card;
use eidwerk_eac::chat::Rights;
use eidwerk_eac::crypto::SystemRandom;
use eidwerk_eac::date::Date;
use eidwerk_eac::password::PasswordKind;
use eidwerk_eac::{Failure, Result};
use eidwerk_privacy_authority::{CardOrder, Scheme, TerminalOrder};
use eidwerk_privacy_terminal::Client;
use eidwerk_terminal::general::Terminal;
use serde_json::Value;
use tracing::info;

use super::password;
use crate::Sandbox;
use crate::world::specimens;

pub(super) const SCENARIOS: &[(&str, &str)] = &[
    ("keypad", "ISO/IEC 19286: the PIN is typed on the card, and the terminal never sees it"),
    ("biometric", "ISO/IEC 19286: the card compares a fingerprint and counts the tries"),
    ("compare", "ISO/IEC 19286: yes or no about the date of birth, but not until it is known"),
    ("era", "ISO/IEC 19286: an attribute provider answers a service that it never learns of"),
    ("psc", "ISO/IEC 19286: pseudonymous signatures that a third party verifies"),
    ("opacity", "ISO/IEC 19286: OPACITY Full Secrecy, with and without persistent binding"),
    ("opacity-blinded", "ISO/IEC 19286: OPACITY Blinded hides the card from eavesdroppers"),
    ("abc", "ISO/IEC 19286: over 18 in zero knowledge, pseudonyms, and revocation by epoch"),
];

pub(super) async fn run(name: &str, sandbox: &Sandbox) -> Result<Value> {
    if SCENARIOS.iter().all(|(known, _)| *known != name) {
        return Err(Failure::InvalidInput.because(format!("there is no scenario {name:?}")));
    }
    let today = sandbox.world().today();
    let stage = &mut Stage { scheme: Scheme::create(today)?, today };
    info!("created the PKIs and the credential issuer of the privacy profile");
    match name {
        "keypad" => devices::keypad(stage),
        "biometric" => devices::biometric(stage),
        "compare" => attributes::compare(stage),
        "era" => attributes::era(stage).await,
        "psc" => signatures::pseudonymous(stage),
        "opacity" => opacity::full_secrecy(stage),
        "opacity-blinded" => opacity::blinded(stage),
        _ => signatures::credentials(stage),
    }
}

struct Stage {
    scheme: Scheme,
    today: Date,
}

impl Stage {
    /// Erika's card and its document number.
    fn card(&mut self, order: &CardOrder) -> Result<(Card, String)> {
        let issued = self.scheme.issue(&specimens::holder(false, self.today)?, order, self.today)?;
        Ok((Card::new(issued.image)?, issued.document_number))
    }

    fn terminal(&mut self, name: &str, rights: Rights) -> Result<Terminal> {
        self.scheme.terminal(&TerminalOrder::new(name, rights), self.today)
    }
}

/// The holder agrees to all rights of this terminal, with her PIN.
fn enter<'a>(card: &'a mut Card, terminal: &Terminal) -> Result<Client<'a>> {
    let pin = password(card, PasswordKind::Pin)?.into();
    Client::enter(card, &pin, terminal.credentials.chat().rights, &mut SystemRandom)
}
