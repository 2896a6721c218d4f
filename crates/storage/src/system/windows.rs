//! Windows. There a lock keeps readers out too, and not every file system can replace an open file.

use std::fs::{self, File};
use std::io;
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsHandle;
use std::path::{Path, PathBuf};
use std::time::Duration;

use windows_sys::Win32::Foundation::{ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION, WIN32_ERROR};
use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_DELETE_ON_CLOSE;

pub use super::windows_private::{create_private, create_private_directory};
use crate::files::hidden_beside;

/// Together, how long a reader or a virus scanner may be in the way.
const ATTEMPTS: u32 = 100;
const PAUSE: Duration = Duration::from_millis(20);

fn is_among(error: &io::Error, codes: &[WIN32_ERROR]) -> bool {
    error.raw_os_error().is_some_and(|code| codes.contains(&code.cast_unsigned()))
}

fn retry_on<T>(passing: &[WIN32_ERROR], action: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for _ in 1..ATTEMPTS {
        match action() {
            Err(error) if is_among(&error, passing) => std::thread::sleep(PAUSE),
            outcome => return outcome,
        }
    }
    action()
}

/// Gives the open `file` at `draft` the name `path` for good.
pub(crate) fn publish(file: &File, draft: &Path, path: &Path) -> io::Result<()> {
    retry_on(&[ERROR_ACCESS_DENIED, ERROR_SHARING_VIOLATION], || fs::rename(draft, path))?;
    // This flushes the file's metadata too, which is the nearest there is to syncing its directory.
    file.sync_all()
}

pub(crate) fn standard_input() -> io::Result<File> {
    io::stdin().as_handle().try_clone_to_owned().map(File::from)
}

/// Keeps other writers from a file, but no readers. It is a file beside it that nobody else can open,
/// and that Windows removes with its handle.
pub struct Lock {
    path: PathBuf,
    _marker: File,
}

impl Lock {
    /// Nothing while another has it.
    pub(crate) fn try_take(path: &Path) -> io::Result<Option<Self>> {
        // Each name of the file must lead to the same marker.
        let path = fs::canonicalize(path)?;
        let mut options = File::options();
        options.write(true).create(true).share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
        // Access is denied while the last owner's marker is being removed.
        match retry_on(&[ERROR_ACCESS_DENIED], || options.open(hidden_beside(&path, "lock"))) {
            Ok(marker) => Ok(Some(Self { path, _marker: marker })),
            Err(error) if is_among(&error, &[ERROR_SHARING_VIOLATION]) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The locked file, to read it.
    pub(crate) fn open(&self) -> io::Result<File> {
        File::open(&self.path)
    }

    /// The marker covers the replacement already.
    pub(crate) fn follow(&mut self, _replacement: File) {}

    /// [`publish`] took no lock.
    pub(crate) fn release(_published: File) {}
}
