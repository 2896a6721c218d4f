//! Multiples of a point that is used often, from a table of 32 KiB and with no doubling.

use std::sync::LazyLock;

use crate::Point;
use crate::batch::odd_multiples;
use crate::jacobian::{Affine, Jacobian, normalize};
use crate::residue::Coordinate;
use crate::scalar::{Digits, MULTIPLES, WINDOWS};
use crate::words::ZERO;

pub(crate) static GENERATOR: LazyLock<Table> = LazyLock::new(|| Table::new(&Point::GENERATOR));

/// The odd multiples of P, 16P, 256P and so on.
pub struct Table(Vec<Affine<Coordinate>>);

impl Table {
    /// For a public point: the table is not wiped.
    pub fn new(point: &Point) -> Self {
        let first = Affine::load(std::slice::from_ref(point)).jacobian();
        let bases = std::iter::successors(Some(first), |base| Some((0..4).fold(*base, |base, _| base.double())));
        Self(odd_multiples(&normalize(&bases.take(WINDOWS).collect::<Vec<_>>())))
    }

    pub(crate) fn multiply(&self, digits: &Digits) -> Jacobian<Coordinate> {
        let zero = Coordinate::new(ZERO);
        let term = |window| digits.look_up(window, &self.0[window * MULTIPLES..][..MULTIPLES], zero);
        // From the top, so that the sums are those for which `Digits` rules out equal points.
        (0..WINDOWS - 1).rev().fold(term(WINDOWS - 1).jacobian(), |sum, window| sum.add(&term(window)))
    }
}
