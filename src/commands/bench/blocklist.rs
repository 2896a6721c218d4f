use std::time::Instant;

use clap::Args;
use eidwerk_authority::conversion::Converter;
use eidwerk_authority::revocation::{CURVE, Identifier};
use eidwerk_eac::crypto::{PrivateKey, SystemRandom};
use eidwerk_eac::{Failure, Result};
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcKey, EcPoint};
use openssl::pkey::Private;
use serde_json::{Value, json};

use super::rounded;

/// The three take turns, so that all meet the same load on the machine.
const ROUNDS: usize = 8;

#[derive(Args)]
pub struct Arguments {
    /// How many different points each of the three converts
    #[arg(long, value_name = "N", default_value_t = 8192, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    entries: u32,
    /// Let `ratio` be that of the portable path
    #[arg(long)]
    portable: bool,
}

/// The same job: check the point, multiply in constant time, hash x.
fn with_openssl(key: &EcKey<Private>, tokens: &[Vec<u8>]) -> Result<Vec<Identifier>> {
    let (group, mut context) = (key.group(), BigNumContext::new()?);
    let (mut product, mut x, mut y) = (EcPoint::new(group)?, BigNum::new()?, BigNum::new()?);
    let convert = |token: &Vec<u8>| {
        let point = EcPoint::from_bytes(group, token, &mut context)?;
        product.mul2(group, &point, key.private_key(), &mut context)?;
        product.affine_coordinates(group, &mut x, &mut y, &mut context)?;
        Ok(openssl::sha::sha256(&x.to_vec_padded(32)?))
    };
    tokens.iter().map(convert).collect()
}

pub fn run(arguments: &Arguments) -> Result<Value> {
    let generate = || PrivateKey::generate(CURVE, &mut SystemRandom);
    let key = generate()?;
    let (fastest, portable, foreign) = (Converter::new(&key)?, Converter::new(&key)?.portable(), key.pkey()?.ec_key()?);
    let tokens =
        (0..arguments.entries).map(|_| Ok(generate()?.public()?.bytes().to_vec())).collect::<Result<Vec<_>>>()?;
    let mut seconds = [0.0; 3];
    for round in tokens.chunks(tokens.len().div_ceil(ROUNDS)) {
        let mut timed = |index: usize, job: &dyn Fn() -> Result<Vec<Identifier>>| {
            let start = Instant::now();
            job().inspect(|_| seconds[index] += start.elapsed().as_secs_f64())
        };
        let expected = timed(0, &|| with_openssl(&foreign, round))?;
        if timed(1, &|| fastest.convert(round, 0))? != expected || timed(2, &|| portable.convert(round, 0))? != expected
        {
            return Err(Failure::Internal.because("our identifiers differ from OpenSSL's"));
        }
    }
    let [openssl_rate, fastest_rate, portable_rate] = seconds.map(|seconds| f64::from(arguments.entries) / seconds);
    let (chosen, rate) = if arguments.portable { (&portable, portable_rate) } else { (&fastest, fastest_rate) };
    Ok(json!({
        "ratio": rounded(rate / openssl_rate),
        "implementation": chosen.path(),
        "entries": arguments.entries,
        "entries_per_second": rate as u64,
        "portable": { "ratio": rounded(portable_rate / openssl_rate), "entries_per_second": portable_rate as u64 },
        "openssl": { "version": openssl::version::version(), "entries_per_second": openssl_rate as u64 },
    }))
}
