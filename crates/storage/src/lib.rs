//! What the eID-Server and the background systems share to keep data: databases and encryption at rest.
//!
//! This crate serves the other crates of eidwerk, and may change in any release.
#![doc(hidden)]

mod database;
pub mod postgres;
mod sealer;

pub use database::{BUSY_TIMEOUT, failed, open};
pub use sealer::Sealer;
