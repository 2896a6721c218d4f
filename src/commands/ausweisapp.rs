use std::fs::File;
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Stdio};
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use eidwerk_client_ui::PORT;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_ifd::ausweisapp::{Profile, find_program};
use eidwerk_ifd::keypad::{KnowingTypist, Typist};
use eidwerk_ifd::phone::{self, Event, Phone};
use eidwerk_storage::files::failed;
use serde_json::json;

use super::sandbox::stopped;
use crate::arguments::{InWorld, load, served};
use crate::output::{Outcome, Output, note};

const PHONE_NAME: &str = "eidwerk sandbox";
const POLL: Duration = Duration::from_millis(100);

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    world: InWorld,
    /// Put this card of the wallet on the reader [default: the console's choice, at first erika]
    #[arg(long, value_name = "NAME")]
    card: Option<String>,
    /// Give the reader a keypad that types the right password by itself
    #[arg(long)]
    keypad: bool,
    /// Show no window, and serve only AusweisApp's WebSocket SDK
    #[arg(long)]
    headless: bool,
    /// The program [default: AusweisApp or AusweisApp2 in PATH]
    #[arg(long, value_name = "FILE")]
    app: Option<PathBuf>,
    /// Web pages call the default only; 0 takes any free port
    #[arg(long, value_name = "N", default_value_t = PORT)]
    port: u16,
    /// Keep AusweisApp's log, which names the cause of a failed login
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

/// The app must not outlive its profile.
struct RunningApp(Child);

impl RunningApp {
    fn start(profile: &Profile, address: SocketAddr, arguments: &Arguments) -> Result<Self> {
        let mut command = profile.command();
        command.args(["--no-proxy", "--no-logfile", "--address", "127.0.0.1", "--port", &address.port().to_string()]);
        if arguments.headless {
            command.args(["--ui", "websocket"]).env("QT_QPA_PLATFORM", "offscreen");
        } else if ["DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"].iter().all(|name| std::env::var_os(name).is_none())
        {
            return Err(Failure::InvalidInput.because("there is no display for AusweisApp's window; give --headless"));
        } else {
            command.arg("--show");
        }
        let log = arguments.log.as_deref().map(|path| File::create(path).map_err(failed(path))).transpose()?;
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log.map_or_else(Stdio::null, Stdio::from));
        let child = command.spawn();
        child.map(Self).map_err(|error| app_failed(format!("cannot run {}: {error}", command.get_program().display())))
    }

    /// An end with an error status is an error.
    fn has_ended(&mut self) -> Result<bool> {
        match self.0.try_wait().map_err(app_failed)? {
            Some(status) if !status.success() => Err(app_failed(format!("AusweisApp ended with {status}"))),
            status => Ok(status.is_some()),
        }
    }
}

impl Drop for RunningApp {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn app_failed(detail: impl std::fmt::Display) -> Error {
    Failure::AusweisAppFailed.because(detail)
}

/// On a port that is taken, the app would hand over to whichever eID-Client has it, with the user's own profile.
fn free_address(port: u16) -> Result<SocketAddr> {
    TcpListener::bind((Ipv4Addr::LOCALHOST, port)).and_then(|probe| probe.local_addr()).map_err(|error| {
        Failure::ListenFailed
            .because(format!("port {port}: {error}. Is your own AusweisApp or `eidwerk client` running?"))
    })
}

pub async fn run(arguments: Arguments, output: Output) -> Outcome {
    let stopped = stopped()?;
    let world = arguments.world.open()?;
    let manifest = served(&world)?;
    let cvca = load(&manifest.cvca, |bytes| Ok(bytes.to_vec()))?;
    let profile = Profile::create(find_program(arguments.app.as_deref())?, &cvca, PHONE_NAME)?;
    let address = free_address(arguments.port)?;
    if let Some(name) = &arguments.card {
        world.put_on_reader(Some(name))?;
    }
    let card = world.card_on_reader()?;

    // The app listens for phones at the UDP port of the same number.
    let _phone = Phone::start(phone::Options {
        name: PHONE_NAME.to_owned(),
        pairings: profile.phone_pairings(),
        listen: SocketAddr::new(address.ip(), 0),
        announce: address,
        card: Box::new(move || world.file_on_reader().ok().flatten()),
        typist: arguments.keypad.then(|| Arc::new(KnowingTypist) as Arc<dyn Typist>),
        report: Box::new(|event| {
            if let Event::Problem(error) = event {
                note(&format!("warning: {error}"));
            }
        }),
    })?;
    let mut app = RunningApp::start(&profile, address, &arguments)?;

    let watch = async {
        while TcpStream::connect(address).is_err() {
            if app.has_ended()? {
                return Err(app_failed("AusweisApp ended before it opened its port").into());
            }
            tokio::time::sleep(POLL).await;
        }
        if output.json {
            output.value(&json!({
                "client_url": format!("http://{address}/"),
                "sdk_url": format!("ws://{address}/eID-Kernel"),
                "card": card,
                "profile": profile.directory(),
            }))?;
        }
        note(&format!("AusweisApp is ready at http://{address}/, with a profile that is deleted at its end"));
        note(&format!(
            "On its reader lies {}. Choose another card in the console",
            card.as_deref().unwrap_or("no card")
        ));
        note(&format!("Log in at {}; stop with Ctrl-C", manifest.shop_url));
        while !app.has_ended()? {
            tokio::time::sleep(POLL).await;
        }
        Ok(())
    };
    tokio::select! {
        biased;
        () = stopped => Ok(()),
        outcome = watch => outcome,
    }
}
