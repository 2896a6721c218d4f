//! Running a server: changes without an outage, backups, proxies and floods.

mod backup;
mod cluster;
mod floods;
mod isolation;
mod keyring;
mod listeners;
mod outgoing;
mod reload;
mod shared_sessions;
mod trace;
mod visitor;
