//! `serve --trace`: each message of each login as a line of the log.

use eidwerk_eac::trace::{Body, Message};
use eidwerk_server::SHOWN_DIGITS;

use crate::logs::Line;

/// The first of `keys` names the session, or a login by OpenID Connect.
pub(crate) fn log(keys: &[String], message: Message) {
    let (kind, content) = match message.body {
        Body::Step(name, text) => ("text", format!("{name}: {text}")),
        Body::Xml(xml) => ("xml", xml),
        Body::Command(command) => ("apdu", hex::encode(command.encode().unwrap_or_default())),
        Body::Response(_, response) => ("apdu", hex::encode(response.encode())),
        Body::Failure(error) => ("failure", error.to_string()),
        _ => return,
    };
    let mut line = Line::new("trace");
    line.set("event", "message");
    line.set("session", keys.first().map(|key| key.get(..SHOWN_DIGITS).unwrap_or(key)));
    line.set("from", message.from);
    line.set("to", message.to);
    line.set(kind, content);
    line.write();
}
