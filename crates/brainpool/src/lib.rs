//! Arithmetic on brainpoolP256r1 (RFC 5639, 3.4). No branch and no address depends on a [`Scalar`],
//! or on a value computed from one. `docs/brainpool.md` has the method and its limits.
//!
//! This crate serves the other crates of eidwerk, and may change in any release.
#![doc(hidden)]

mod batch;
mod ecdsa;
mod exponent;
mod field;
#[cfg(target_arch = "x86_64")]
mod ifma;
mod jacobian;
mod point;
mod residue;
mod scalar;
mod table;
#[cfg(test)]
mod tests;
mod words;

pub use point::Point;
pub use scalar::{Path, Scalar};
pub use table::Table;
