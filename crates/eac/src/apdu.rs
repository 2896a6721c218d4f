//! Commands and responses (ISO/IEC 7816-4, 5.1), short and extended.

use std::fmt;

use zeroize::Zeroize;

use crate::{Error, Failure, Result};

/// Carries one command to a card and brings its response back: a reader, or a virtual card.
pub trait Transport: Send {
    /// Sends one command APDU, and returns the response with its status word.
    fn exchange(&mut self, command: &[u8]) -> Result<Vec<u8>>;

    /// Talks to the reader itself, as PC/SC's SCardControl does. One without such functions answers nothing.
    fn control(&mut self, _code: u32, _input: &[u8]) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }
}

impl<T: Transport + ?Sized> Transport for &mut T {
    fn exchange(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        (**self).exchange(command)
    }

    fn control(&mut self, code: u32, input: &[u8]) -> Result<Vec<u8>> {
        (**self).control(code, input)
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn exchange(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        (**self).exchange(command)
    }

    fn control(&mut self, code: u32, input: &[u8]) -> Result<Vec<u8>> {
        (**self).control(code, input)
    }
}

/// Instruction bytes.
#[doc(hidden)]
pub mod ins {
    pub const DEACTIVATE: u8 = 0x04;
    pub const VERIFY: u8 = 0x20;
    pub const MANAGE_SECURITY_ENVIRONMENT: u8 = 0x22;
    pub const CHANGE_REFERENCE_DATA: u8 = 0x24;
    pub const PERFORM_SECURITY_OPERATION: u8 = 0x2A;
    pub const RESET_RETRY_COUNTER: u8 = 0x2C;
    pub const ACTIVATE: u8 = 0x44;
    pub const GENERATE_KEY_PAIR: u8 = 0x47;
    pub const EXTERNAL_AUTHENTICATE: u8 = 0x82;
    pub const GET_CHALLENGE: u8 = 0x84;
    pub const GENERAL_AUTHENTICATE: u8 = 0x86;
    pub const SELECT: u8 = 0xA4;
    pub const READ_BINARY: u8 = 0xB0;
    pub const WRITE_BINARY: u8 = 0xD0;
    pub const UPDATE_BINARY: u8 = 0xD6;
    pub const TERMINATE: u8 = 0xE6;
}

/// Bits of the class byte.
#[doc(hidden)]
pub mod cla {
    pub const SECURE_MESSAGING: u8 = 0x0C;
    pub const CHAINING: u8 = 0x10;
    pub const PROPRIETARY: u8 = 0x80;

    /// Whether a command of this class is under secure messaging.
    pub fn is_protected(class: u8) -> bool {
        class & !(PROPRIETARY | CHAINING) == SECURE_MESSAGING
    }
}

/// P1 and P2 of MANAGE SECURITY ENVIRONMENT (TR-03110-3, B.14).
#[doc(hidden)]
pub mod template {
    pub const PACE: u16 = 0xC1A4;
    pub const INTERNAL_AUTHENTICATION: u16 = 0x41A4;
    pub const KEY_AGREEMENT: u16 = 0x41A6;
    pub const EXTERNAL_AUTHENTICATION: u16 = 0x81A4;
    pub const VERIFICATION: u16 = 0x81B6;
}

/// The expected length that a short `00` stands for.
pub const SHORT_MAX: usize = 256;
/// The expected length that an extended `0000` stands for.
pub const EXTENDED_MAX: usize = 65536;

/// A command. Its data may be a PIN, so it is wiped and never printed.
#[derive(Clone, PartialEq, Eq)]
pub struct Command {
    /// The class byte.
    pub cla: u8,
    /// The instruction byte.
    pub ins: u8,
    /// P1 in the high byte, P2 in the low one.
    pub parameters: u16,
    /// The command's data field.
    pub data: Vec<u8>,
    /// How many bytes the response may have; 0 if Le is absent.
    pub expected: usize,
}

impl Command {
    /// Of class 00, without data, and expecting none.
    pub fn new(ins: u8, parameters: u16) -> Self {
        Self { cla: 0, ins, parameters, data: Vec::new(), expected: 0 }
    }

