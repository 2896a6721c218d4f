//! `check`: tries the configuration, and names all that is wrong with it.

use clap::Args;
use eidwerk_eac::Error;
use eidwerk_server::Finding;
use serde_json::{Map, Value, json};

use crate::Configured;
use crate::output::{Outcome, Output, merged, note};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    configured: Configured,
    /// In production mode, spend the one first certificate request that the CA allows
    #[arg(long)]
    request: bool,
}

fn describe(finding: &Finding) -> Value {
    let mut entry = match (finding.failure(), &finding.status) {
        (Some(error), _) => {
            let problem = |error: &Error| json!({ "error": error.failure(), "message": error.detail() });
            let problems: Vec<_> = finding.problems.iter().map(problem).collect();
            json!({ "status": "error", "error": error.failure(), "message": finding.problems[0].detail(), "problems": problems })
        }
        (None, None) => json!({ "status": "not_requested" }),
        (None, Some(status)) => {
            let entry = merged(json!({ "status": "ok" }), status.certificate.summary());
            merged(entry, json!({ "block_list_entries": status.block_list_entries }))
        }
    };
    if !finding.warnings.is_empty() {
        entry["warnings"] = finding.warnings.iter().map(Error::detail).collect();
    }
    entry
}

pub(crate) async fn run(arguments: Arguments, output: Output) -> Outcome {
    let findings = arguments.configured.load()?.examine(arguments.request).await?;
    let providers: Map<_, _> = findings.iter().map(|finding| (finding.provider.clone(), describe(finding))).collect();
    for finding in &findings {
        finding.warnings.iter().for_each(|warning| note(&format!("warning: {}", warning.detail())));
    }
    let failure = |finding: &Finding| Some(finding.failure()?.within(format!("provider {:?}", finding.provider)));
    output.conclude(findings.iter().find_map(failure), json!({ "providers": providers }))?;
    if findings.iter().any(|finding| finding.status.is_none()) {
        note("All files and addresses work. The CA allows one first request; to spend it, check again with --request.");
    }
    Ok(())
}
