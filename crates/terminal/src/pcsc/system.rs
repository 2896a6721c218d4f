//! PC/SC's names, types and habits on each operating system.

use std::time::Duration;

use libloading::Library;

pub(crate) use self::native::*;

/// pcsc-lite, on Linux and other Unix systems.
#[cfg(not(any(windows, target_os = "macos")))]
mod native {
    pub(crate) use super::unix::*;

    pub(crate) type Dword = std::ffi::c_ulong;
    pub(crate) type Long = std::ffi::c_long;
    pub(crate) type Handle = std::ffi::c_long;

    pub(crate) const LIBRARY: &str = "libpcsclite.so.1";
    pub(crate) const CONTROL: &str = "SCardControl";
    pub(crate) const STOPPED: &str = "the PC/SC service (pcscd) is not running";
    /// A reset while we connected is not reported, but undoes the choice of protocol.
    pub(crate) const HIDES_EARLY_RESET: bool = true;
}

/// Its structures are packed, which changes nothing for the one that we pass.
#[cfg(target_os = "macos")]
mod native {
    pub(crate) use super::unix::*;

    pub(crate) type Dword = u32;
    pub(crate) type Long = i32;
    pub(crate) type Handle = i32;

    pub(crate) const LIBRARY: &str = "/System/Library/Frameworks/PCSC.framework/PCSC";
    /// The plain name is that of an older function with other arguments.
    pub(crate) const CONTROL: &str = "SCardControl132";
    pub(crate) const STOPPED: &str = "the PC/SC service is not running";
    pub(crate) const HIDES_EARLY_RESET: bool = false;
}

/// What pcsc-lite and macOS have in common.
#[cfg(not(windows))]
mod unix {
    use super::{Duration, LIBRARY, Library};

    pub(crate) type Letter = u8;

    pub(crate) const LIST_READERS: &str = "SCardListReaders";
    pub(crate) const CONNECT: &str = "SCardConnect";
    pub(crate) const STATUS: &str = "SCardStatus";
    /// A transaction may be idle for ever.
    pub(crate) const KEEP_ALIVE: Option<Duration> = None;

    /// SCARD_CTL_CODE.
    pub(crate) const fn control_code(function: u32) -> u32 {
        0x4200_0000 + function
    }

    pub(crate) fn load() -> Result<Library, libloading::Error> {
        // SAFETY: the PC/SC library has no initialisation that depends on its caller.
        unsafe { Library::new(LIBRARY) }
    }

    pub(crate) fn decode(name: &[Letter]) -> String {
        String::from_utf8_lossy(name).into_owned()
    }

    /// With a zero at its end.
    pub(crate) fn encode(name: &str) -> Vec<Letter> {
        name.bytes().chain([0]).collect()
    }
}

#[cfg(windows)]
mod native {
    use libloading::os::windows;

    use super::{Duration, Library};

    pub(crate) type Dword = u32;
    pub(crate) type Long = i32;
    pub(crate) type Handle = usize;
    /// UTF-16, for the functions that end in W. Those that end in A have names in the user's code page.
    pub(crate) type Letter = u16;

    pub(crate) const LIBRARY: &str = "winscard.dll";
    pub(crate) const LIST_READERS: &str = "SCardListReadersW";
    pub(crate) const CONNECT: &str = "SCardConnectW";
    pub(crate) const STATUS: &str = "SCardStatusW";
    pub(crate) const CONTROL: &str = "SCardControl";
    pub(crate) const STOPPED: &str =
        "the Smart Card service is not running; Windows starts it when a reader is plugged in";
    pub(crate) const HIDES_EARLY_RESET: bool = false;
    /// Windows resets a card whose transaction is idle for five seconds, as it is while the holder types.
    pub(crate) const KEEP_ALIVE: Option<Duration> = Some(Duration::from_secs(2));

    /// SCARD_CTL_CODE.
    pub(crate) const fn control_code(function: u32) -> u32 {
        const FILE_DEVICE_SMARTCARD: u32 = 0x31;
        FILE_DEVICE_SMARTCARD << 16 | function << 2
    }

    /// Only from the system's directory: a file of that name beside the program must not get the card.
    pub(crate) fn load() -> Result<Library, libloading::Error> {
        // SAFETY: the PC/SC library has no initialisation that depends on its caller.
        unsafe { windows::Library::load_with_flags(LIBRARY, windows::LOAD_LIBRARY_SEARCH_SYSTEM32) }.map(Library::from)
    }

    pub(crate) fn decode(name: &[Letter]) -> String {
        String::from_utf16_lossy(name)
    }

    /// With a zero at its end.
    pub(crate) fn encode(name: &str) -> Vec<Letter> {
        name.encode_utf16().chain([0]).collect()
    }
}
