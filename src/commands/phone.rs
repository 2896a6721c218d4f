use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use eidwerk_client::Options;
use eidwerk_eac::Result;
use eidwerk_ecard::tls::ServerTrust;
use eidwerk_phone::{Model, Operation, Phone, ServiceAddresses, Status, Step};
use serde_json::{Value, json};

use crate::arguments::{CardSource, InWorld, NewPin, PinAndCan, choice, load, served};
use crate::output::{Outcome, Output, merged, note};

#[derive(Subcommand)]
pub enum Command {
    /// Make an empty phone
    New {
        /// The file to make
        file: PathBuf,
        /// Which secure components it has
        #[arg(long, default_value = Model::default().name(), value_parser = choice::<Model>(Model::ALL.iter().map(|model| (model.name(), model.summary())), str::parse))]
        model: Model,
        #[command(flatten)]
        world: InWorld,
    },
    /// Show whether a phone is fit, and the state of its applet
    Show {
        /// The phone's file
        file: PathBuf,
        /// Also show the PIN
        #[arg(long)]
        secrets: bool,
    },
    /// Ask the TSM what it has for this phone, and carry out the provider's order if there is one
    Check(Online),
    /// Have the TSM install the eID applet on the best secure component
    Install(Online),
    /// Derive a Smart-eID from a card
    #[command(alias = "personalize")]
    Personalise {
        #[command(flatten)]
        phone: Online,
        #[command(flatten)]
        card: CardSource,
        #[command(flatten)]
        passwords: PinAndCan,
        #[command(flatten)]
        new_pin: NewPin,
    },
    /// Have the TSM update the applet, keeping the Smart-eID
    Update(Online),
    /// Have the TSM lock the applet
    Lock(Online),
    /// Have the TSM unlock the applet
    Unlock(Online),
    /// Erase the Smart-eID and its PIN, keeping the applet
    Reset {
        /// The phone's file
        file: PathBuf,
    },
    /// Have the TSM delete the applet with all that it holds
    Delete(Online),
}

/// A phone in a running world.
#[derive(Args)]
pub struct Online {
    /// The phone's file
    file: PathBuf,
    #[command(flatten)]
    world: InWorld,
}

impl Online {
    fn open(&self) -> Result<(Phone, ServiceAddresses, Options)> {
        let world = self.world.open()?;
        let manifest = served(&world)?;
        let mut options = Options::default();
        options.tls = load(&manifest.tls_ca, ServerTrust::issued_by)?;
        options.clock = world.background().clock().clone();
        Ok((Phone::open(&self.file)?, manifest.smart_eid, options))
    }

    async fn manage(&self, operation: Operation) -> Result<Value> {
        let (mut phone, services, options) = self.open()?;
        Ok(json!(phone.manage(operation, &services, &options).await?))
    }
}

/// With the data of its Smart-eID, if it has one.
pub fn show(file: &Path, secrets: bool) -> Result<Value> {
    let status = Status::read(file)?;
    let mut shown = merged(json!({ "kind": "phone" }), json!(status));
    if let Some(applet) = status.applet {
        let mut card = eidwerk_inspect::virtual_card(&applet.image, secrets);
        shown["holder"] = card["holder"].take();
        shown["applet"]["pin"] = card["pin"].take();
    }
    Ok(shown)
}

pub async fn run(command: Command, output: Output) -> Outcome {
    output.value(&match command {
        Command::New { file, model, world } => {
            world.open_or_create()?.make_phone(&file, model)?;
            show(&file, false)?
        }
        Command::Show { file, secrets } => show(&file, secrets)?,
        Command::Check(phone) => phone.manage(Operation::Check).await?,
        Command::Install(phone) => phone.manage(Operation::Install).await?,
        Command::Update(phone) => phone.manage(Operation::Update).await?,
        Command::Lock(phone) => phone.manage(Operation::Lock).await?,
        Command::Unlock(phone) => phone.manage(Operation::Unlock).await?,
        Command::Delete(phone) => phone.manage(Operation::Delete).await?,
        Command::Personalise { phone, card, passwords, new_pin } => {
            let (mut phone, services, options) = phone.open()?;
            let mut card = card.connect()?;
            let fields: Vec<_> = eidwerk_phone::FIELDS.iter().map(|field| field.label()).collect();
            note(&format!("The personalisation service reads: {}", fields.join(", ")));
            let announce = |step: Step| {
                note(step.label());
                Ok(())
            };
            let passwords = passwords.get()?;
            let new_pin = new_pin.confirmed()?;
            json!(phone.personalise(&mut card, &passwords, &new_pin, &services, &options, announce).await?)
        }
        Command::Reset { file } => {
            Phone::open(&file)?.reset()?;
            return output.done("The Smart-eID and its PIN are erased.");
        }
    })
}
