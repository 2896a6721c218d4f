//! The commands of an eID-Server's operator, for the programs `eidwerk-server` and `eidwerk`.
//!
//! This crate serves those two, and may change in any release.
#![doc(hidden)]

mod add_provider;
mod backup;
mod ca;
mod check;
mod init;
mod logs;
pub mod output;
mod serve;
mod status;
mod system;
mod trace;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use eidwerk_eac::Result;
use eidwerk_server::Settings;

pub use crate::init::Init;
use crate::output::{Outcome, Output};
pub use crate::serve::stopped;
pub use crate::system::with_full_stack;

#[derive(Subcommand)]
pub enum Command {
    /// Name what is wrong with the eID-Server's configuration, certificates and lists
    Check(check::Arguments),
    /// Run the eID-Server
    Serve(serve::Arguments),
    /// Show each provider's certificate, lists, last round and next step
    Status(Configured),
    /// Add a service provider to the eID-Server's configuration
    AddProvider(add_provider::Arguments),
    /// Save the eID-Server's keys and certificates to one encrypted file
    Backup(backup::Backup),
    /// Fill an empty database from a backup
    Restore(backup::Restore),
    /// Ask the authorisation CA for a new terminal certificate and all lists now
    Renew(ca::Providers),
    /// Write the certificate of the long-term key that the authorisation CA is to register
    RequestSigner(ca::RequestSigner),
}

impl Command {
    pub async fn run(self, output: Output) -> Outcome {
        match self {
            Self::Check(arguments) => check::run(arguments, output).await,
            Self::Renew(arguments) => ca::renew(arguments, output).await,
            Self::RequestSigner(arguments) => ca::request_signer(arguments, output).await,
            Self::Serve(arguments) => serve::run(arguments).await,
            Self::Status(arguments) => status::run(arguments, output).await,
            Self::AddProvider(arguments) => add_provider::run(arguments, output),
            Self::Backup(backup) => backup.run(output).await,
            Self::Restore(restore) => restore.run(output).await,
        }
    }
}

#[derive(Args)]
pub struct Configured {
    /// The file that `eidwerk init` wrote
    #[arg(long, value_name = "FILE", env = "EIDWERK_CONFIG", default_value = "eidwerk.toml")]
    config: PathBuf,
}

impl Configured {
    fn load(&self) -> Result<Settings> {
        Settings::load(&self.config, &environment())
    }
}

fn environment() -> BTreeMap<String, String> {
    let text = |(name, value): (OsString, OsString)| name.into_string().ok().zip(value.into_string().ok());
    std::env::vars_os().filter_map(text).collect()
}
