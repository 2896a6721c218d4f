//! `serve`: runs the eID-Server until it is told to stop.

use clap::Args;
use eidwerk_eac::Failure;
use eidwerk_eac::trace::Tracer;

use crate::output::Outcome;
use crate::system::{ReloadRequests, stop_request};
use crate::{Configured, logs, trace};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    configured: Configured,
    /// Log each message of each login, with its personal data. Only in the mode "test"
    #[arg(long)]
    trace: bool,
}

/// Starts listening for Ctrl-C and for the request to terminate, and resolves at the first.
pub fn stopped() -> Outcome<impl Future<Output = ()>> {
    Ok(stop_request().map_err(|error| Failure::Internal.because(error))?)
}

pub(crate) async fn run(arguments: Arguments) -> Outcome {
    let mut stopped = std::pin::pin!(stopped()?);
    let mut reload_requests = ReloadRequests::listen().map_err(|error| Failure::Internal.because(error))?;
    let mut settings = arguments.configured.load()?;
    if arguments.trace {
        settings.trace(Tracer::new(trace::log))?;
    }
    let mut reloader = settings.reloader().ok_or_else(|| Failure::Internal.because("the settings have no file"))?;
    logs::start();
    eidwerk_net::http::raise_descriptor_limit();
    let mut server = settings.start().await?;
    tracing::info!(event = "started");
    loop {
        let (cause, outcome) = tokio::select! {
            () = &mut stopped => break,
            () = reload_requests.next() => ("signal", reloader.reload(&mut server).await),
            () = reloader.files_changed() => ("files", reloader.reload_files(&mut server).await),
        };
        match outcome {
            Ok(()) => tracing::info!(event = "reloaded", cause),
            Err(error) => tracing::warn!(event = "reload_failed", cause, "{error}"),
        }
    }
    tracing::info!(event = "stopping");
    server.shut_down(reloader.grace()).await;
    Ok(())
}
