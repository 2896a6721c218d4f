//! ECDSA with plain signatures, `r ‖ s` (TR-03111, 4.2.1 and 5.2.1).

use crate::exponent::Exponent;
use crate::field::Field;
use crate::jacobian::{Affine, normalize};
use crate::residue::Coordinate;
use crate::{Point, Scalar, batch, table, words};

/// The leftmost 256 bits of a hash.
fn truncated(digest: &[u8]) -> Exponent {
    let length = digest.len().min(32);
    let mut bytes = [0; 32];
    bytes[32 - length..].copy_from_slice(&digest[..length]);
    Exponent::new(words::from_bytes(&bytes))
}

impl Scalar {
    /// Signs a hash. The nonce must be uniformly random and secret; `None` asks for another.
    pub fn sign(&self, digest: &[u8], nonce: Self) -> Option<[u8; 64]> {
        let r = Exponent::new(nonce.times_generator().x);
        let s = Exponent::new(nonce.0).invert().mul(r.mul(Exponent::new(self.0)).add(truncated(digest)));
        let mut signature = [0; 64];
        signature.copy_from_slice([r, s].map(|half| words::to_bytes(half.value())).as_flattened());
        (!r.is_zero() & !s.is_zero()).then_some(signature)
    }
}

impl Point {
    /// Checks a signature over a hash. All inputs are public, so this may branch on them.
    pub fn verifies(&self, digest: &[u8], signature: &[u8]) -> bool {
        self.verify(digest, signature).unwrap_or(false)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Option<bool> {
        let ([r, s], []) = signature.as_chunks() else { return None };
        let r = Exponent::new(Scalar::parse(r)?.0);
        let s = Exponent::new(Scalar::parse(s)?.0);
        let inverse = s.invert();
        let multiples = batch::odd_multiples(&[Affine::<Coordinate>::load(std::slice::from_ref(self))]);
        let mut sum = batch::multiply(&Scalar::new(r.mul(inverse).value())?.digits(), &multiples);
        if let Some(factor) = Scalar::new(truncated(digest).mul(inverse).value()) {
            let term = normalize(&[table::GENERATOR.multiply(&factor.digits())])[0];
            sum = sum.add_any(&term)?;
        }
        Some(Exponent::new(Self::from_jacobian(sum).x).sub::<1>(r).is_zero())
    }
}
