//! `status`: what the database says about each provider. It asks no CA.

use serde_json::{Map, json};

use crate::Configured;
use crate::output::{Outcome, Output};

pub(crate) async fn run(arguments: Configured, output: Output) -> Outcome {
    let settings = arguments.load()?;
    let names = settings.provider_names();
    let server = settings.open_existing().await?;
    let mut providers = Map::new();
    let mut first_failure = None;
    for name in names {
        if let Err(error) = server.ready(&name).await {
            first_failure.get_or_insert(error.within(format!("provider {name:?}")));
        }
        let report = server.report(&name).await?;
        providers.insert(name, report);
    }
    let database = server.database_report().await?;
    output.conclude(first_failure, json!({ "providers": providers, "database": database }))
}
