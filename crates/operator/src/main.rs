//! The program that an operator installs. It links neither the card nor the authorities.

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use eidwerk_operator::Init;
use eidwerk_operator::output::Output;

/// The eID-Server of eidwerk (BSI TR-03130).
///
/// Start with `eidwerk-server init`. Exit status: 0 done, 1 refused or failed, 2 wrong usage,
/// 3 the PKCS #11 token has refused its PIN.
#[derive(Parser)]
#[command(name = "eidwerk-server", version)]
struct Cli {
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Write a commented configuration for the eID-Server
    Init(Init),
    #[command(flatten)]
    Configured(eidwerk_operator::Command),
}

fn main() -> ExitCode {
    eidwerk_operator::with_full_stack(parse_and_run)
}

fn parse_and_run() -> ExitCode {
    let cli = Cli::parse();
    let output = Output { json: cli.json };
    output.run(async {
        match cli.command {
            Command::Init(init) => init.run(output),
            Command::Configured(command) => command.run(output).await,
        }
    })
}
