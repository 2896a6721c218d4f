//! What a device remembers: who it is, and whom it is paired with.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use eidwerk_eac::versioned::Format;
use eidwerk_eac::{Failure, Result};
use eidwerk_storage::files::{LockedFile, failed};
use serde::{Deserialize, Serialize};

use crate::{Certificate, Identity};

const FORMAT: Format = Format { name: "eidwerk-pairings", version: 1 };
/// With one more, the oldest is forgotten.
const MAX_PEERS: usize = 32;
const MAX_NAME: usize = 64;

#[derive(Clone, Serialize, Deserialize)]
pub struct Peer {
    pub name: String,
    pub certificate: Certificate,
    /// Where a phone listened last. A computer has none.
    pub address: Option<SocketAddr>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Pairings {
    pub identity: Identity,
    pub peers: Vec<Peer>,
    /// Where this device listened last, if it is a phone.
    pub port: Option<u16>,
}

/// A name comes from the other device, and goes into lists and messages.
pub(crate) fn tidy_name(name: &str) -> String {
    let name: String = name.trim().chars().filter(|letter| !letter.is_control()).take(MAX_NAME).collect();
    if name.is_empty() { "unnamed".to_owned() } else { name }
}

impl Pairings {
    /// A new identity that knows nobody.
    pub fn generate() -> Result<Self> {
        Ok(Self { identity: Identity::generate()?, peers: Vec::new(), port: None })
    }

    /// Replaces an earlier pairing with the same device. Another device of the same name gets a number.
    pub fn add(&mut self, mut peer: Peer) -> Peer {
        self.peers.retain(|known| known.certificate != peer.certificate);
        let wanted = tidy_name(&peer.name);
        peer.name.clone_from(&wanted);
        let mut number = 1;
        while self.peers.iter().any(|known| known.name == peer.name) {
            number += 1;
            peer.name = format!("{wanted} ({number})");
        }
        self.peers.push(peer.clone());
        self.peers.drain(..self.peers.len().saturating_sub(MAX_PEERS));
        peer
    }
}

/// It holds a private key, so only its owner can read it.
#[derive(Clone, PartialEq)]
pub struct PairingsFile(PathBuf);

impl PairingsFile {
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self(path.into())
    }

    /// That of the phone which offers this card.
    pub fn beside(card: &Path) -> Self {
        Self(card.with_added_extension("pairings"))
    }

    /// That of this user's computer: `EIDWERK_PAIRINGS`, or a file among the user's settings.
    pub fn of_user() -> Result<Self> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let settings = variable(if cfg!(windows) { "APPDATA" } else { "XDG_CONFIG_HOME" });
        let settings = settings.or_else(|| Some(std::env::home_dir()?.join(".config")));
        let path =
            variable("EIDWERK_PAIRINGS").or(settings.map(|settings| settings.join("eidwerk").join("pairings.json")));
        path.map(Self).ok_or_else(|| Failure::InvalidInput.because("there is no home directory; set EIDWERK_PAIRINGS"))
    }

    /// None before the first pairing.
    pub fn peers(&self) -> Result<Vec<Peer>> {
        Ok(if self.0.exists() { self.read()?.peers } else { Vec::new() })
    }

    pub fn read(&self) -> Result<Pairings> {
        Ok(Pairings::clone(&*self.open_or_create(|| Err(Failure::NotPaired.into()))?.read()?))
    }

    /// Leaves a file that exists as it is.
    pub fn create(&self, pairings: &Pairings) -> Result<()> {
        self.open_or_create(|| Ok(pairings.clone())).map(drop)
    }

    /// Makes the file first if there is none. Processes take turns.
    pub fn update<T>(&self, change: impl FnOnce(&mut Pairings) -> T) -> Result<T> {
        self.open_or_create(Pairings::generate)?.update(|pairings| Ok(change(pairings)))
    }

    fn open_or_create(&self, create: impl FnOnce() -> Result<Pairings>) -> Result<LockedFile<Pairings>> {
        if let Some(directory) = self.0.parent() {
            std::fs::create_dir_all(directory).map_err(failed(directory))?;
        }
        LockedFile::open_or_create(self.0.clone(), &FORMAT, create)
    }
}
