//! A public key that many key agreements share, as the cards of one generation share theirs.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering};

use eidwerk_brainpool::Table;

use super::{Point, PrivateKey, Secret, tuned};
use crate::Result;

/// A table costs about as much as it saves in six agreements.
const USES_WITHOUT_TABLE: u8 = 6;

/// On brainpoolP256r1, it gets a table of its multiples once it has proved to be common.
pub struct RecurringKey {
    point: Point,
    uses: AtomicU8,
    table: OnceLock<Option<Table>>,
}

impl RecurringKey {
    pub(crate) fn new(point: Point) -> Self {
        Self { point, uses: AtomicU8::new(0), table: OnceLock::new() }
    }

    /// The same as [`PrivateKey::agree`].
    pub fn agree_with(&self, key: &PrivateKey) -> Result<Secret> {
        match self.note_use().zip(key.tuned()) {
            Some((table, scalar)) => Ok(Secret::new(scalar.times_table(table).x())),
            None => key.agree(&self.point),
        }
    }

    fn note_use(&self) -> Option<&Table> {
        if self.table.get().is_none() && self.uses.fetch_add(1, Ordering::Relaxed) < USES_WITHOUT_TABLE {
            return None;
        }
        self.table.get_or_init(|| tuned::point(&self.point).as_ref().map(Table::new)).as_ref()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Curve;

    #[test]
    fn the_secret_is_the_same_before_and_after_a_table_is_made() {
        let key = |curve, byte| PrivateKey::from_bytes(curve, &[byte; 24]).unwrap();
        for curve in Curve::all().filter(|curve| curve.size() >= 32) {
            let chip = key(curve, 99);
            let recurring = RecurringKey::new(chip.public().unwrap());
            for uses in 1..=USES_WITHOUT_TABLE + 2 {
                let terminal = key(curve, uses);
                let expected = chip.agree(&terminal.public().unwrap()).unwrap();
                assert_eq!(recurring.agree_with(&terminal).unwrap().expose(), expected.expose());
                let has_table = matches!(recurring.table.get(), Some(Some(_)));
                assert_eq!(has_table, curve == Curve::BRAINPOOL_P256 && uses > USES_WITHOUT_TABLE);
            }
            for other in Curve::all().filter(|other| *other != curve && other.size() >= 32) {
                assert!(recurring.agree_with(&key(other, 1)).is_err());
            }
        }
    }
}
