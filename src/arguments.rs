//! Arguments that several commands share.

use std::convert::Infallible;
use std::io::IsTerminal;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use eidwerk_background::TerminalRole;
use eidwerk_eac::apdu::Transport;
use eidwerk_eac::chat::Rights;
use eidwerk_eac::crypto::{Secret, SystemRandom};
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::trust::TrustStore;
use eidwerk_eac::{Failure, Result};
use eidwerk_net::Clock;
use eidwerk_sandbox::{Manifest, World};
use eidwerk_storage::files::read_file;
use eidwerk_terminal::Session;
use eidwerk_terminal::general::Terminal;
use eidwerk_terminal::pace::Passwords;

use crate::commands::readers;
use crate::output::{Outcome, Stop, note};

const MAX_CERTIFICATE_FILE: u64 = 4 * 1024 * 1024;
/// A login has the card for far less, so a longer wait is worth a message.
const SILENT_WAIT: Duration = Duration::from_secs(2);
/// In place of a password: the holder types it at the reader.
const AT_KEYPAD: &[u8] = b"keypad";

/// Reads a file of certificates, and names it in any error.
pub fn load<T>(path: &Path, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
    parse(read_file(path, MAX_CERTIFICATE_FILE)?.expose()).map_err(|error| error.within(path.display()))
}

pub fn add_cscas(trust: &mut TrustStore, files: &[PathBuf]) -> Result<()> {
    files.iter().try_for_each(|file| load(file, |bytes| trust.add(bytes)))
}

/// An address whose port may be left out, and is then 0.
pub fn socket_address(text: &str) -> Result<SocketAddr, &'static str> {
    let without_port = || text.parse::<IpAddr>().map(|host| SocketAddr::new(host, 0));
    text.parse().or_else(|_| without_port()).map_err(|_| "write an IP address, such as 127.0.0.1 or 0.0.0.0:4000")
}

/// A choice among named values, each with its help.
pub fn choice<T: Clone + Send + Sync + 'static>(
    options: impl IntoIterator<Item = (&'static str, &'static str)>,
    parse: fn(&str) -> Result<T>,
) -> impl TypedValueParser<Value = T> {
    let values = options
        .into_iter()
        .map(|(name, help)| PossibleValue::new(name).help(Some(help).filter(|help| !help.is_empty())));
    PossibleValuesParser::new(values).try_map(move |name| parse(&name))
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct CardSource {
    /// A virtual card, or a phone with a Smart-eID
    #[arg(long, value_name = "FILE")]
    card: Option<PathBuf>,
    /// A PC/SC reader or a paired phone, by its name or a part of it
    #[arg(long, value_name = "NAME")]
    reader: Option<String>,
}

impl CardSource {
    pub fn connect(&self) -> Result<Box<dyn Transport>> {
        self.connect_in_turn(Duration::ZERO)
    }

    /// Waits up to `patience` for a virtual card that another process has open.
    pub fn connect_in_turn(&self, patience: Duration) -> Result<Box<dyn Transport>> {
        let Some(file) = &self.card else { return readers::connect(self.reader.as_deref().unwrap_or_default()) };
        Ok(Box::new(match eidwerk_ifd::open_in_turn(file, patience.min(SILENT_WAIT)) {
            Err(error) if error.failure() == Failure::CardInUse && patience > SILENT_WAIT => {
                note(&format!("note: waiting, since {}", error.detail()));
                eidwerk_ifd::open_in_turn(file, patience - SILENT_WAIT)?
            }
            outcome => outcome?,
        }))
    }
}

#[derive(Args)]
pub struct InWorld {
    /// The world's directory
    #[arg(long, value_name = "DIR", env = "EIDWERK_SANDBOX")]
    sandbox: PathBuf,
}

impl InWorld {
    pub fn open(&self) -> Result<World> {
        World::open(&self.sandbox, Clock::default())
    }

    pub fn open_or_create(&self) -> Result<World> {
        if !World::exists(&self.sandbox) {
            note(&format!("note: creating a new world in {}", self.sandbox.display()));
        }
        World::open_or_create(&self.sandbox, None, Clock::default())
    }
}

/// For a command that needs the world's running services.
pub fn served(world: &World) -> Result<Manifest> {
    world
        .served()?
        .ok_or_else(|| Failure::ConnectionFailed.because("the world is not being served; start `eidwerk sandbox`"))
}

/// A card and its CAN, at one of the state's services.
#[derive(Args)]
pub struct AtCounter {
    #[command(flatten)]
    pub world: InWorld,
    #[command(flatten)]
    pub card: CardSource,
    #[command(flatten)]
    pub can: Can,
}

impl AtCounter {
    pub fn open(&self) -> Outcome<(World, Box<dyn Transport>, Password)> {
        let can = self.can.get()?;
        Ok((self.world.open()?, self.card.connect()?, can))
    }
}

/// A card at one of a world's terminals.
#[derive(Args)]
pub struct Station {
    #[command(flatten)]
    pub card: CardSource,
    #[command(flatten)]
    world: InWorld,
    /// Also trust documents under this CSCA
    #[arg(long, value_name = "FILE")]
    trust_csca: Vec<PathBuf>,
}

impl Station {
    pub fn terminal(&self, role: TerminalRole) -> Result<(World, Terminal)> {
        let world = self.world.open()?;
        let mut terminal = world.background().terminal(role)?;
        add_cscas(&mut terminal.trust, &self.trust_csca)?;
        Ok((world, terminal))
    }

    /// Runs `action` after the General Authentication Procedure.
    pub fn authenticated<T>(
        &self,
        role: TerminalRole,
        passwords: &Passwords,
        rights: Rights,
        action: impl FnOnce(&mut Session) -> Result<T>,
    ) -> Outcome<T> {
        let (_, terminal) = self.terminal(role)?;
        let mut card = self.card.connect()?;
        let mut session = Session::new(&mut card);
        terminal.authenticate(&mut session, passwords, rights, &mut SystemRandom)?;
        Ok(action(&mut session)?)
    }
}

/// A password as typed. It is checked later, because the argument parser would print a bad one.
#[derive(Clone)]
pub struct Typed(Secret);

impl FromStr for Typed {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(Secret::new(text.trim())))
    }
}

