//! Converts a file of points, in constant memory and on several threads.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Seek, SeekFrom, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use eidwerk_authority::conversion::{Converter, POINT_SIZE};
use eidwerk_authority::revocation::Identifier;
use eidwerk_eac::{Error, Failure, Result};
use eidwerk_storage::files::failed;

/// Entries that a thread takes at a time.
const CHUNK: usize = 2048;

/// Returns the number of entries. `output` appears only once it is whole; `progress` is told each step's entries.
pub fn convert_file(
    converter: &Converter,
    input: &Path,
    output: &Path,
    threads: NonZeroUsize,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<u64> {
    let source = Source { file: File::open(input).map_err(failed(input))?, taken: 0, fault: None };
    if input.canonicalize().is_ok_and(|input| output.canonicalize().is_ok_and(|output| input == output)) {
        return Err(Failure::InvalidInput.because("the output would replace the input"));
    }
    let source = Mutex::new(source);
    let draft = Draft::create(output)?;
    let source_now = || source.lock().unwrap_or_else(PoisonError::into_inner);
    let work = || loop {
        let Some((before, chunk)) = source_now().take(input) else { return };
        let tokens: Vec<_> = chunk.chunks(POINT_SIZE).collect();
        let identifiers = converter.convert(&tokens, before).map_err(|error| error.within(input.display()));
        match identifiers.and_then(|identifiers| draft.write(before, &identifiers)) {
            Ok(()) => progress(tokens.len() as u64),
            Err(error) => source_now().fail(before, error),
        }
    };
    std::thread::scope(|scope| {
        // If the system has no more threads to give, the others do the work.
        (1..threads.get()).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
        work();
    });
    match source.into_inner().unwrap_or_else(PoisonError::into_inner) {
        Source { fault: Some((_, error)), .. } => Err(error),
        Source { taken, .. } => draft.finish().map(|()| taken),
    }
}

struct Source {
    file: File,
    taken: u64,
    /// The one nearest the start, so that the report does not depend on the threads' timing.
    fault: Option<(u64, Error)>,
}

impl Source {
    /// The next chunk, with the number of entries before it.
    fn take(&mut self, path: &Path) -> Option<(u64, Vec<u8>)> {
        let before = self.taken;
        let mut chunk = Vec::with_capacity(CHUNK * POINT_SIZE);
        if self.fault.is_none()
            && let Err(error) = (&self.file).take((CHUNK * POINT_SIZE) as u64).read_to_end(&mut chunk)
        {
            self.fail(before, failed(path)(error));
        }
        self.taken += chunk.len().div_ceil(POINT_SIZE) as u64;
        (self.fault.is_none() && !chunk.is_empty()).then_some((before, chunk))
    }

    fn fail(&mut self, position: u64, error: Error) {
        if self.fault.as_ref().is_none_or(|(earlier, _)| position < *earlier) {
            self.fault = Some((position, error));
        }
    }
}

/// The output under a name that says it is not whole. Unless it is finished, it is removed.
struct Draft {
    file: Mutex<File>,
    path: PathBuf,
    target: Option<PathBuf>,
}

impl Draft {
    fn create(output: &Path) -> Result<Self> {
        // Renaming must replace neither a symbolic link nor a device.
        let target = output.canonicalize().unwrap_or_else(|_| output.to_owned());
        if output.exists() && !target.is_file() {
            return Err(Failure::InvalidInput.because(format!("{} is not a regular file", output.display())));
        }
        let path = target.with_added_extension("partial");
        let file = File::options().write(true).create(true).truncate(false).open(&path).map_err(failed(output))?;
        match file.try_lock() {
            Ok(()) => file.set_len(0).map_err(failed(&path))?,
            Err(TryLockError::Error(error)) => return Err(failed(&path)(error)),
            Err(TryLockError::WouldBlock) => {
                return Err(Failure::StorageFailed.because(format!("another process writes {}", output.display())));
            }
        }
        Ok(Self { file: Mutex::new(file), path, target: Some(target) })
    }

    fn file(&self) -> MutexGuard<'_, File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, before: u64, identifiers: &[Identifier]) -> Result<()> {
        let offset = before * size_of::<Identifier>() as u64;
        let mut file = self.file();
        file.seek(SeekFrom::Start(offset)).map_err(failed(&self.path))?;
        file.write_all(identifiers.as_flattened()).map_err(failed(&self.path))
    }

    fn finish(mut self) -> Result<()> {
        if let Some(target) = &self.target {
            self.file().sync_all().and_then(|()| fs::rename(&self.path, target)).map_err(failed(target))?;
        }
        self.target = None;
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.target.is_some() {
            let _ = fs::remove_file(&self.path);
        }
    }
}
