use clap::{Subcommand, ValueEnum};
use eidwerk_phone::Operation;
use eidwerk_tsm::Initiator;
use serde_json::json;

use crate::arguments::InWorld;
use crate::output::{Outcome, Output};

#[derive(Subcommand)]
pub enum Command {
    /// Open a provider's account for the REST interface, or give it a new long-term token
    Account {
        /// The provider's name
        name: String,
        #[command(flatten)]
        world: InWorld,
    },
    /// Publish the next version of the eID applet
    Publish(InWorld),
    /// List the services that are installed on phones
    Instances(InWorld),
    /// Ask an instance's provider for its consent to lock, unlock or delete it
    Propose {
        /// What to do
        action: Action,
        /// As `tsm instances` shows it
        instance: String,
        #[command(flatten)]
        world: InWorld,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Action {
    Lock,
    Unlock,
    Delete,
}

pub async fn run(command: Command, output: Output) -> Outcome {
    output.value(&match command {
        Command::Account { name, world } => json!(world.open()?.tsm().await?.open_account(&name).await?),
        Command::Publish(world) => json!({ "version": world.open()?.publish_applet().await? }),
        Command::Instances(world) => json!(world.open()?.tsm().await?.instances(None).await?),
        Command::Propose { action, instance, world } => {
            let operation = [Operation::Lock, Operation::Unlock, Operation::Delete][action as usize];
            json!(world.open()?.tsm().await?.order(Initiator::Operator, &instance, operation).await?)
        }
    })
}
