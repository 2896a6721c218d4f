mod signatures;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use eidwerk_background::LockedFile;
use eidwerk_card::storage;
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::{Failure, Result};
use eidwerk_ecard::Clock;
use eidwerk_privacy_authority::{CardOrder, Scheme};
use serde_json::json;

use crate::arguments::{CardSource, PinAndCan, Typed};
use crate::holders::read_people;
use crate::output::{Directory, Outcome, Output};

const SCHEME_FILE: &str = "scheme.json";

#[derive(Subcommand)]
pub enum Command {
    /// Issue a card with a credential for each person; creates the scheme if there is none
    Issue(Issue),
    /// Have a card sign a message or its attributes, into a file
    Sign(signatures::Sign),
    /// Verify such a file
    Verify(signatures::Verify),
    /// Begin the next epoch, for which every credential needs a renewal
    NextEpoch(InScheme),
    /// Give a card its credential for the current epoch, and a new OPACITY certificate
    Renew(Visit),
    /// Revoke a card from the next epoch on
    Revoke {
        #[command(flatten)]
        scheme: InScheme,
        /// The card's document number
        number: String,
    },
}

#[derive(Args)]
pub struct InScheme {
    /// The directory with the keys of the privacy profile
    #[arg(long, value_name = "DIR")]
    scheme: PathBuf,
}

impl InScheme {
    fn update<T>(&self, action: impl FnOnce(&mut Scheme) -> Result<T>) -> Result<T> {
        let (path, directory) = (self.scheme.join(SCHEME_FILE), self.scheme.display());
        let missing =
            || Failure::InvalidInput.because(format!("{directory} holds no scheme; `eidwerk privacy issue` makes one"));
        if !path.exists() {
            return Err(missing());
        }
        LockedFile::open_or_create(path, &Scheme::FORMAT, || Err(missing()))?.update(action)
    }
}

/// A card and its PIN, at one of the scheme's terminals.
#[derive(Args)]
pub struct Visit {
    #[command(flatten)]
    scheme: InScheme,
    #[command(flatten)]
    card: CardSource,
    #[command(flatten)]
    passwords: PinAndCan,
}

#[derive(Args)]
pub struct Issue {
    #[command(flatten)]
    scheme: InScheme,
    /// A CSV or JSON file of people
    #[arg(long, value_name = "PEOPLE")]
    from: PathBuf,
    /// Where the cards go
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The PIN of every card, instead of random ones
    #[arg(long, value_name = "DIGITS", env = "EIDWERK_PIN", hide_env_values = true)]
    pin: Option<Typed>,
    /// Let the cards answer OPACITY Blinded, with which any reader can recognise them
    #[arg(long)]
    blinded: bool,
}

pub async fn run(command: Command, output: Output) -> Outcome {
    let today = Clock::default().today_in_germany();
    match command {
        Command::Issue(arguments) => issue(&arguments, output),
        Command::Sign(arguments) => signatures::sign(&arguments, output),
        Command::Verify(arguments) => signatures::verify(&arguments, output),
        Command::NextEpoch(scheme) => {
            output.value(&json!({ "epoch": scheme.update(|scheme| scheme.issuer().next_epoch())? }))
        }
        Command::Renew(Visit { scheme, card, passwords }) => {
            let (passwords, mut card) = (passwords.get()?, card.connect()?);
            let epoch =
                scheme.update(|scheme| scheme.renew(&mut card, &passwords, today).map(|()| scheme.issuer().epoch()))?;
            output.value(&json!({ "epoch": epoch }))
        }
        Command::Revoke { scheme, number } => {
            scheme.update(|scheme| scheme.issuer().revoke(&number))?;
            output.done("The card is revoked from the next epoch on, which `eidwerk privacy next-epoch` begins.")
        }
    }
}

fn issue(arguments: &Issue, output: Output) -> Outcome {
    let today = Clock::default().today_in_germany();
    let mut order = CardOrder::default();
    order.pin = arguments.pin.as_ref().map(|pin| pin.check(|digits| Password::new_pin(digits))).transpose()?;
    order.blinded = arguments.blinded;
    let people = read_people(&arguments.from, None, today)?;

    let (home, out) = (Directory::create(&arguments.scheme.scheme)?, Directory::create(&arguments.out)?);
    let scheme = LockedFile::open_or_create(home.path(SCHEME_FILE), &Scheme::FORMAT, || Scheme::create(today))?;
    // The issuer's records are stored before any card exists that could need them.
    let cards = scheme.update(|scheme| {
        home.write("csca.der", scheme.csca())?;
        people.iter().map(|person| scheme.issue(person, &order, today)).collect::<Result<Vec<_>>>()
    })?;
    let mut letters = Vec::new();
    for card in cards {
        let file = out.path(&format!("{}.card", card.document_number));
        storage::write(&file, &card.image)?;
        let [pin, can, puk] = [PasswordKind::Pin, PasswordKind::Can, PasswordKind::Puk]
            .map(|kind| card.image.password(kind).map(|password| String::from_utf8_lossy(password.expose())));
        letters
            .push(json!({ "file": file, "document_number": card.document_number, "pin": pin, "can": can, "puk": puk }));
    }
    output.value(&letters.into())
}
