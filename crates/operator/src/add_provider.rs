//! `add-provider`: appends a provider to the configuration.

use std::path::PathBuf;

use clap::Args;
use eidwerk_server::NewProvider;
use serde_json::json;

use crate::output::{Outcome, Output, note};
use crate::system::RELOAD_ADVICE;
use crate::{Configured, environment};

#[derive(Args)]
pub struct Arguments {
    /// Its name at this server
    name: String,
    #[command(flatten)]
    configured: Configured,
    /// The holder reference of its first terminal certificate, as its CA has assigned it
    #[arg(long, value_name = "CHR")]
    first_chr: String,
    /// The TLS certificate with which its service calls this server
    #[arg(long, value_name = "FILE")]
    client_certificate: Option<PathBuf>,
    /// The TLS certificate with which this server calls the CA for it
    #[arg(long, value_name = "FILE")]
    ca_client_certificate: PathBuf,
    /// That certificate's key
    #[arg(long, value_name = "FILE")]
    ca_client_key: PathBuf,
    /// It has the same CA as this provider; by default, as the first
    #[arg(long, value_name = "NAME")]
    like: Option<String>,
}

pub(crate) fn run(arguments: Arguments, output: Output) -> Outcome {
    let provider = NewProvider {
        name: arguments.name,
        like: arguments.like,
        first_chr: arguments.first_chr,
        client_certificate: arguments.client_certificate,
        ca_client_certificate: arguments.ca_client_certificate,
        ca_client_key: arguments.ca_client_key,
    };
    provider.add_to(&arguments.configured.config, &environment())?;
    output.value(&json!({ "status": "ok", "provider": provider.name }))?;
    note(&format!("Run `check`, then {RELOAD_ADVICE}. It asks the CA for the first certificate."));
    Ok(())
}
