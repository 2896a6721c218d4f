//! What a session is made of.

use eidwerk_eac::crypto::Secret;
use eidwerk_ecard::interface::UseId;
use eidwerk_ecard::paos::ConnectionHandle;
use serde::{Deserialize, Serialize};

use crate::authentication::{RequestOptions, Stage};

/// The encrypted part of a session.
#[derive(Serialize, Deserialize)]
pub(super) struct State {
    pub(super) request: UseId,
    #[serde(rename = "terms")]
    pub(super) options: RequestOptions,
    pub(super) psk: Secret,
    pub(super) handle: ConnectionHandle,
    /// The MessageID that the client's next message must answer.
    pub(super) awaited: Option<String>,
    pub(super) stage: Stage,
    /// The commands that wait for their answers, if there is a tracer.
    pub(super) traced: Vec<Vec<u8>>,
    /// In seconds since 1970. Version 0.1 did not store it.
    #[serde(default)]
    pub(super) opened: Option<i64>,
    /// When it expires once an eID-Client has started it, if that is later than it would now.
    #[serde(default)]
    pub(super) extension: Option<i64>,
    /// When the eID-Client was last heard. For a finished session, that is when the card was read.
    #[serde(default)]
    pub(super) last_step: Option<i64>,
}

/// Parts of a stored [`State`], for those who need not decode the rest.
#[derive(Deserialize)]
pub(super) struct StageOnly {
    pub(super) stage: Stage,
}

#[derive(Deserialize)]
pub(super) struct PskOnly {
    pub(super) psk: Secret,
}

/// A session that has neither finished nor expired.
pub(super) struct Running {
    pub(super) id: String,
    pub(super) psk_id: String,
    pub(super) provider: String,
    pub(super) revision: i64,
    pub(super) expires: i64,
    /// In a box, since a session is handed on at each step.
    pub(super) state: Box<State>,
}

/// How a transport names the session that a message is for.
#[derive(Clone, Copy)]
pub(crate) enum SessionKey<'a> {
    /// The session whose pre-shared key opened this connection.
    Connection(&'a str),
    /// What a provider passes on. The next message may come over any connection.
    Session { provider: &'a str, id: &'a str },
}

impl<'a> SessionKey<'a> {
    pub(super) fn id(self) -> &'a str {
        let (Self::Connection(id) | Self::Session { id, .. }) = self;
        id
    }

    pub(super) fn admits(self, owner: &str) -> bool {
        match self {
            Self::Connection(_) => true,
            Self::Session { provider, .. } => provider == owner,
        }
    }
}
