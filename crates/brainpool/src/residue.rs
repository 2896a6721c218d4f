//! The portable path: Montgomery arithmetic in four 64-bit words, always fully reduced.

use std::marker::PhantomData;

use crypto_bigint::{Odd, U256};

use crate::field::Field;
use crate::words::{self, Mask, ONE, Words, ZERO, hex};

/// An odd number between 2²⁵⁵ and 2²⁵⁶.
pub(crate) trait Modulus: Copy {
    const VALUE: Words;
    /// 2⁵¹² modulo the value.
    const R_SQUARED: Words;
    /// −1 / value modulo 2⁶⁴. Each of Newton's steps doubles the number of right bits.
    const NEGATIVE_INVERSE: u64 = {
        let (mut inverse, mut step) = (1u64, 0);
        while step < 6 {
            inverse = inverse.wrapping_mul(2u64.wrapping_sub(Self::VALUE[0].wrapping_mul(inverse)));
            step += 1;
        }
        inverse.wrapping_neg()
    };
}

#[derive(Clone, Copy)]
pub(crate) struct Prime;

impl Modulus for Prime {
    const VALUE: Words = hex("A9FB57DBA1EEA9BC3E660A909D838D726E3BF623D52620282013481D1F6E5377");
    const R_SQUARED: Words = hex("4717AA21E5957FA8A1ECDACD6B1AC8075CCE4C26614D4F4D8CFEDF7BA6465B6C");
}

#[derive(Clone, Copy)]
pub(crate) struct Order;

impl Modulus for Order {
    const VALUE: Words = hex("A9FB57DBA1EEA9BC3E660A909D838D718C397AA3B561A6F7901E0E82974856A7");
    const R_SQUARED: Words = hex("0B25F1B9C32367629B7F25E76C815CB0F35D176A1134E4A0E1D8D8DE3312FCA6");
}

#[derive(Clone, Copy)]
pub(crate) struct Residue<M>(Words, PhantomData<M>);

pub(crate) type Coordinate = Residue<Prime>;

/// Adds `factor · a` to the start of `sum`, and returns the carry.
#[inline(always)]
fn add_product(sum: &mut [u64], a: &[u64], factor: u64) -> u64 {
    // Two unbroken chains of carries make fewer instructions than one step for each word.
    let (mut product, mut top, mut carry) = (ZERO, 0, false);
    for (word, a) in product.iter_mut().zip(a) {
        let (low, high) = a.carrying_mul(factor, 0);
        (*word, carry) = low.carrying_add(top, carry);
        top = high;
    }
    (top, carry) = (top.carrying_add(0, carry).0, false);
    for (sum, word) in sum.iter_mut().zip(product).take(a.len()) {
        (*sum, carry) = sum.carrying_add(word, carry);
    }
    top.carrying_add(0, carry).0
}

#[inline(always)]
fn wide_product(a: Words, b: Words) -> [u64; 8] {
    let mut wide = [0; 8];
    for i in 0..4 {
        wide[i + 4] = add_product(&mut wide[i..], &a, b[i]);
    }
    wide
}

#[inline(always)]
fn wide_square(a: Words) -> [u64; 8] {
    let mut wide = [0; 8];
    for i in 0..3 {
        wide[i + 4] = add_product(&mut wide[2 * i + 1..], &a[i + 1..], a[i]);
    }
    for i in (1..8).rev() {
        wide[i] = wide[i] << 1 | wide[i - 1] >> 63;
    }
    let (squares, mut carry) = (a.map(|word| word.carrying_mul(word, 0)), false);
    for (i, (low, high)) in squares.into_iter().enumerate() {
        (wide[2 * i], carry) = wide[2 * i].carrying_add(low, carry);
        (wide[2 * i + 1], carry) = wide[2 * i + 1].carrying_add(high, carry);
    }
    wide
}

