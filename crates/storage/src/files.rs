//! Files that are read up to a limit and replaced atomically.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Error, Failure, Result};

pub use crate::exclusive::{ExclusiveFile, lock_exclusively};
pub use crate::locked::LockedFile;
use crate::system;
pub use crate::system::{Lock, create_private, create_private_directory};

/// Reads a whole file of at most `limit` bytes.
pub fn read_file(path: &Path, limit: u64) -> Result<Secret> {
    read_limited(path, &File::open(path).map_err(failed(path))?, limit)
}

/// The same for standard input.
pub fn read_standard_input(limit: u64) -> Result<Secret> {
    let name = Path::new("standard input");
    read_limited(name, &system::standard_input().map_err(failed(name))?, limit)
}

/// The same for a file that is open already.
pub fn read_limited(path: &Path, file: &File, limit: u64) -> Result<Secret> {
    // Reserved at once, so that growing leaves no copy of a key behind. A pipe may have no size.
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    let mut bytes = Vec::with_capacity(size.min(limit) as usize + 1);
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed(path))?;
    if bytes.len() as u64 > limit {
        return Err(Failure::LimitExceeded.because(format!("{} is larger than {limit} bytes", path.display())));
    }
    Ok(Secret::new(bytes))
}

/// Gives `path` this content, readable by its owner only. After a crash the file is the old or the
/// new one, whole. The caller must be the only writer; on Unix the returned handle holds the file's lock.
pub fn replace(path: &Path, content: &[u8]) -> Result<File> {
    // One fixed name, so that what a crash leaves behind is cleared by the next write.
    let draft = hidden_beside(path, "new");
    let write = || {
        let _ = fs::remove_file(&draft);
        let mut file = create_private(&draft)?;
        file.write_all(content)?;
        file.sync_all()?;
        system::publish(&file, &draft, path)?;
        Ok(file)
    };
    write().map_err(|error| {
        let _ = fs::remove_file(&draft);
        failed(path)(error)
    })
}

/// The same, and the lock can be taken at once.
pub fn replace_and_release(path: &Path, content: &[u8]) -> Result<()> {
    replace(path, content).map(Lock::release)
}

/// Opens or creates an empty file that is there to be locked.
pub fn open_lock_file(path: &Path) -> io::Result<File> {
    // Windows does not lock a file that is open only for appending.
    File::options().create(true).write(true).truncate(false).open(path)
}

/// The absolute path without links. On Windows it has the usual form, which all programs take, if that is possible.
pub fn canonical(path: &Path) -> Result<PathBuf> {
    dunce::canonicalize(path).map_err(failed(path))
}

pub(crate) fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// `.NAME.extension`, in the same directory.
pub(crate) fn hidden_beside(path: &Path, extension: &str) -> PathBuf {
    directory_of(path).join(format!(".{}.{extension}", path.file_name().unwrap_or_default().display()))
}

/// Names the file in an I/O error.
pub fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Failure::StorageFailed.because(format!("{}: {error}", path.display()))
}