    /// Sets the data field.
    pub fn with_data(mut self, data: impl Into<Vec<u8>>) -> Self {
        self.data = data.into();
        self
    }

    /// Sets Ne, the most bytes of the response.
    pub fn expecting(mut self, expected: usize) -> Self {
        self.expected = expected;
        self
    }

    /// Adds bits to the class byte.
    pub fn with_class(mut self, bits: u8) -> Self {
        self.cla |= bits;
        self
    }

    /// CLA, INS, P1 and P2.
    pub fn header(&self) -> [u8; 4] {
        let [p1, p2] = self.parameters.to_be_bytes();
        [self.cla, self.ins, p1, p2]
    }

    /// Whether it needs extended length.
    pub fn is_extended(&self) -> bool {
        self.data.len() >= SHORT_MAX || self.expected > SHORT_MAX
    }

    /// Takes short and extended length.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let wrong_length = || Error::malformed("the length fields of an APDU do not fit its size");
        let [cla, ins, p1, p2, body @ ..] = bytes else {
            return Err(wrong_length());
        };
        let (width, body) = match body {
            [0, extended @ ..] if extended.len() >= 2 => (2, extended),
            short => (1, short),
        };
        let (data, le) = if body.len() <= width {
            (&[][..], body)
        } else {
            let (lc, rest) = body.split_at(width);
            let length = lc.iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
            rest.split_at_checked(length)
                .filter(|(data, le)| !data.is_empty() && (le.is_empty() || le.len() == width))
                .ok_or_else(wrong_length)?
        };
        Ok(Self::new(*ins, u16::from_be_bytes([*p1, *p2]))
            .with_class(*cla)
            .with_data(data)
            .expecting(expected_length(le).ok_or_else(wrong_length)?))
    }

    /// With extended length only where that is needed.
    pub fn encode(&self) -> Result<Vec<u8>> {
        if self.data.len() >= EXTENDED_MAX || self.expected > EXTENDED_MAX {
            return Err(Failure::LimitExceeded.because("an APDU carries at most 65535 bytes"));
        }
        let extended = self.is_extended();
        // The header and both lengths take at most nine bytes.
        let mut bytes = Vec::with_capacity(9 + self.data.len());
        bytes.extend(self.header());
        if extended {
            bytes.push(0);
        }
        if !self.data.is_empty() {
            bytes.extend(length_field(self.data.len(), extended));
            bytes.extend(&self.data);
        }
        if self.expected > 0 {
            bytes.extend(length_field(self.expected, extended));
        }
        Ok(bytes)
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        self.data.zeroize();
    }
}

/// The largest length wraps to zero, which is how Le writes it.
pub(crate) fn length_field(length: usize, extended: bool) -> impl Iterator<Item = u8> {
    (length as u16).to_be_bytes().into_iter().skip(usize::from(!extended))
}

pub(crate) fn expected_length(le: &[u8]) -> Option<usize> {
    Some(match *le {
        [] => 0,
        [0] => SHORT_MAX,
        [0, 0] => EXTENDED_MAX,
        [short] => usize::from(short),
        [high, low] => usize::from(u16::from_be_bytes([high, low])),
        _ => return None,
    })
}

/// A status word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(pub u16);

macro_rules! statuses {
    ($($name:ident $word:literal $meaning:literal)*) => {
        impl Status {
            $(#[doc = $meaning] pub const $name: Self = Self($word);)*

            /// In a few words, if it is known.
            pub fn meaning(self) -> Option<&'static str> {
                Some(match self.0 {
                    $($word => $meaning,)*
                    0x63C0..=0x63CF => "tries left",
                    _ => return None,
                })
            }
        }
    };
}

