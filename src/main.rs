//! The command line: arguments and output only.

mod arguments;
mod commands;
mod help;
mod holders;
mod output;
mod steps;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::output::{Outcome, Output};

/// The open implementation of the German eID system: card, eID-Client, eID-Server and test PKIs.
///
/// Start with `eidwerk demo`. Exit status: 0 done, 1 refused or failed, 2 wrong usage.
#[derive(Parser)]
#[command(version)]
struct Cli {
    /// Print one JSON value on standard output
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run one scenario in a throwaway world, and show each step
    Demo(commands::demo::Arguments),
    /// Create or reopen a test world, and serve it on loopback
    Sandbox(commands::sandbox::Arguments),
    /// Authenticate at a service, as a headless eID-Client
    Auth(commands::auth::Arguments),
    /// Run the eID-Client for people: pages on loopback, and AusweisApp's SDK
    Client(commands::client::Arguments),
    /// Start the installed AusweisApp with a throwaway profile that has a world's cards
    Ausweisapp(commands::ausweisapp::Arguments),
    /// Write a commented configuration for the eID-Server
    Init(commands::init::Arguments),
    #[command(flatten)]
    Server(eidwerk_operator::Command),
    /// Make, list and show virtual cards, and offer them to other programs
    #[command(subcommand)]
    Card(commands::card::Command),
    /// Make a simulated phone, and set up a Smart-eID on it
    #[command(subcommand)]
    Phone(commands::phone::Command),
    /// Run the Trusted Service Manager: accounts, applet versions and instances
    #[command(subcommand)]
    Tsm(commands::tsm::Command),
    /// Ask for the state of the PIN, change it, or unblock it
    #[command(subcommand)]
    Pin(commands::pin::Command),
    /// Use a card at one of a world's terminals
    #[command(subcommand)]
    Terminal(commands::terminal::Command),
    /// Use the signature application
    #[command(subcommand)]
    Signature(commands::signature::Command),
    /// Apply for a card, produce it, and hand it over
    #[command(subcommand)]
    Issuing(commands::issuing::Command),
    /// Change a card and its register entry at the authority's counter
    #[command(subcommand)]
    Amend(commands::amend::Command),
    /// Use the central services: PIN reset, address change and date update
    #[command(subcommand)]
    Service(commands::service::Command),
    /// Block and unblock cards, and convert block lists
    #[command(subcommand)]
    Revocation(commands::revocation::Command),
    /// Run both PKIs: licences, certificates, lists and roll-overs
    #[command(subcommand)]
    Pki(commands::pki::Command),
    /// Use the protocols of ISO/IEC 19286, with a card of the privacy profile
    #[command(subcommand)]
    Privacy(commands::privacy::Command),
    /// Recognise and decode a certificate, card file, list or APDU
    Inspect(commands::inspect::Arguments),
    /// Measure this machine against the linked OpenSSL
    #[command(subcommand)]
    Bench(commands::bench::Command),
    /// List the PC/SC readers and the paired phones, or pair with a phone
    Readers(commands::readers::Arguments),
    /// Print the completions for a shell
    Completions {
        /// The shell to write them for
        shell: clap_complete::Shell,
    },
    /// Write the manual pages
    Manual {
        /// Where they go, such as ~/.local/share/man/man1
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
}

fn grammar() -> clap::Command {
    help::in_groups(help::with_examples(Cli::command(), ""))
}

async fn run(command: Command, output: Output) -> Outcome {
    match command {
        Command::Demo(arguments) => commands::demo::run(arguments, output).await,
        Command::Sandbox(arguments) => commands::sandbox::run(arguments, output).await,
        Command::Auth(arguments) => commands::auth::run(arguments, output).await,
        Command::Client(arguments) => commands::client::run(arguments, output).await,
        Command::Ausweisapp(arguments) => commands::ausweisapp::run(arguments, output).await,
        Command::Bench(command) => commands::bench::run(command, output).await,
        Command::Init(arguments) => commands::init::run(arguments, output).await,
        Command::Server(command) => command.run(output).await,
        Command::Card(command) => commands::card::run(command, output).await,
        Command::Phone(command) => commands::phone::run(command, output).await,
        Command::Tsm(command) => commands::tsm::run(command, output).await,
        Command::Pin(command) => commands::pin::run(command, output),
        Command::Terminal(command) => commands::terminal::run(command, output).await,
        Command::Signature(command) => commands::signature::run(command, output).await,
        Command::Issuing(command) => commands::issuing::run(command, output).await,
        Command::Amend(command) => commands::amend::run(command, output).await,
        Command::Service(command) => commands::service::run(command, output).await,
        Command::Revocation(command) => commands::revocation::run(command, output).await,
        Command::Pki(command) => commands::pki::run(command, output).await,
        Command::Privacy(command) => commands::privacy::run(command, output).await,
        Command::Inspect(arguments) => commands::inspect::run(&arguments, output),
        Command::Completions { shell } => help::completions(shell, grammar(), output),
        Command::Manual { out } => help::manual(&out, grammar(), output),
        Command::Readers(arguments) => commands::readers::run(arguments, output),
    }
}

fn main() -> ExitCode {
    eidwerk_operator::with_full_stack(parse_and_run)
}

fn parse_and_run() -> ExitCode {
    let cli = Cli::from_arg_matches(&grammar().get_matches()).unwrap_or_else(|error| error.exit());
    let output = Output { json: cli.json };
    output.run(run(cli.command, output))
}
