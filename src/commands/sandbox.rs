use std::net::IpAddr;
use std::path::PathBuf;

use clap::Args;
use eidwerk_eac::cvc::Reference;
pub use eidwerk_operator::stopped;
use eidwerk_sandbox::{Options, Sandbox};
use serde_json::json;

use crate::arguments::add_cscas;
use crate::output::{Outcome, Output, note};
use crate::steps;

#[derive(Args)]
pub struct Arguments {
    /// Where the world is kept
    #[arg(long, visible_alias = "sandbox", value_name = "DIR", default_value = "world")]
    dir: PathBuf,
    /// The first of eight ports; by default those of the last run, or 8400 and on if free. 0 gives a new world any
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(..=i64::from(u16::MAX - (eidwerk_sandbox::PORTS - 1))))]
    base_port: Option<u16>,
    /// Listen on this IP address instead of loopback, such as 0.0.0.0 in a container
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<IpAddr>,
    /// The name by which other machines reach the sandbox, for its addresses and certificates
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// The key of the console and its API, instead of the world's own
    #[arg(long, value_name = "KEY", env = "EIDWERK_CONSOLE_KEY", hide_env_values = true)]
    console_key: Option<String>,
    /// Also accept documents under this CSCA (DER or PEM)
    #[arg(long, value_name = "FILE")]
    trust_csca: Vec<PathBuf>,
    /// The holder reference of a new world's CVCA
    #[arg(long, value_name = "CHR", value_parser = Reference::new)]
    cvca_name: Option<Reference>,
    /// Certify the shops for Chip Authentication 3 too; AusweisApp 1.26 then refuses them
    #[arg(long)]
    ca3: bool,
    /// Make the authorisation CA as strict as the real ones are known to be
    #[arg(long)]
    strict_ca: bool,
}

pub async fn run(arguments: Arguments, output: Output) -> Outcome {
    let stopped = stopped()?;
    let mut options = Options::default();
    add_cscas(&mut options.trust, &arguments.trust_csca)?;
    options.directory = arguments.dir.clone();
    options.base_port = arguments.base_port;
    options.prefers_usual_ports = arguments.base_port.is_none();
    options.listen = arguments.listen;
    options.host = arguments.host;
    options.console_key = arguments.console_key;
    options.cvca_name = arguments.cvca_name;
    options.pseudonymous_chip_authentication = arguments.ca3;
    options.strict_ca = arguments.strict_ca;
    steps::listen(|step| note(&step.to_string()));
    eidwerk_net::http::raise_descriptor_limit();
    let sandbox = Sandbox::start(options).await?;
    let manifest = sandbox.manifest();
    if output.json {
        output.value(&json!(manifest))?;
    }
    note(&format!("Open the console: {}", manifest.console_url));
    note(&format!("OpenID Connect issuer, for any client ID, secret and redirect URI: {}", manifest.oidc_dev_issuer));
    note(&format!("The shop is at {}", manifest.shop_url));
    note(&format!("All addresses, certificates and cards are in {}", arguments.dir.join("sandbox.json").display()));
    if let Some(card) = manifest.cards.get("erika") {
        note(&format!("Try: eidwerk auth {} --card {:?} --pin {}", manifest.tc_token_url.psk, card.file, card.pin));
    }
    stopped.await;
    Ok(())
}
