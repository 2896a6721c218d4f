use std::fs::File;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use eidwerk_eac::Result;
use eidwerk_eac::crypto::Secret;
use eidwerk_eac::versioned::Format;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::files::{self, failed};

const MAX_SIZE: u64 = 64 * 1024 * 1024;

/// The bytes last read, and what they say.
type Parsed<T> = (Secret, Arc<T>);

/// A versioned file that processes take turns to change, and that is replaced atomically.
pub struct LockedFile<T> {
    path: PathBuf,
    format: &'static Format,
    last: Arc<Mutex<Option<Parsed<T>>>>,
}

impl<T> Clone for LockedFile<T> {
    fn clone(&self) -> Self {
        Self { path: self.path.clone(), format: self.format, last: self.last.clone() }
    }
}

impl<T: Serialize + DeserializeOwned> LockedFile<T> {
    pub fn open_or_create(path: PathBuf, format: &'static Format, create: impl FnOnce() -> Result<T>) -> Result<Self> {
        let file = Self { path, format, last: Arc::default() };
        let _lock = file.lock()?;
        if !file.path.exists() {
            files::replace(&file.path, format.encode(&create()?)?.expose())?;
        }
        Ok(file)
    }

    fn lock(&self) -> Result<File> {
        let path = self.path.with_extension("lock");
        files::open_lock_file(&path).and_then(|file| file.lock().map(|()| file)).map_err(failed(&path))
    }

    fn decode(&self, bytes: &Secret) -> Result<T> {
        self.format.decode(bytes.expose()).map_err(|error| error.within(self.path.display()))
    }

    /// What the file says now. It is parsed only if it has changed.
    pub fn read(&self) -> Result<Arc<T>> {
        let bytes = files::read_file(&self.path, MAX_SIZE)?;
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, content)) = last.as_ref().filter(|(known, _)| *known == bytes) {
            return Ok(content.clone());
        }
        let content = Arc::new(self.decode(&bytes)?);
        *last = Some((bytes, content.clone()));
        Ok(content)
    }

    /// Stores what `action` has changed, unless it fails.
    pub fn update<R>(&self, action: impl FnOnce(&mut T) -> Result<R>) -> Result<R> {
        let lock = self.lock()?;
        let change = || {
            let before = files::read_file(&self.path, MAX_SIZE)?;
            let mut content = self.decode(&before)?;
            let outcome = action(&mut content)?;
            let after = self.format.encode(&content)?;
            if after != before {
                files::replace(&self.path, after.expose())?;
            }
            Ok(outcome)
        };
        let outcome = change();
        // Closing would not be enough if another thread has just forked.
        let _ = lock.unlock();
        outcome
    }
}
