//! Results go to standard output, as JSON or as text; progress and errors to standard error.

use std::io::{self, Write};
use std::process::ExitCode;

use eidwerk_eac::{Error, Failure};
use serde_json::{Value, json};

pub type Outcome<T = ()> = Result<T, Stop>;

/// A status of its own, so that a service manager does not spend the token's tries by restarting.
const PIN_REFUSED: u8 = 3;

/// Why a command ends early.
pub struct Stop {
    error: Error,
    status: u8,
    /// What was found before the failure, as members of the JSON error.
    findings: Value,
}

impl Stop {
    pub fn usage(error: Error) -> Self {
        Self { status: 2, ..error.into() }
    }

    pub fn with(self, findings: Value) -> Self {
        Self { findings, ..self }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        let status = if error.failure() == Failure::TokenPinRefused { PIN_REFUSED } else { 1 };
        Self { error, status, findings: Value::Null }
    }
}

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

impl Output {
    pub fn value(self, value: &Value) -> Outcome {
        if self.json {
            return print(&format!("{value:#}\n"));
        }
        print(&outline(value, 0))
    }

    /// Text for people; with `--json` it is left out.
    pub fn line(self, text: &str) -> Outcome {
        if self.json { Ok(()) } else { print(&format!("{}\n", printable(text))) }
    }

    /// For a command whose only result is that it worked.
    pub fn done(self, text: &str) -> Outcome {
        if self.json { self.value(&json!({ "status": "ok" })) } else { self.line(text) }
    }

    /// Shows what a command has found, as part of its failure if it has one.
    pub fn conclude(self, failure: Option<Error>, findings: Value) -> Outcome {
        match failure {
            Some(error) => Err(Stop::from(error).with(findings)),
            None => self.value(&merged(json!({ "status": "ok" }), findings)),
        }
    }

    /// Runs a program's command to its end, and reports a failure.
    pub fn run(self, command: impl Future<Output = Outcome>) -> ExitCode {
        let outcome = match tokio::runtime::Runtime::new() {
            Ok(runtime) => runtime.block_on(command),
            Err(error) => Err(Failure::Internal.because(error).into()),
        };
        outcome.map_or_else(|stop| self.fail(stop), |()| ExitCode::SUCCESS)
    }

    fn fail(self, stop: Stop) -> ExitCode {
        let failure = stop.error.failure();
        let mut value = stop.findings;
        if self.json {
            value = merged(eidwerk_net::http::report(&stop.error), value);
        }
        if !value.is_null() {
            let _ = self.value(&value);
        }
        note(&format!("error: {}", stop.error));
        // Its remedy only points back to the message.
        if failure != Failure::InvalidInput {
            note(stop.error.remedy());
        }
        stop.status.into()
    }
}

/// The members of both objects. Of two with one name, the second counts.
pub fn merged(mut first: Value, mut second: Value) -> Value {
    for (name, value) in second.as_object_mut().into_iter().flatten() {
        first[name] = value.take();
    }
    first
}

pub fn note(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}

pub fn print(text: &str) -> Outcome {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::StorageFailed.because(format!("standard output: {error}")).into())
        }
        _ => Ok(()),
    }
}

/// Text from a card or a server must not steer the terminal.
fn printable(text: &str) -> String {
    text.chars().flat_map(|c| if c.is_control() { c.escape_default().collect() } else { vec![c] }).collect()
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(printable(text)),
        Value::Bool(answer) => Some(if *answer { "yes" } else { "no" }.to_owned()),
        Value::Null | Value::Number(_) => Some(value.to_string()),
        Value::Array(_) | Value::Object(_) => None,
    }
}

pub fn outline(value: &Value, depth: usize) -> String {
    let mut text = String::new();
    render(value, depth, &mut text);
    text
}

fn render(value: &Value, depth: usize, text: &mut String) {
    let indent = "  ".repeat(depth);
    match value {
        Value::Object(members) => {
            for (name, member) in members.iter().filter(|(_, member)| !member.is_null()) {
                let line = format!("{indent}{}: {}", printable(name), scalar(member).unwrap_or_default());
                text.extend([line.trim_end(), "\n"]);
                if scalar(member).is_none() {
                    render(member, depth + 1, text);
                }
            }
        }
        Value::Array(items) => {
            for item in items {
                let mut nested = String::new();
                render(item, depth + 1, &mut nested);
                text.extend([&indent, "- ", nested.trim(), "\n"]);
            }
        }
        _ => text.extend([&indent, &scalar(value).unwrap_or_default(), "\n"]),
    }
}
