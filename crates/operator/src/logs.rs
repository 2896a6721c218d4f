//! The server's log: one JSON object a line on standard error, with audit events and warnings.

use std::fmt::Debug;
use std::io::Write;

use serde::Serialize;
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Lines;

/// A JSON object that lacks its closing brace.
pub(crate) struct Line(Vec<u8>);

impl Line {
    pub(crate) fn new(level: &str) -> Self {
        let mut text = Vec::with_capacity(256);
        // Writing to memory cannot fail.
        let _ = write!(text, r#"{{"time":"{:.3}""#, jiff::Timestamp::now());
        let mut line = Self(text);
        line.set("level", level);
        line
    }

    pub(crate) fn set(&mut self, name: &str, value: impl Serialize) {
        self.0.push(b',');
        let _ = serde_json::to_writer(&mut self.0, name);
        self.0.push(b':');
        let _ = serde_json::to_writer(&mut self.0, &value);
    }

    pub(crate) fn write(mut self) {
        self.0.extend(b"}\n");
        let _ = std::io::stderr().write_all(&self.0);
    }
}

pub fn start() {
    let shown =
        [("eidwerk", Level::WARN), ("eidwerk_operator", Level::INFO), (eidwerk_server::AUDIT_TARGET, Level::INFO)];
    // A command starts one subscriber, so no other can be there.
    let _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(Lines).with(Targets::from_iter(shown)),
    );
}

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line::new(&event.metadata().level().as_str().to_ascii_lowercase());
        event.record(&mut line);
        line.write();
    }
}

impl Visit for Line {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field.name(), value);
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
