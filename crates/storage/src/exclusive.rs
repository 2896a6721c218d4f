use std::path::{Path, PathBuf};

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Failure, Result};

use crate::files::{Lock, canonical, failed, read_limited, replace};

const MAX_SIZE: u64 = 1024 * 1024;

/// A card's or a phone's file, which this process alone has open.
pub struct ExclusiveFile {
    path: PathBuf,
    lock: Lock,
}

impl ExclusiveFile {
    /// Takes the lock, and reads the file.
    pub fn open(path: &Path) -> Result<(Self, Secret)> {
        // Replacing a symbolic link would leave the card behind it with its old counters.
        let path = canonical(path)?;
        let lock = lock_exclusively(&path)?;
        let content = read_limited(&path, &lock.open().map_err(failed(&path))?, MAX_SIZE)?;
        Ok((Self { path, lock }, content))
    }

    /// Replaces the content atomically.
    pub fn write(&mut self, content: &Secret) -> Result<()> {
        self.lock.follow(replace(&self.path, content.expose())?);
        Ok(())
    }
}

/// Fails with `card_in_use` while another process has the lock.
pub fn lock_exclusively(path: &Path) -> Result<Lock> {
    let lock = Lock::try_take(path).map_err(failed(path))?;
    lock.ok_or_else(|| Failure::CardInUse.because(format!("another process has {} open", path.display())))
}
