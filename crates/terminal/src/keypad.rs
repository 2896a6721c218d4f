//! Readers that run PACE with a password from their own keypad (TR-03119, D.1 and D.2; PC/SC part 10).
//!
//! Such a reader keeps the channel to the card, so the host goes on with plain commands.

use eidwerk_eac::apdu::{Response, Status};
use eidwerk_eac::chat::Chat;
use eidwerk_eac::crypto::SystemRandom;
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::password::{Password, PasswordKind};
use eidwerk_eac::security_info::PaceInfo;
use eidwerk_eac::{Case, Error, Failure, Result};

use crate::Session;
use crate::pace::{self, Established, Passwords};
use crate::pcsc::control_code;

const GET_FEATURE_REQUEST: u32 = control_code(3400);
const MODIFY_PIN_DIRECT: u8 = 0x07;
const EXECUTE_PACE: u8 = 0x20;
const GET_CAPABILITIES: u8 = 1;
const ESTABLISH_CHANNEL: u8 = 2;
/// The capabilities PACE and eID, which A.4.2 demands together.
const CAPABLE: u8 = 0x40 | 0x20;

/// PC/SC's PIN_MODIFY, for RESET RETRY COUNTER with a new PIN.
const NEW_PIN: &[&[u8]] = &[
    // A minute for each entry; ASCII digits, which are all of the command's data.
    &[60, 60, 0x82, 0, 0, 0, 0],
    // Exactly six digits, entered twice, each time confirmed with the OK key.
    &[6, 6, 0x01, 0x02],
    // The reader's own two prompts, in German; no T=1 prologue.
    &[2, 0x07, 0x04, 0, 1, 2, 0, 0, 0],
    &[4, 0, 0, 0, 0x00, 0x2C, 0x02, 0x03],
];

/// A reader's control codes.
#[derive(Clone, Copy)]
pub struct Keypad {
    pace: u32,
    modify_pin: Option<u32>,
}

/// Where a password comes from.
#[derive(Clone)]
#[non_exhaustive]
pub enum Entry {
    /// At this computer.
    Typed(Passwords),
    /// At the reader, which runs PACE itself.
    Keypad(Keypad, PasswordKind),
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or_else(|| Error::malformed("the reader's answer is cut off"))
    }

    fn number(&mut self, width: usize) -> Result<usize> {
        Ok(self.take(width)?.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte)))
    }

    fn sized(&mut self, width: usize) -> Result<&'a [u8]> {
        let length = self.number(width)?;
        self.take(length)
    }
}

fn sized(bytes: &[u8]) -> Result<Vec<u8>> {
    let length =
        u16::try_from(bytes.len()).map_err(|_| Failure::LimitExceeded.because("a reader takes at most 65535 bytes"))?;
    Ok([&length.to_le_bytes(), bytes].concat())
}

impl Keypad {
    /// Nothing for a reader without one. Its driver may not know the question at all.
    pub fn of(session: &mut Session) -> Option<Self> {
        let features = session.control(GET_FEATURE_REQUEST, &[]).ok()?;
        let code = |feature| {
            features
                .chunks_exact(6)
                .find(|entry| entry[0] == feature)
                .map(|entry| u32::from_be_bytes([entry[2], entry[3], entry[4], entry[5]]))
        };
        let keypad = Self { pace: code(EXECUTE_PACE)?, modify_pin: code(MODIFY_PIN_DIRECT) };
        // Some readers put a length before the bit map, and some do not.
        let (0, capabilities) = keypad.execute(session, GET_CAPABILITIES, &[]).ok()? else { return None };
        (capabilities.last()? & CAPABLE == CAPABLE).then_some(keypad)
    }

    fn execute(self, session: &mut Session, function: u8, input: &[u8]) -> Result<(u32, Vec<u8>)> {
        let output = session.control(self.pace, &[&[function], &sized(input)?[..]].concat())?;
        let mut fields = Fields(&output);
        Ok((fields.number(4)? as u32, fields.sized(2).unwrap_or_default().to_vec()))
    }

    fn establish(
        self,
        session: &mut Session,
        kind: PasswordKind,
        chat: Option<Chat>,
        description: &[u8],
    ) -> Result<Established> {
        let chat = chat.map(Chat::encode).unwrap_or_default();
        let input = [&[kind as u8, chat.len() as u8], &chat[..], &[0], &sized(description)?[..]].concat();
        let (code, output) = self.execute(session, ESTABLISH_CHANNEL, &input)?;
        judge(code, kind)?;
        let mut fields = Fields(&output);
        fields.take(2)?;
        fields.sized(2)?;
        let mut authorities = Vec::new();
        let mut chip_id = Vec::new();
        if !chat.is_empty() {
            for name in [fields.sized(1)?, fields.sized(1)?].into_iter().filter(|name| !name.is_empty()) {
                authorities.push(Reference::from_bytes(name)?);
            }
            chip_id = fields.sized(2)?.to_vec();
        }
        Ok(Established { chip_id, authorities, mapped_chip: None })
    }

