//! Where eidwerk keeps data: files, databases, and encryption at rest.
//!
//! This crate serves the other crates of eidwerk, and may change in any release.
#![doc(hidden)]

#[cfg(feature = "databases")]
mod databases;
mod exclusive;
pub mod files;
mod keyring;
mod locked;
mod sealer;
mod system;

#[cfg(feature = "databases")]
pub use databases::*;
pub use keyring::Keyring;
pub use sealer::Sealer;
