//! The primitives of TR-03110-3 annex A and TR-03111. OpenSSL computes all but AES and brainpoolP256r1.

#[doc(hidden)]
pub mod aes;
mod cipher;
mod curve;
mod hash;
mod key;
mod random;
mod recurring;
mod secret;
mod tuned;

pub use cipher::{Cipher, SessionKeys};
pub(crate) use cipher::{append_padding, pad, unpad};
pub use curve::{Curve, Point};
pub use hash::Hash;
pub use key::{PrivateKey, Signer, der_signature};
pub use random::{Random, SystemRandom};
#[doc(hidden)]
pub use recurring::RecurringKey;
pub use secret::{Secret, equal};
