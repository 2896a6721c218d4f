//! What each operating system does in its own way with files: who may read them, locks, and renaming.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod native;
#[cfg(windows)]
mod windows_private;

pub use native::{Lock, create_private, create_private_directory};
pub(crate) use native::{publish, standard_input};
