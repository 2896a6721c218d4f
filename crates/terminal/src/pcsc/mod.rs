//! A card in a PC/SC reader. The system's library is loaded at run time, so building needs none.
#![allow(unsafe_code)]

mod system;

use std::ptr;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use eidwerk_eac::apdu::{EXTENDED_MAX, Transport};
use eidwerk_eac::{Case, Failure, Result};
use libloading::Library;

pub(crate) use self::system::control_code;
use self::system::{CONNECT, CONTROL, Dword, Handle, LIST_READERS, Letter, Long, STATUS};
use crate::extended_length;

const SCOPE_SYSTEM: Dword = 2;
const SHARE_SHARED: Dword = 2;
const PROTOCOL_T1: Dword = 2;
const LEAVE_CARD: Dword = 0;
const RESET_CARD: Dword = 1;
/// How often other programs may get to the card first.
const MAX_TURNS: usize = 1000;
const MAX_CONTROL: usize = 8192;
/// The letters of all readers' names.
const MAX_NAMES: usize = 16 * 1024;
const MAX_ATR: usize = 36;
/// SCARD_W_RESET_CARD.
const WAS_RESET: u32 = 0x8010_0068;
const NO_READERS: u32 = 0x8010_002E;
const INSUFFICIENT_BUFFER: u32 = 0x8010_0008;
const NOT_TRANSACTED: u32 = 0x8010_0016;

#[repr(C)]
struct IoRequest {
    protocol: Dword,
    length: Dword,
}

/// Calls a function of the library, given its name and its arguments with their C types.
macro_rules! call {
    ($library:expr, $name:tt($($value:expr => $type:ty),*)) => {
        // SAFETY: the types are those of winscard.h, and each pointer is to a live buffer of the
        // length that is passed with it.
        unsafe {
            match $library.get::<unsafe extern "system" fn($($type),*) -> Long>($name) {
                Ok(function) => Ok(function($($value),*) as u32),
                Err(error) => Err(Case::PcscMissing.because(error)),
            }
        }
    };
}

fn judge(code: u32) -> Result<()> {
    Err(match code {
        0 => return Ok(()),
        0x8010_001D | 0x8010_001E => Case::PcscStopped.because(system::STOPPED),
        0x8010_006A => Case::PcscDenied.because("the PC/SC service denies this user access"),
        0x8010_0009 | 0x8010_0017 | NO_READERS => Case::ReaderRemoved.because("the reader is gone"),
        0x8010_000C => Case::NoCard.because("there is no card in the reader"),
        0x8010_0069 => Case::CardLost.because("the card was taken out of the reader"),
        NOT_TRANSACTED | 0x8010_0066 | 0x8010_0067 => Case::CardLost.because("the card stopped answering"),
        0x8010_000B => Case::CardTaken.because("another program has the card to itself"),
        WAS_RESET => Case::CardTaken.because("another program reset the card"),
        0x8010_000F | 0x8010_0065 => Case::CardOfOtherKind.because("the card does not speak T=1"),
        other => Failure::CardUnavailable.because(format!("PC/SC error {other:08X}")),
    })
}

struct Context {
    library: Library,
    handle: Handle,
}

impl Context {
    fn new() -> Result<Self> {
        let library =
            system::load().map_err(|_| Case::PcscMissing.because(format!("{} is not installed", system::LIBRARY)))?;
        let mut handle = 0;
        judge(call!(library, "SCardEstablishContext"(
            SCOPE_SYSTEM => Dword, ptr::null() => *const u8, ptr::null() => *const u8, &mut handle => *mut Handle
        ))?)?;
        Ok(Self { library, handle })
    }

    fn readers(&self) -> Result<Vec<String>> {
        let mut names = vec![0; MAX_NAMES];
        let mut length = names.len() as Dword;
        let code = call!(self.library, LIST_READERS(
            self.handle => Handle, ptr::null() => *const Letter, names.as_mut_ptr() => *mut Letter,
            &mut length => *mut Dword
        ))?;
        match code {
            NO_READERS => return Ok(Vec::new()),
            code => judge(code)?,
        }
        names.truncate(length as usize);
        Ok(names.split(|&letter| letter == 0).filter(|name| !name.is_empty()).map(system::decode).collect())
    }

    /// A fault shows at the next command.
    fn ask_for_status(&self, card: Handle) {
        let mut names = vec![0; MAX_NAMES];
        let mut names_length = names.len() as Dword;
        let mut atr = [0; MAX_ATR];
        let mut atr_length = atr.len() as Dword;
        let mut state = 0;
        let mut protocol = 0;
        let _ = call!(self.library, STATUS(
            card => Handle, names.as_mut_ptr() => *mut Letter, &mut names_length => *mut Dword,
            &mut state => *mut Dword, &mut protocol => *mut Dword,
            atr.as_mut_ptr() => *mut u8, &mut atr_length => *mut Dword
        ));
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        let _ = call!(self.library, "SCardReleaseContext"(self.handle => Handle));
    }
}

/// The names of all readers.
pub fn readers() -> Result<Vec<String>> {
    Context::new()?.readers()
}

/// The card in one reader, kept from other programs until it is dropped, and then reset.
pub struct Reader {
    context: Arc<Context>,
    card: Handle,
    keep_alive: Option<KeepAlive>,
}