    /// Has the holder type a new PIN twice, in a channel that the old one opened.
    pub fn set_pin(self, session: &mut Session) -> Result<()> {
        let code =
            self.modify_pin.ok_or_else(|| Failure::CardUnsupported.because("this reader cannot change a PIN"))?;
        let response = Response::parse(&session.control(code, &NEW_PIN.concat())?)?;
        match response.status.0 {
            0x6400 | 0x6401 => Err(Failure::Cancelled.because("the entry at the reader was broken off")),
            0x6402 | 0x6403 => Err(Failure::InvalidInput.because("the two new PINs differ, or do not have six digits")),
            _ => response.success("setting the PIN").map(drop),
        }
    }
}

fn required_keypad(session: &mut Session) -> Result<Keypad> {
    Keypad::of(session)
        .ok_or_else(|| Failure::InvalidInput.because("this reader has no keypad; give the password here"))
}

/// [`pace::enter`] for a password that is typed at the reader. So is the CAN, if a suspended PIN needs it.
pub(crate) fn enter(
    session: &mut Session,
    info: PaceInfo,
    passwords: &Passwords,
    chat: Option<Chat>,
    description: &[u8],
) -> Result<Established> {
    let keypad = required_keypad(session)?;
    let kind = passwords.main.kind();
    let status = pace::select(session, info, kind, None)?;
    match status.tries() {
        _ if status == Status::DEACTIVATED => return Err(Failure::PinDeactivated.into()),
        Some(0) => return Err(Failure::PinBlocked.into()),
        // As with a typed PIN, the last try is spent only by one who asks for it.
        Some(1) if !session.is_mobile && passwords.can.is_none() => return Err(Failure::PinSuspended.into()),
        Some(1) if !session.is_mobile => drop(keypad.establish(session, PasswordKind::Can, None, &[])?),
        _ => {}
    }
    keypad.establish(session, kind, chat, description)
}

/// Replaces the PIN. The holder types the old one and the new one at the reader.
pub fn change_pin(session: &mut Session, old: &Passwords) -> Result<()> {
    let info = pace::generic(&session.card_access()?.1)?;
    enter(session, info, old, None, &[])?;
    required_keypad(session)?.set_pin(session)
}

/// The error codes of D.1.2.
fn judge(code: u32, kind: PasswordKind) -> Result<()> {
    let status = Status(code as u16);
    match code >> 16 {
        _ if code == 0 => Ok(()),
        0xF020 if code != 0xF020_0003 => Err(Failure::Cancelled.because("the entry at the reader was broken off")),
        0xF020 => Err(Failure::PinDeactivated.into()),
        0xF010 => Err(Case::CardLost.because("the reader has lost the card")),
        0xF006 if status != Status::OK => pace::judge(status.into(), kind).map(drop),
        0xF000..=0xF005 => Err(Failure::CardRefused.because(format!("PACE at the reader: {status}"))),
        _ => Err(Failure::CardRefused.because(format!("PACE at the reader: error {code:08X}"))),
    }
}

impl Entry {
    /// Which password it is.
    pub fn kind(&self) -> PasswordKind {
        match self {
            Self::Typed(passwords) => passwords.main.kind(),
            Self::Keypad(_, kind) => *kind,
        }
    }

    /// What the holder typed at this computer.
    pub fn typed(&self) -> Option<&Password> {
        if let Self::Typed(passwords) = self { Some(&passwords.main) } else { None }
    }

    /// Runs PACE. A reader with a display shows the rights, and the service that `description` names.
    pub fn open(
        &self,
        session: &mut Session,
        info: PaceInfo,
        chat: Option<Chat>,
        description: &[u8],
    ) -> Result<Established> {
        match self {
            Self::Typed(passwords) if passwords.main.is_at_keypad() => {
                enter(session, info, passwords, chat, description)
            }
            Self::Typed(passwords) => pace::enter(session, info, passwords, chat, &mut SystemRandom),
            Self::Keypad(keypad, kind) => keypad.establish(session, *kind, chat, description),
        }
    }
}
