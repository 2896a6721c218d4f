//! The file descriptors of the process, which all its listeners and the database share.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use eidwerk_eac::{Failure, Result};

use super::limits::Caller;

/// Enough for a login or a health check.
const FEW: u64 = 8;

static TAKEN: Mutex<Taken> = Mutex::new(Taken { total: 0, by_address: BTreeMap::new() });

struct Taken {
    total: u64,
    by_address: BTreeMap<Caller, u64>,
}

/// Raises the limit of open files as far as the system allows. Linux often starts a process with 1,024, and macOS with 256.
#[doc(hidden)]
pub fn raise_descriptor_limit() {
    if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
        tracing::warn!("cannot raise the limit of open files: {error}");
    }
}

#[cfg(unix)]
fn limit() -> Option<u64> {
    rlimit::Resource::NOFILE.get_soft().ok()
}

/// On Windows, only memory limits a process's sockets.
#[cfg(windows)]
fn limit() -> Option<u64> {
    None
}

fn taken() -> MutexGuard<'static, Taken> {
    TAKEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// An address gets a quarter. Once three quarters are gone, only those with few get more, and the last eighth
/// is left to the database and the files.
fn allows(limit: u64, total: u64, own: u64) -> bool {
    own < limit / 4 && (total < limit / 4 * 3 || (own < FEW && total < limit / 8 * 7))
}

/// One descriptor on an address's account, until it is dropped.
pub(super) struct Descriptor(Caller);

impl Descriptor {
    pub(super) fn take(address: Caller) -> Result<Self> {
        let limit = limit().unwrap_or(u64::MAX);
        let mut taken = taken();
        if !allows(limit, taken.total, taken.by_address.get(&address).copied().unwrap_or(0)) {
            return Err(Failure::RateExceeded.because(format!("an address has its share of {limit} open files")));
        }
        taken.total += 1;
        *taken.by_address.entry(address).or_default() += 1;
        Ok(Self(address))
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        let mut taken = taken();
        taken.total -= 1;
        if let Some(count @ 2..) = taken.by_address.remove(&self.0) {
            taken.by_address.insert(self.0, count - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn greedy_addresses_leave_room_for_a_newcomer_and_for_the_database() {
        let mut total = 0;
        let mut take_all = || {
            let own = (0..).take_while(|own| allows(1024, total + own, *own)).count() as u64;
            total += own;
            own
        };
        assert_eq!([take_all(), take_all(), take_all(), take_all()], [256, 256, 256, FEW]);
        while take_all() > 0 {}
        assert_eq!(total, 896);
    }
}
