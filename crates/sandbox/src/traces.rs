//! The latest authentications, each as the messages of all its parties in one order. They stay in memory.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use eidwerk_eac::trace::{Body, Message, Party, Tracer};
use eidwerk_eac::{Failure, Result};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};

const MAX_TRACES: usize = 100;
const MAX_MESSAGES: usize = 400;
const MAX_XML: usize = 32 * 1024;

#[derive(Clone)]
struct Noted {
    number: u64,
    by: Party,
    message: Message,
}

#[derive(Clone)]
struct Trace {
    /// The number of its first message.
    id: u64,
    started: Timestamp,
    keys: Vec<String>,
    noted: Vec<Noted>,
}

#[derive(Serialize)]
pub(crate) struct Summary {
    pub(crate) id: u64,
    pub(crate) started: Timestamp,
    /// `open`, `ok` or `error`.
    pub(crate) status: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<Failure>,
}

#[derive(Default)]
struct Store {
    count: u64,
    /// The newest first.
    traces: VecDeque<Trace>,
}

#[derive(Clone, Default)]
pub(crate) struct Traces(Arc<Mutex<Store>>);

fn is_paos(message: &Message) -> bool {
    matches!((message.from, message.to), (Party::Client, Party::Server) | (Party::Server, Party::Client))
}

impl Trace {
    fn summary(&self) -> Summary {
        let mut bodies = self.noted.iter().map(|noted| &noted.message.body);
        let error = bodies.clone().find_map(|body| match body {
            Body::Failure(error) => Some(error.failure()),
            _ => None,
        });
        let has_ended = bodies.any(|body| matches!(body, Body::Xml(xml) if xml.contains("StartPAOSResponse")));
        let status = match error {
            Some(_) => "error",
            None if has_ended => "ok",
            None => "open",
        };
        Summary { id: self.id, started: self.started, status, error }
    }

    /// Client and server both note what they exchange, and only the server can read inside its channel to the card.
    fn messages(&self) -> Vec<Value> {
        let has_server = self.noted.iter().any(|noted| noted.by == Party::Server && is_paos(&noted.message));
        let is_twin = |Noted { by, message, .. }: &&Noted| {
            has_server && *by == Party::Client && (is_paos(message) || matches!(message.body, Body::Sealed(_)))
        };
        self.noted.iter().filter(|noted| !is_twin(noted)).map(|noted| eidwerk_inspect::traced(&noted.message)).collect()
    }
}

impl Store {
    fn add(&mut self, by: Party, keys: &[String], mut message: Message) {
        if let Body::Xml(xml) = &mut message.body {
            xml.truncate(xml.floor_char_boundary(MAX_XML));
        }
        self.count += 1;
        let noted = vec![Noted { number: self.count, by, message }];
        let mut whole = Trace { id: self.count, started: Timestamp::now(), keys: keys.to_vec(), noted };
        // A message with the keys of two traces shows that they are one.
        while let Some(part) = self.position(keys).and_then(|index| self.traces.remove(index)) {
            (whole.id, whole.started) = (whole.id.min(part.id), whole.started.min(part.started));
            whole.keys.extend(part.keys.into_iter().filter(|key| !keys.contains(key)));
            whole.noted.extend(part.noted);
        }
        whole.noted.sort_by_key(|noted| noted.number);
        whole.noted.truncate(MAX_MESSAGES);
        self.traces.push_front(whole);
        self.traces.truncate(MAX_TRACES);
    }

    fn position(&self, keys: &[String]) -> Option<usize> {
        self.traces.iter().position(|trace| trace.keys.iter().any(|key| keys.contains(key)))
    }
}

impl Traces {
    fn store(&self) -> MutexGuard<'_, Store> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn tracer(&self, by: Party) -> Tracer {
        let traces = self.clone();
        Tracer::new(move |keys, message| traces.store().add(by, keys, message))
    }

    pub(crate) fn summaries(&self) -> Vec<Summary> {
        let mut all: Vec<_> = self.store().traces.iter().map(Trace::summary).collect();
        all.sort_by_key(|summary| std::cmp::Reverse(summary.id));
        all
    }

    /// By its id, or by the ID of its session.
    pub(crate) fn find(&self, name: &str) -> Result<(Summary, Vec<Value>)> {
        let is_it = |trace: &&Trace| trace.id.to_string() == name || trace.keys.iter().any(|key| key == name);
        let trace = self.store().traces.iter().find(is_it).cloned();
        let detail = format!("there is no such trace; the last {MAX_TRACES} are kept until the sandbox stops");
        trace.map(|trace| (trace.summary(), trace.messages())).ok_or_else(|| Failure::NotRegistered.because(detail))
    }

    pub(crate) fn export(&self, name: &str) -> Result<Value> {
        let (summary, messages) = self.find(name)?;
        let mut trace = json!(summary);
        trace["messages"] = messages.into();
        Ok(trace)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_times_too_much_is_cut_to_each_bound() {
        let traces = Traces::default();
        let tracer = |key: &str| traces.tracer(Party::Server).with_key(key);
        (0..1000).for_each(|number| tracer(&format!("key {number}")).xml(Party::Client, Party::Server, b"<a/>"));
        tracer("long").xml(Party::Client, Party::Server, "€".repeat(110_000).as_bytes());
        (0..4000).for_each(|_| tracer("long").xml(Party::Client, Party::Server, b"<a/>"));

        let store = traces.store();
        let noted = &store.traces[0].noted;
        assert_eq!((store.traces.len(), noted.len()), (100, 400));
        assert!(matches!(&noted[0].message.body, Body::Xml(xml) if xml.len() == 32_766));
    }
}