statuses! {
    OK 0x9000 "success"
    END_OF_FILE 0x6282 "end of file reached"
    DEACTIVATED 0x6283 "deactivated"
    FAILED 0x6300 "verification failed"
    MEMORY_FAILURE 0x6581 "memory failure"
    WRONG_LENGTH 0x6700 "wrong length"
    LAST_COMMAND_EXPECTED 0x6883 "last command of the chain expected"
    CHAINING_UNSUPPORTED 0x6884 "command chaining not supported"
    NOT_ALLOWED 0x6982 "security status not satisfied"
    BLOCKED 0x6983 "authentication method blocked"
    NOT_USABLE 0x6984 "reference data not usable"
    CONDITIONS_NOT_SATISFIED 0x6985 "conditions of use not satisfied"
    NO_CURRENT_FILE 0x6986 "no current file"
    SECURE_MESSAGING_MISSING 0x6987 "secure messaging objects missing"
    SECURE_MESSAGING_WRONG 0x6988 "secure messaging objects incorrect"
    WRONG_DATA 0x6A80 "incorrect data field"
    FILE_NOT_FOUND 0x6A82 "file not found"
    FILE_FULL 0x6A84 "not enough space in the file"
    WRONG_PARAMETERS 0x6A86 "incorrect P1 or P2"
    DATA_NOT_FOUND 0x6A88 "referenced data not found"
    WRONG_OFFSET 0x6B00 "offset outside the file"
    UNKNOWN_INSTRUCTION 0x6D00 "instruction not supported"
    UNKNOWN_CLASS 0x6E00 "class not supported"
    INTERNAL_ERROR 0x6F00 "no precise diagnosis"
}

impl Status {
    /// `63CX`.
    pub fn with_tries(tries: u8) -> Self {
        Self(0x63C0 | u16::from(tries & 0x0F))
    }

    /// The X of `63CX`.
    pub fn tries(self) -> Option<u8> {
        (self.0 & 0xFFF0 == 0x63C0).then_some(self.0 as u8 & 0x0F)
    }
}

/// A card answers data that it cannot use with `6A80`, and its own faults with `6F00`.
impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error.failure() {
            Failure::Internal => Self::INTERNAL_ERROR,
            Failure::StorageFailed => Self::MEMORY_FAILURE,
            _ => Self::WRONG_DATA,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04X} ({})", self.0, self.meaning().unwrap_or("unknown status"))
    }
}

impl fmt::Debug for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A response APDU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    /// What comes before the status word.
    pub data: Vec<u8>,
    /// SW1 and SW2.
    pub status: Status,
}

impl Response {
    /// Needs at least the status word.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let (data, status) =
            bytes.split_last_chunk().ok_or_else(|| Error::malformed("a response APDU has no status word"))?;
        Ok(Self { data: data.to_vec(), status: Status(u16::from_be_bytes(*status)) })
    }

    /// The data, and then the status word.
    pub fn encode(&self) -> Vec<u8> {
        [&self.data[..], &self.status.0.to_be_bytes()].concat()
    }

    /// The data of a successful response; otherwise an error that names the step.
    pub fn success(self, step: impl fmt::Display) -> Result<Vec<u8>> {
        match self.status {
            Status::OK => Ok(self.data),
            status => Err(Failure::CardRefused.because(format!("{step}: {status}"))),
        }
    }
}

impl From<Status> for Response {
    fn from(status: Status) -> Self {
        Self { data: Vec::new(), status }
    }
}

impl From<Vec<u8>> for Response {
    fn from(data: Vec<u8>) -> Self {
        Self { data, status: Status::OK }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_seven_cases_round_trip() {
        for length in [0, 1, 255, 256, 65535] {
            for expected in [0, 1, 255, 256, 257, 65535, 65536] {
                let command = Command::new(0xB0, 0x0102).with_data(vec![0; length]).expecting(expected);
                assert!(Command::parse(&command.encode().unwrap()).unwrap() == command);
            }
        }
    }

    #[test]
    fn encodes_as_iso_7816_4_does() {
        let read = |expected| hex::encode(Command::new(0xB0, 0x8100).expecting(expected).encode().unwrap());
        assert_eq!(read(256), "00b0810000");
        assert_eq!(read(65536), "00b08100000000");
    }

    #[test]
    fn inconsistent_lengths_are_refused() {
        for bytes in ["00B000", "00A4000C023F", "00A4000C023F000000", "00B000000000", "00B0000000000000"] {
            assert!(Command::parse(&hex::decode(bytes).unwrap()).is_err(), "{bytes}");
        }
    }
}
