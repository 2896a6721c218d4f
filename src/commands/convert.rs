use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use eidwerk_authority::conversion::{Converter, POINT_SIZE};
use eidwerk_background::conversion::convert_file;
use eidwerk_eac::crypto::PrivateKey;
use serde_json::json;

use crate::arguments::load;
use crate::output::{Outcome, Output, progress};

#[derive(Args)]
pub struct Arguments {
    /// The provider's private sector key on brainpoolP256r1 (PKCS #8, DER or PEM)
    #[arg(long, value_name = "PKCS8")]
    sector_key: PathBuf,
    /// Uncompressed points of 65 bytes, one after the other
    #[arg(long = "in", value_name = "POINTS")]
    input: PathBuf,
    /// Gets the identifiers of 32 bytes, in the same order
    #[arg(long, value_name = "IDS")]
    out: PathBuf,
    /// By default, one for each core
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// Use no vector instructions
    #[arg(long)]
    portable: bool,
}

pub fn run(arguments: Arguments, output: Output) -> Outcome {
    let converter = load(&arguments.sector_key, |file| Converter::new(&PrivateKey::from_pkcs8(file)?))?;
    let converter = if arguments.portable { converter.portable() } else { converter };
    let threads = arguments.threads.and_then(|threads| NonZeroUsize::new(threads.into()));
    let threads = threads.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN);
    let bar = progress(arguments.input.metadata().map_or(0, |file| file.len() / POINT_SIZE as u64), "entries");
    let entries = convert_file(&converter, &arguments.input, &arguments.out, threads, &|done| bar.inc(done));
    bar.finish_and_clear();
    output.value(&json!({ "entries": entries?, "threads": threads, "implementation": converter.path() }))
}
