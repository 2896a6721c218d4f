use zeroize::{Zeroize, Zeroizing};

use crate::field::Field;
use crate::jacobian::Affine;
use crate::residue::{Coordinate, Modulus, Order};
use crate::words::{self, Mask, Words};
use crate::{Point, Table, batch, table};

pub(crate) const WINDOWS: usize = 64;
/// The odd numbers from 1 to 15.
pub(crate) const MULTIPLES: usize = 8;

/// Which instructions a batch uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path {
    /// AVX-512 IFMA if the processor has it.
    Fastest,
    Portable,
}

impl Path {
    /// `"avx512-ifma"` or `"portable"`, for this processor.
    pub fn name(self) -> &'static str {
        #[cfg(target_arch = "x86_64")]
        if self == Self::Fastest && crate::ifma::is_available() {
            return "avx512-ifma";
        }
        "portable"
    }
}

/// A secret number from 1 to n − 1.
pub struct Scalar(pub(crate) Words);

impl Scalar {
    /// From big-endian bytes; `None` if the number is out of range.
    pub fn parse(bytes: &[u8; 32]) -> Option<Self> {
        Self::new(words::from_bytes(bytes))
    }

    /// Big-endian.
    pub fn encode(&self) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(words::to_bytes(self.0))
    }

    pub(crate) fn new(value: Words) -> Option<Self> {
        (words::is_below(value, Order::VALUE) & !words::is_zero(value)).then_some(Self(value))
    }

    pub fn times_generator(&self) -> Point {
        self.times_table(&table::GENERATOR)
    }

    /// The product with the table's point.
    pub fn times_table(&self, table: &Table) -> Point {
        Point::from_jacobian(table.multiply(&self.digits()))
    }

    pub fn times(&self, point: &Point) -> Point {
        self.times_each(std::slice::from_ref(point), Path::Portable).swap_remove(0)
    }

    /// The products, in the order of the points.
    pub fn times_each(&self, points: &[Point], path: Path) -> Vec<Point> {
        let digits = self.digits();
        match path {
            #[cfg(target_arch = "x86_64")]
            Path::Fastest => crate::ifma::multiply_each(&digits, points),
            _ => None,
        }
        .unwrap_or_else(|| batch::multiply_each::<Coordinate>(&digits, points))
    }

    pub(crate) fn digits(&self) -> Digits {
        // The order is odd, so one of k and n − k is too.
        let negated = Mask::new(self.0[0] & 1 == 0);
        let odd = negated.pick(words::sub(Order::VALUE, self.0).0, self.0);
        Digits { nibbles: words::halve(odd, true), negated }
    }
}

impl Drop for Scalar {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

/// An odd k as 64 odd digits from −15 to 15 in base 16. A nibble m stands for 2m − 15.
///
/// No addition meets equal or opposite points. Before the last digit d the sums are far below n. At d it would
/// take k = n + 2d; as n is 7 modulo 32, that forces d = 9, and so k > n.
pub(crate) struct Digits {
    nibbles: Words,
    negated: Mask,
}

impl Digits {
    /// One digit times a point, given the point's odd multiples. It reads all of them.
    #[inline(always)]
    pub(crate) fn look_up<F: Field>(&self, window: usize, multiples: &[Affine<F>], zero: F) -> Affine<F> {
        let nibble = words::nibble(&self.nibbles, window) as u64;
        let negative = Mask::new(nibble < 8);
        let wanted = (nibble ^ negative.0) & 7;
        let Affine { mut x, mut y } = multiples[0];
        for (index, multiple) in multiples.iter().enumerate().skip(1) {
            let mask = Mask::new(index as u64 == wanted);
            x = F::pick(mask, multiple.x, x);
            y = F::pick(mask, multiple.y, y);
        }
        Affine { x, y: F::pick(Mask(negative.0 ^ self.negated.0), zero.sub::<2>(y), y) }
    }
}

impl Drop for Digits {
    fn drop(&mut self) {
        self.nibbles.zeroize();
        self.negated.0.zeroize();
    }
}
