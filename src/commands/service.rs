use clap::Subcommand;
use eidwerk_background::admin::{self, Role};
use eidwerk_client::Options;
use eidwerk_eac::Failure;
use eidwerk_ecard::http::{Connection, https_url};
use eidwerk_ecard::tls::{Connector, ServerTrust};
use eidwerk_sandbox::Manifest;
use eidwerk_terminal::pace::Passwords;
use serde_json::{Value, json};

use crate::arguments::{AtCounter, CardSource, InWorld, PinAndCan, load, served};
use crate::holders::AddressFlags;
use crate::output::{Outcome, Output};

#[derive(Subcommand)]
pub enum Command {
    /// Ask for a PIN reset letter, or activate its PIN with the letter's code
    PinReset {
        #[command(flatten)]
        at: AtCounter,
        /// The activation code
        #[arg(long, env = "EIDWERK_ACTIVATION_CODE", hide_env_values = true)]
        code: Option<String>,
    },
    /// Order an address change, as the authority does after a move
    OrderAddress {
        #[command(flatten)]
        world: InWorld,
        /// As printed on the card
        document_number: String,
        #[command(flatten)]
        address: AddressFlags,
    },
    /// Have an ordered address written to the card
    ChangeAddress {
        #[command(flatten)]
        world: InWorld,
        /// As `service order-address` printed it
        order: String,
        #[command(flatten)]
        card: CardSource,
        #[command(flatten)]
        passwords: PinAndCan,
    },
    /// Say what has become of an order
    OrderStatus {
        #[command(flatten)]
        world: InWorld,
        /// As `service order-address` printed it
        order: String,
    },
    /// Let the card learn today's date
    DateUpdate(AtCounter),
}

/// What is typed goes into a URL.
fn plain(text: &str) -> String {
    text.replace(|c: char| !c.is_ascii_alphanumeric(), "")
}

pub async fn run(command: Command, output: Output) -> Outcome {
    let result = match command {
        Command::PinReset { at, code } => {
            let (manifest, query) =
                (served(&at.world.open()?)?, code.map_or(String::new(), |code| format!("?code={}", plain(&code))));
            visit(
                &manifest,
                &format!("{}{query}", manifest.central_services.pin_reset_tc_token_url),
                &at.card,
                at.can.get()?.into(),
            )
            .await?
        }
        Command::DateUpdate(at) => {
            let manifest = served(&at.world.open()?)?;
            visit(&manifest, &manifest.central_services.date_update_tc_token_url, &at.card, at.can.get()?.into())
                .await?
        }
        Command::ChangeAddress { world, order, card, passwords } => {
            let manifest = served(&world.open()?)?;
            visit(&manifest, &manifest.central_services.address_change_urls(&plain(&order)).1, &card, passwords.get()?)
                .await?
        }
        Command::OrderAddress { world, document_number, address } => {
            let (residence, world) = (address.residence()?, world.open()?);
            let (services, order) = (
                served(&world)?.central_services,
                world.background().order_address(&document_number, residence).await?,
            );
            let mut taken = world.administer(Role::Authority, admin::Command::OrderAddress { order }).await?;
            let (page, token) = services.address_change_urls(taken["id"].as_str().unwrap_or_default());
            (taken["url"], taken["tc_token_url"]) = (json!(page), json!(token));
            taken
        }
        Command::OrderStatus { world, order } => {
            world.open()?.administer(Role::Authority, admin::Command::AddressStatus { id: order }).await?
        }
    };
    output.value(&result)
}

/// Plays eID-Client and browser, and returns what the service shows at the end.
async fn visit(manifest: &Manifest, url: &str, card: &CardSource, passwords: Passwords) -> Outcome<Value> {
    let (mut options, mut card) = (Options::default(), card.connect()?);
    options.tls = load(&manifest.tls_ca, ServerTrust::issued_by)?;
    let browser = Connector::web(&options.tls)?;
    let ending = match eidwerk_client::start(url, options).await {
        Ok(consent) => consent.accept(&mut card, &passwords, &[].into()).await,
        Err(ending) => ending,
    };
    // Only the service knows why it gave no token; of every later failure the client knows as much.
    let refused = ending.outcome.err();
    let Some(url) =
        ending.refresh_url.filter(|_| refused.as_ref().is_none_or(|error| error.failure() == Failure::TokenInvalid))
    else {
        return Err(refused.unwrap_or(Failure::RefreshAddressInvalid.into()).into());
    };
    let url = https_url(&url)?;
    let reply = Connection::open(&url, &browser).await?.get(&url, &[("accept", "application/json")]).await?;
    let result: Value =
        serde_json::from_slice(&reply.body).map_err(|error| Failure::ProtocolViolation.because(error))?;
    match result["error"].as_str() {
        Some(name) => Err(eidwerk_eac::Error::from(Failure::from_name(name).unwrap_or(Failure::ServerError)).into()),
        None => Ok(result),
    }
}
