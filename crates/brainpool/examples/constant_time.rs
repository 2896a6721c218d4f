//! The probes that `scripts/constant-time` runs: see `docs/brainpool.md`.

use std::error::Error;
use std::hint::black_box;
use std::io::Read;
use std::time::Instant;

use eidwerk_brainpool::{Path, Point, Scalar, Table};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const SAMPLES: usize = 40_000;
/// The usual limit for Welch's t (Goodwill and others, "A testing methodology for side-channel resistance validation").
const LIMIT: f64 = 4.5;

fn scalar(bytes: &[u8; 32]) -> Result<Scalar> {
    Ok(Scalar::parse(black_box(bytes)).ok_or("out of range")?)
}

fn points() -> Result<Vec<Point>> {
    (1..=8).map(|byte| Ok(scalar(&[byte; 32])?.times_generator())).collect()
}

/// Does all that takes a secret, between two marks on standard error.
fn trace() -> Result<()> {
    let points = points()?;
    let table = Table::new(&points[1]);
    let mut secret = [0; 32];
    std::io::stdin().read_exact(&mut secret)?;
    eprintln!("begin");
    let key = scalar(&secret)?;
    let shared = key.times(&points[0]);
    black_box((Point::parse(&shared.encode()), key.times(&shared).x(), key.times_generator().encode()));
    black_box((key.times_each(&points[..2], Path::Portable), key.sign(&[7; 32], scalar(&secret)?)));
    black_box(key.times_table(&table).x());
    // PACE's mapping with a nonce of one AES block, and the quotient of chip authentication mapping.
    let nonce = Scalar::reduce(&secret[16..]).ok_or("the nonce is zero")?;
    black_box((nonce.times_generator().plus(&shared), shared.plus(&shared), key.divided_by(&nonce).encode()));
    // Schnorr's response, and the issuer's step to a member key, where the factor is secret too.
    black_box((nonce.minus_product(&[7; 64], &key), nonce.minus_product(&secret, &scalar(&[7; 32])?)));
    eprintln!("end");
    Ok(())
}

fn welch([first, second]: [Vec<f64>; 2]) -> f64 {
    let moments = |times: Vec<f64>| {
        let count = times.len() as f64;
        let mean = times.iter().sum::<f64>() / count;
        (mean, times.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / (count - 1.0) / count)
    };
    let (first, second) = (moments(first), moments(second));
    (first.0 - second.0) / (first.1 + second.1).sqrt()
}

/// Times one fixed scalar against random ones, in random order.
fn timing(name: &str, fixed: [u8; 32]) -> Result<()> {
    let (mut secrets, points) = (vec![[0; 32]; SAMPLES], points()?);
    std::fs::File::open("/dev/urandom")?.read_exact(secrets.as_flattened_mut())?;
    let mut classes = Vec::new();
    for secret in &mut secrets {
        let class = usize::from(secret[0] >> 7);
        secret[0] &= 0x7F;
        *secret = [fixed, *secret][class];
        classes.push(class);
    }
    let mut times = Vec::with_capacity(SAMPLES);
    for secret in &secrets {
        let (key, start) = (scalar(secret)?, Instant::now());
        black_box(key.times_each(&points, Path::Fastest));
        times.push(start.elapsed().as_secs_f64());
    }
    let mut sorted = times.clone();
    sorted.sort_by(f64::total_cmp);
    // Interrupts make a long tail that would hide a small difference.
    let statistics = [50, 90, 99].map(|percent| {
        let kept = || times.iter().zip(&classes).filter(|(time, _)| **time <= sorted[SAMPLES * percent / 100]);
        welch([0, 1].map(|class| kept().filter(|(_, own)| **own == class).map(|(time, _)| *time).collect()))
    });
    println!("{}, {name} against random scalars: t = {statistics:.1?}", Path::Fastest.name());
    if statistics.iter().all(|t| t.abs() < LIMIT) { Ok(()) } else { Err("the time depends on the scalar".into()) }
}

fn main() -> Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("trace") => trace(),
        Some("timing") if Path::Fastest.name() == Path::Portable.name() => {
            Err("this processor has no vector path".into())
        }
        Some("timing") => {
            timing("1", std::array::from_fn(|index| u8::from(index == 31)))?;
            timing("2", std::array::from_fn(|index| 2 * u8::from(index == 31)))?;
            timing("7F7F…7F", [0x7F; 32])
        }
        _ => Err("say trace or timing".into()),
    }
}
