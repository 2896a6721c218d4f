//! `renew` and `request-signer`. Both work beside a running server, which follows within seconds.

use std::path::PathBuf;

use clap::Args;
use eidwerk_eac::cms::parse_certificate;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_server::{Refresh, Server};
use eidwerk_storage::files;
use serde_json::{Map, json};

use crate::Configured;
use crate::output::{Outcome, Output, merged, note};

#[derive(Args)]
pub struct Providers {
    #[command(flatten)]
    configured: Configured,
    /// Only this provider
    #[arg(long, value_name = "NAME")]
    provider: Option<String>,
}

impl Providers {
    async fn open(&self) -> Result<(Server, Vec<String>)> {
        let settings = self.configured.load()?;
        let mut names = settings.provider_names();
        if let Some(chosen) = &self.provider {
            if !names.contains(chosen) {
                return Err(Failure::UnknownProvider.because(format!("{chosen:?} is not one of {}", names.join(", "))));
            }
            names = vec![chosen.clone()];
        }
        Ok((settings.open_idle().await?, names))
    }
}

#[derive(Args)]
pub struct RequestSigner {
    #[command(flatten)]
    providers: Providers,
    /// Where the certificates go, each as NAME-request-signer.pem
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
}

pub(crate) async fn renew(arguments: Providers, output: Output) -> Outcome {
    let (server, names) = arguments.open().await?;
    let mut providers = Map::new();
    let mut first_failure = None;
    for name in names {
        let entry = match server.refresh(&name, Refresh::Certificate).await.and_then(|()| server.status(&name)) {
            Ok(status) => merged(json!({ "status": "ok" }), status.certificate.summary()),
            Err(error) => {
                first_failure.get_or_insert_with(|| error.clone().within(format!("provider {name:?}")));
                error.to_json()
            }
        };
        providers.insert(name, entry);
    }
    output.conclude(first_failure, json!({ "providers": providers }))
}

pub(crate) async fn request_signer(arguments: RequestSigner, output: Output) -> Outcome {
    let (server, names) = arguments.providers.open().await?;
    std::fs::create_dir_all(&arguments.out).map_err(files::failed(&arguments.out))?;
    let mut providers = Map::new();
    for name in names {
        let certificate = server.request_signer(&name).await?;
        let file = arguments.out.join(format!("{name}-request-signer.pem"));
        files::replace(&file, &parse_certificate(&certificate)?.to_pem().map_err(Error::from)?)?;
        let fingerprint = hex::encode(eidwerk_eac::crypto::Hash::Sha256.digest(&certificate));
        providers.insert(name, json!({ "file": file.to_string_lossy(), "sha256": fingerprint }));
    }
    output.value(&json!({ "providers": providers }))?;
    note("Have the CA register it. Its key stays with the server, which renews it by itself.");
    Ok(())
}
