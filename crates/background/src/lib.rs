//! The state's background systems (BSI TR-03127, chapters 5 to 7), as running services.
//!
//! [`Background`] is their directory: one file of keys, and a database for each party, so that none
//! holds what only another may know. Several processes may use it at once.

// The groups are layers: a module imports only from the groups before its own.

#[doc(hidden)]
pub mod conversion;
mod database;
mod keys;

mod revocation;

#[doc(hidden)]
pub mod ca;
mod registers;

#[doc(hidden)]
pub mod pages;

pub mod issuing;

pub mod admin;

mod routes;

mod background;

#[doc(hidden)]
pub mod central;
#[doc(hidden)]
pub mod smart_eid;

/// The amendment service at the authority's counter (TR-03127, 7.1).
pub mod amendment {
    pub use crate::issuing::counter::Amendment;
}

pub use background::Background;
#[doc(hidden)]
pub use eidwerk_storage::files::LockedFile;
pub use keys::TerminalRole;
#[doc(hidden)]
pub use keys::is_counter_terminal;
#[doc(hidden)]
pub use routes::{CRL_PATH, SERVICE_PATH, service_path};
