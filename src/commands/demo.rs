use std::sync::mpsc;

use clap::Args;
use eidwerk_sandbox::demo::{self, scenarios};
use serde_json::{Value, json};

use crate::arguments::choice;
use crate::output::{Outcome, Output, Stop};
use crate::steps;

#[derive(Args)]
pub struct Arguments {
    /// What to show
    #[arg(default_value = scenarios()[0].0, value_parser = choice(scenarios(), |name| Ok(name.to_owned())))]
    scenario: String,
    /// List the scenarios
    #[arg(long)]
    list: bool,
}

pub async fn run(Arguments { scenario, list }: Arguments, output: Output) -> Outcome {
    if list && output.json {
        return output
            .value(&scenarios().iter().map(|(name, summary)| json!({ "name": name, "summary": summary })).collect());
    } else if list {
        return scenarios().iter().try_for_each(|(name, summary)| output.line(&format!("{name:<15} {summary}")));
    }
    let (sender, receiver) = mpsc::channel();
    steps::listen(move |step| {
        let _ = output.line(&step.to_string());
        let _ = sender.send(json!({ "actor": step.actor, "text": step.text }));
    });
    let outcome = demo::run(&scenario).await;
    let steps: Value = receiver.try_iter().collect();
    match outcome {
        Ok(result) if output.json => {
            output.value(&json!({ "status": "ok", "scenario": scenario, "steps": steps, "result": result }))
        }
        Ok(result) => {
            output.line("")?;
            let heading =
                if matches!(&*scenario, "online" | "attached") { "The shop received" } else { "Checked result" };
            output.value(&json!({ heading: result }))
        }
        Err(error) if output.json => Err(Stop::from(error).with(json!({ "scenario": scenario, "steps": steps }))),
        Err(error) => Err(error.into()),
    }
}