impl<M: Modulus> Residue<M> {
    /// Takes any 256-bit number.
    pub(crate) fn new(value: Words) -> Self {
        Self::below_twice(value, false).mul(Self(M::R_SQUARED, PhantomData))
    }

    pub(crate) fn value(self) -> Words {
        self.mul(Self(ONE, PhantomData)).0
    }

    pub(crate) fn is_zero(self) -> bool {
        words::is_zero(self.0)
    }

    /// From a number of 257 bits that is less than twice the modulus.
    #[inline(always)]
    fn below_twice(low: Words, top: bool) -> Self {
        let (reduced, borrow) = words::sub(low, M::VALUE);
        Self(Mask::new(borrow & !top).pick(low, reduced), PhantomData)
    }

    /// Divides by 2²⁵⁶. The upper half must be less than the modulus.
    #[inline(always)]
    fn reduce(mut wide: [u64; 8]) -> Self {
        let mut carries = ZERO;
        for i in 0..4 {
            let factor = wide[i].wrapping_mul(M::NEGATIVE_INVERSE);
            let mut low = [wide[i], wide[i + 1], wide[i + 2], wide[i + 3]];
            carries[i] = add_product(&mut low, &M::VALUE, factor);
            wide[i..i + 4].copy_from_slice(&low);
        }
        let (sum, top) = words::add([wide[4], wide[5], wide[6], wide[7]], carries);
        Self::below_twice(sum, top)
    }
}

impl<M: Modulus> Field for Residue<M> {
    const LANES: usize = 1;
    const MODULUS: Words = M::VALUE;

    fn load(lane: impl Fn(usize) -> Words) -> Self {
        Self::new(lane(0))
    }

    fn store(self, mut lane: impl FnMut(usize, Words)) {
        lane(0, self.value());
    }

    fn mul(self, other: Self) -> Self {
        Self::reduce(wide_product(self.0, other.0))
    }

    fn square(self) -> Self {
        Self::reduce(wide_square(self.0))
    }

    fn mul_minus_square(self, other: Self, subtrahend: Self) -> Self {
        let (mut wide, mut borrow) = (wide_product(self.0, other.0), false);
        for (word, taken) in wide.iter_mut().zip(wide_square(subtrahend.0)) {
            (*word, borrow) = word.borrowing_sub(taken, borrow);
        }
        let (high, _) = words::add([wide[4], wide[5], wide[6], wide[7]], Mask::new(borrow).pick(M::VALUE, ZERO));
        wide[4..].copy_from_slice(&high);
        Self::reduce(wide)
    }

    /// By the constant-time algorithm of Bernstein and Yang, which is quicker than a power. Zero stays zero.
    fn invert(self) -> Self {
        let number = |words| U256::from_be_slice(&words::to_bytes(words));
        let modulus = Odd::new(number(M::VALUE)).expect_copied("a modulus is odd");
        let inverse = number(self.value()).invert_odd_mod(&modulus).unwrap_or(U256::ZERO);
        Self::new(words::from_bytes(&inverse.to_be_bytes().into()))
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let (sum, top) = words::add(self.0, other.0);
        Self::below_twice(sum, top)
    }

    #[inline(always)]
    fn sub<const BOUND: u64>(self, other: Self) -> Self {
        let (difference, borrow) = words::sub(self.0, other.0);
        Self(words::add(difference, Mask::new(borrow).pick(M::VALUE, ZERO)).0, PhantomData)
    }

    #[inline(always)]
    fn half(self) -> Self {
        let (even, top) = words::add(self.0, Mask::new(self.0[0] & 1 == 1).pick(M::VALUE, ZERO));
        Self(words::halve(even, top), PhantomData)
    }

    #[inline(always)]
    fn shrink(self) -> Self {
        self
    }

    #[inline(always)]
    fn pick(mask: Mask, set: Self, clear: Self) -> Self {
        Self(mask.pick(set.0, clear.0), PhantomData)
    }
}
