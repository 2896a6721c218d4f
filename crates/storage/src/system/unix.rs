//! Linux and macOS.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use crate::files::directory_of;

/// Creates a file that only its owner may read. It replaces none.
pub fn create_private(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path)
}

/// The same for a directory and its missing parents. One that exists stays as it is.
pub fn create_private_directory(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Gives the open `file` at `draft` the name `path` for good. It is locked before it has that name.
pub(crate) fn publish(file: &File, draft: &Path, path: &Path) -> io::Result<()> {
    file.lock()?;
    fs::rename(draft, path)?;
    File::open(directory_of(path))?.sync_all()
}

pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_fd().try_clone_to_owned().map(File::from)
}

/// Keeps other writers from a file, but no readers. It is on the file itself, and moves to each replacement.
pub struct Lock(File);

impl Lock {
    /// Nothing while another has it.
    pub(crate) fn try_take(path: &Path) -> io::Result<Option<Self>> {
        loop {
            let file = File::open(path)?;
            match file.try_lock() {
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Ok(None),
                Err(TryLockError::Error(error)) => return Err(error),
            }
            // The owner may have replaced the file between our open and our lock.
            let locked = file.metadata()?;
            let named = fs::metadata(path)?;
            if locked.dev() == named.dev() && locked.ino() == named.ino() {
                return Ok(Some(Self(file)));
            }
        }
    }

    /// The locked file, to read it.
    pub(crate) fn open(&self) -> io::Result<File> {
        self.0.try_clone()
    }

    /// `replacement` has been through [`publish`].
    pub(crate) fn follow(&mut self, replacement: File) {
        self.0 = replacement;
    }

    /// Gives up what [`publish`] took.
    pub(crate) fn release(published: File) {
        drop(Self(published));
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not be enough if another thread has just forked.
        let _ = self.0.unlock();
    }
}
