//! What one whole authentication costs `eidwerk serve`, which runs as a child process.

mod node;
mod reference;
mod service;

use std::sync::Arc;
use std::time::{Duration, Instant};

use clap::{Args, ValueEnum};
use eidwerk_eac::{Failure, Result};
use eidwerk_sandbox::{Options, Sandbox, shop_request};
use eidwerk_storage::files;
use eidwerk_storage::postgres::ScratchSchema;
use serde_json::{Value, json};
use tokio::task::JoinSet;

use self::node::Node;
use self::reference::Reference;
use self::service::{End, LoadService};
use super::rounded;

/// Server and reference take turns, so that both meet the same load on the machine.
const ROUNDS: u32 = 10;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Interface {
    Json,
    Soap,
}

#[derive(Args, Clone)]
pub struct Arguments {
    /// How many to measure, after a first one for each client
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    authentications: u32,
    /// How many eID-Clients run at a time
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=200))]
    clients: u32,
    /// How the service calls the server
    #[arg(long, value_enum, default_value = "json")]
    interface: Interface,
    /// The length of the block list
    #[arg(long, value_name = "N", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(..=10_000_000))]
    block_list_entries: u32,
    /// How many other sessions stay open meanwhile
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u32).range(..=100_000))]
    open_sessions: u32,
    /// Break every tenth off, in four ways, and let sessions expire after a minute
    #[arg(long)]
    break_off: bool,
    /// Use this PostgreSQL database, in a schema that is removed afterwards, instead of SQLite
    #[arg(long, value_name = "URL")]
    postgres: Option<String>,
}

/// The time of each of `count` authentications.
async fn authenticate(service: &Arc<LoadService>, count: u32, clients: u32, breaks: bool) -> Result<Vec<Duration>> {
    let (mut running, mut waiting, mut times) = (JoinSet::new(), 0..count, Vec::new());
    loop {
        while running.len() < clients as usize
            && let Some(number) = waiting.next()
        {
            let end = (breaks && number % 10 == 0).then(|| End::ALL[number as usize / 10 % End::ALL.len()]);
            let (service, start) = (service.clone(), Instant::now());
            running.spawn(async move { service.log_in(number, end).await.map(|()| start.elapsed()) });
        }
        let Some(finished) = running.join_next().await else { return Ok(times) };
        times.push(finished.map_err(|error| Failure::Internal.because(error))??);
    }
}

pub async fn run(arguments: &Arguments) -> Result<Value> {
    if !cfg!(target_os = "linux") {
        return Err(Failure::InvalidInput.because("`bench auth` needs Linux, for the server's CPU time and memory"));
    }
    let Some(url) = &arguments.postgres else { return measure(arguments).await };
    // The server has a database key of its own, which opens no other server's rows.
    let schema = ScratchSchema::create(url).await?;
    let report = measure(&Arguments { postgres: Some(schema.url.clone()), ..arguments.clone() }).await;
    let removed = schema.remove().await;
    report.and_then(|report| removed.map(|()| report))
}

async fn measure(arguments: &Arguments) -> Result<Value> {
    let directory = tempfile::tempdir().map_err(files::failed(&std::env::temp_dir()))?;
    let mut options = Options::default();
    options.directory = directory.path().join("world");
    let sandbox = Sandbox::start(options).await?;
    let (listener, origin) = node::listener().await?;
    let node = Node::start(sandbox.world(), &directory.path().join("server"), &origin, arguments).await?;
    let (service, _serving) = LoadService::start(listener, origin, &node, sandbox.manifest(), arguments.interface)?;
    let mut reference = Reference::new(&node.read("server-key.pem")?)?;
    for _ in 0..arguments.open_sessions {
        service.open(shop_request()).await?;
    }
    authenticate(&service, arguments.clients, arguments.clients, false).await?;

    let (before, mut times, mut elapsed) = (node.cpu_time()?, Vec::new(), Duration::ZERO);
    let mut rounds = Vec::new();
    for round in 0..ROUNDS {
        let (count, start) = ((arguments.authentications + round) / ROUNDS, Instant::now());
        times.extend(authenticate(&service, count, arguments.clients, arguments.break_off).await?);
        elapsed += start.elapsed();
        rounds.push(node.usage()?);
        reference.measure(count.div_ceil(4))?;
    }
    let server = (node.cpu_time()? - before) / arguments.authentications;
    let (rsa, curve) = reference.means();
    times.sort_unstable();
    let milliseconds = |time: Duration| rounded(time.as_secs_f64() * 1000.0);
    Ok(json!({
        "ratio": rounded(server.div_duration_f64(rsa + curve)),
        "server_cpu_ms": milliseconds(server),
        "openssl": { "version": openssl::version::version(), "ms": milliseconds(rsa + curve), "rsa_ms": milliseconds(rsa) },
        "interface": if arguments.interface == Interface::Json { "json" } else { "soap" },
        "database": if arguments.postgres.is_some() { "postgresql" } else { "sqlite" },
        "block_list_entries": node.block_list_entries().await?,
        "authentications": times.len(),
        "open_sessions": arguments.open_sessions,
        "clients": arguments.clients,
        "per_second": rounded(times.len() as f64 / elapsed.as_secs_f64()),
        "p50_ms": milliseconds(times[times.len() / 2]),
        "p99_ms": milliseconds(times[times.len() * 99 / 100]),
        "server_peak_memory_mb": rounded(node.memory("VmHWM:")? as f64 / 1e6),
        "after_each_tenth": rounds,
    }))
}
