//! The server's log: one JSON object a line on standard error, with audit events and warnings.

use std::fmt::Debug;
use std::io::Write;

use serde_json::{Value, json};
use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Lines;

pub(crate) struct Line(Value);

impl Line {
    pub(crate) fn new(level: &str) -> Self {
        Self(json!({ "time": format!("{:.3}", jiff::Timestamp::now()), "level": level }))
    }

    pub(crate) fn set(&mut self, name: &str, value: impl Into<Value>) {
        self.0[name] = value.into();
    }

    pub(crate) fn write(self) {
        let _ = std::io::stderr().write_all(format!("{}\n", self.0).as_bytes());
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
        let mut line = Line::new(&event.metadata().level().as_str().to_lowercase());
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