impl Typed {
    pub fn check(&self, form: fn(&[u8]) -> Result<Password>) -> Outcome<Password> {
        form(self.0.expose()).map_err(Stop::usage)
    }
}

fn prompt(label: &str, flag: &str) -> Outcome<Typed> {
    let typed = std::io::stdin().is_terminal().then(|| rpassword::prompt_password(format!("{label}: ")).ok()).flatten();
    let missing = || {
        Stop::usage(Failure::InvalidInput.because(format!(
            "the {label} is needed: give --{flag}, or set EIDWERK_{}",
            flag.to_uppercase().replace('-', "_")
        )))
    };
    Ok(Typed(Secret::new(typed.ok_or_else(missing)?)))
}

/// An argument that comes from its flag, the environment or a prompt. With a `keypad`, it may stay at the reader.
macro_rules! password_argument {
    ($name:ident, $field:ident, $flag:literal, $variable:literal, $label:literal, $form:path, $help:literal $(, keypad: $kind:expr)?) => {
        #[derive(Args)]
        pub struct $name {
            #[arg(long = $flag, env = $variable, hide_env_values = true, value_name = "DIGITS", help = $help)]
            pub $field: Option<Typed>,
        }

        impl $name {
            pub fn get(&self) -> Outcome<Password> {
                let typed = self.$field.clone().map_or_else(|| prompt($label, $flag), Ok)?;
                $(if typed.0.expose() == AT_KEYPAD {
                    return Ok(Password::at_keypad($kind));
                })?
                typed.check(|digits| $form(digits))
            }
        }
    };
}

password_argument!(Pin, pin, "pin", "EIDWERK_PIN", "PIN", Password::pin, "The eID-PIN, or `keypad` to type it at the reader", keypad: PasswordKind::Pin);
password_argument!(Can, can, "can", "EIDWERK_CAN", "CAN", Password::can, "The card access number, or `keypad`", keypad: PasswordKind::Can);
password_argument!(Puk, puk, "puk", "EIDWERK_PUK", "PUK", Password::puk, "The PUK, or `keypad`", keypad: PasswordKind::Puk);
password_argument!(
    NewPin,
    new_pin,
    "new-pin",
    "EIDWERK_NEW_PIN",
    "new PIN",
    Password::new_pin,
    "The new PIN, of six digits"
);
password_argument!(
    SignaturePin,
    signature_pin,
    "signature-pin",
    "EIDWERK_SIGNATURE_PIN",
    "signature PIN",
    Password::new_pin,
    "The signature PIN"
);

impl NewPin {
    /// A PIN that is typed unseen is asked for twice.
    pub fn confirmed(&self) -> Outcome<Password> {
        let first = self.get()?;
        if self.new_pin.is_none()
            && prompt("new PIN again", "new-pin")?.check(|digits| Password::new_pin(digits))? != first
        {
            return Err(Stop::usage(Failure::InvalidInput.because("the two new PINs differ")));
        }
        Ok(first)
    }
}

/// The PIN, and the CAN for its last try.
#[derive(Args)]
pub struct PinAndCan {
    #[command(flatten)]
    pub pin: Pin,
    #[command(flatten)]
    pub can: Can,
}

impl PinAndCan {
    pub fn get(&self) -> Outcome<Passwords> {
        Ok(Passwords { main: self.pin.get()?, can: self.can.can.is_some().then(|| self.can.get()).transpose()? })
    }
}
