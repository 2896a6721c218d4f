use std::net::Ipv4Addr;
use std::path::PathBuf;

use clap::Args;
use eidwerk_card::storage;
use eidwerk_client_ui::{Options, PORT};
use eidwerk_eac::Failure;
use eidwerk_ifd::PairingsFile;
use serde_json::json;
use tokio::net::TcpListener;

use super::auth::Network;
use super::sandbox::stopped;
use crate::arguments::served;
use crate::output::{Outcome, Output, note};

#[derive(Args)]
pub struct Arguments {
    /// A virtual card or phone, or a directory of them, to offer beside the PC/SC readers and the paired phones
    #[arg(long, value_name = "PATH")]
    card: Vec<PathBuf>,
    /// Offer this running world's cards and phones, and set up Smart-eIDs with its services
    #[arg(long, value_name = "DIR")]
    sandbox: Option<PathBuf>,
    /// Offer no PC/SC reader
    #[arg(long)]
    no_pcsc: bool,
    /// Put each virtual card into a simulated reader with a keypad, which types the right password
    #[arg(long)]
    keypad: bool,
    /// Show each dialogue in a window of its own, as with 'chromium --app={url}'. Words are split at spaces
    #[arg(long, value_name = "COMMAND", value_parser = window)]
    window: Option<String>,
    /// Web pages call the default only; 0 takes any free port
    #[arg(long, value_name = "N", default_value_t = PORT)]
    port: u16,
    #[command(flatten)]
    network: Network,
}

fn window(command: &str) -> Result<String, &'static str> {
    if command.contains("{url}") { Ok(command.to_owned()) } else { Err("it needs {url} where the address goes") }
}

pub async fn run(arguments: Arguments, output: Output) -> Outcome {
    let stopped = stopped()?;
    let port = arguments.port;
    arguments
        .card
        .iter()
        .filter(|path| !path.is_dir() && !eidwerk_phone::is_phone_file(path))
        .try_for_each(|file| storage::read(file).map(drop))?;
    let mut options = Options::default();
    options.kernel = arguments.network.options()?;
    options.cards = arguments.card;
    options.pcsc = !arguments.no_pcsc;
    options.keypad = arguments.keypad;
    options.pairings = PairingsFile::of_user().ok();
    // The pages would only leave the phones of a damaged file out.
    options.pairings.as_ref().map(PairingsFile::peers).transpose()?;
    options.window = arguments.window.unwrap_or_default().split_whitespace().map(str::to_owned).collect();
    if let Some(directory) = &arguments.sandbox {
        let world = eidwerk_sandbox::World::open(directory, options.kernel.clock.clone())?;
        options.smart_eid = Some(served(&world)?.smart_eid);
        options.cards.push(directory.join("cards"));
    }
    let taken = |error: std::io::Error| match error.kind() {
        std::io::ErrorKind::AddrInUse => Failure::ListenFailed.because(format!(
            "PORT {port} IS TAKEN, so this eID-Client is NOT running. Web pages reach whichever program has the port, \
             and that can ask for your PIN. Enter none unless you know it, as you may know AusweisApp"
        )),
        _ => Failure::ListenFailed.because(format!("port {port}: {error}")),
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await.map_err(taken)?;
    let url = format!("http://{}/", listener.local_addr().map_err(taken)?);
    if output.json {
        output.value(&json!({ "client_url": url }))?;
    }
    note(&format!("The eID-Client is ready at {url}"));
    tokio::select! {
        () = eidwerk_client_ui::serve(listener, options) => {}
        () = stopped => {}
    }
    Ok(())
}
