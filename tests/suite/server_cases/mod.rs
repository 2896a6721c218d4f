//! BSI's test cases for eID-Servers (TR-03130-4, modules A, B and C), as tests of our own.
//!
//! Each names its cases; `docs/conformance-server.md` lists them all.

mod bench;
mod cards;
mod irregular;
mod late_challenge;
mod regular;
mod saml;
mod script;
mod soap;
mod tls;