impl Reader {
    /// `name` is a reader's whole name, or a part that only one reader has.
    pub fn connect(name: &str) -> Result<Self> {
        let context = Context::new()?;
        let name = choose(name, &context.readers()?)?;
        let c_name = system::encode(&name);
        let mut card = 0;
        let mut protocol = 0;
        let code = call!(context.library, CONNECT(
            context.handle => Handle, c_name.as_ptr() => *const Letter, SHARE_SHARED => Dword, PROTOCOL_T1 => Dword,
            &mut card => *mut Handle, &mut protocol => *mut Dword
        ))?;
        judge(code).map_err(|error| error.within(&name))?;
        let mut reader = Self { context: Arc::new(context), card, keep_alive: None };
        reader.await_turn()?;
        reader.keep_alive = system::KEEP_ALIVE.map(|interval| KeepAlive::start(&reader, interval)).transpose()?;
        Ok(reader)
    }

    fn await_turn(&self) -> Result<()> {
        let library = &self.context.library;
        let mut protocol = 0;
        for _ in 0..MAX_TURNS {
            let began = call!(library, "SCardBeginTransaction"(self.card => Handle))?;
            // Another program has just finished with the card, and we have no state to lose yet.
            if began != WAS_RESET {
                judge(began)?;
            }
            if began == WAS_RESET || system::HIDES_EARLY_RESET {
                judge(call!(library, "SCardReconnect"(
                    self.card => Handle, SHARE_SHARED => Dword, PROTOCOL_T1 => Dword, LEAVE_CARD => Dword,
                    &mut protocol => *mut Dword
                ))?)?;
            }
            if began != WAS_RESET {
                return Ok(());
            }
        }
        judge(WAS_RESET)
    }
}

/// Asks for the card's status again and again, which counts as use of the transaction and sends the card nothing.
struct KeepAlive {
    stop: Sender<()>,
    thread: JoinHandle<()>,
}

impl KeepAlive {
    fn start(reader: &Reader, interval: Duration) -> Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let context = reader.context.clone();
        let card = reader.card;
        let thread = thread::Builder::new().spawn(move || {
            while stopped.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                context.ask_for_status(card);
            }
        });
        Ok(Self { stop, thread: thread.map_err(|error| Failure::Internal.because(error))? })
    }

    fn stop(self) {
        drop(self.stop);
        let _ = self.thread.join();
    }
}

#[doc(hidden)]
pub fn choose(wanted: &str, readers: &[String]) -> Result<String> {
    let exact = readers.iter().find(|name| *name == wanted);
    let similar: Vec<_> = readers.iter().filter(|name| name.to_lowercase().contains(&wanted.to_lowercase())).collect();
    match (exact, &similar[..]) {
        (Some(name), _) | (None, &[name]) => Ok(name.clone()),
        (None, []) => Err(Case::ReaderUnknown.because(format!("no reader is named {wanted:?}; there are {readers:?}"))),
        (None, several) => Err(Failure::InvalidInput.because(format!("{wanted:?} fits several readers: {several:?}"))),
    }
}

impl Reader {
    /// PC/SC's code, and the response.
    fn transmit(&self, command: &[u8]) -> Result<(u32, Vec<u8>)> {
        let request = IoRequest { protocol: PROTOCOL_T1, length: size_of::<IoRequest>() as Dword };
        let mut response = vec![0u8; EXTENDED_MAX + 2];
        let mut length = response.len() as Dword;
        let code = call!(self.context.library, "SCardTransmit"(
            self.card => Handle, &request => *const IoRequest, command.as_ptr() => *const u8, command.len() as Dword => Dword,
            ptr::null_mut() => *mut IoRequest, response.as_mut_ptr() => *mut u8, &mut length => *mut Dword
        ))?;
        response.truncate(length as usize);
        Ok((code, response))
    }

    /// Selects the master file, which ends any session.
    fn is_card_answering(&self) -> bool {
        self.transmit(&[0x00, 0xA4, 0x00, 0x0C]).is_ok_and(|(code, response)| code == 0 && response.len() >= 2)
    }
}

impl Transport for Reader {
    fn exchange(&mut self, command: &[u8]) -> Result<Vec<u8>> {
        let (code, response) = self.transmit(command)?;
        // Drivers report a command that is too long for the reader as they report a lost card.
        if matches!(code, INSUFFICIENT_BUFFER | NOT_TRANSACTED)
            && extended_length::is_extended(command)
            && self.is_card_answering()
        {
            return Err(extended_length::not_carried(command));
        }
        judge(code)?;
        if response.len() < 2 {
            return Err(Case::CardLost.because("the card stopped answering"));
        }
        Ok(response)
    }

    fn control(&mut self, code: u32, input: &[u8]) -> Result<Vec<u8>> {
        let mut output = vec![0u8; MAX_CONTROL];
        let mut length = 0;
        judge(call!(self.context.library, CONTROL(
            self.card => Handle, code as Dword => Dword, input.as_ptr() => *const u8, input.len() as Dword => Dword,
            output.as_mut_ptr() => *mut u8, output.len() as Dword => Dword, &mut length => *mut Dword
        ))?)?;
        output.truncate(length as usize);
        Ok(output)
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if let Some(keep_alive) = self.keep_alive.take() {
            keep_alive.stop();
        }
        // The reset leaves no open session for the next program. Done by SCardDisconnect, it could hit that program.
        let _ = call!(self.context.library, "SCardEndTransaction"(self.card => Handle, RESET_CARD => Dword));
        let _ = call!(self.context.library, "SCardDisconnect"(self.card => Handle, LEAVE_CARD => Dword));
    }
}
