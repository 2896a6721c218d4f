//! Secure messaging (TR-03110-3, annex F).

use serde::{Deserialize, Serialize};

use crate::apdu::{self, Command, EXTENDED_MAX, Response, SHORT_MAX, Status, cla};
use crate::crypto::{Cipher, Secret, SessionKeys, append_padding, equal, pad, unpad};
use crate::tlv::{self, Reader, Tlv};
use crate::{Error, Failure, Result};

const TLV_CRYPTOGRAM: u32 = 0x85;
const CRYPTOGRAM: u32 = 0x87;
const EXPECTED_LENGTH: u32 = 0x97;
const STATUS: u32 = 0x99;
const CHECKSUM: u32 = 0x8E;
const PADDING_INDICATOR: u8 = 0x01;

/// One end of a secure channel. After its first error it refuses everything (F.6).
#[derive(Serialize, Deserialize)]
pub struct Channel {
    keys: Option<SessionKeys>,
    counter: u64,
}

/// The keys and counter for one message.
struct Step<'a> {
    keys: &'a SessionKeys,
    counter: [u8; 16],
}

impl Channel {
    pub fn new(keys: SessionKeys) -> Self {
        Self::starting_at(keys, 0)
    }

    pub(crate) fn starting_at(keys: SessionKeys, counter: u64) -> Self {
        Self { keys: Some(keys), counter }
    }

    fn step(&self, ahead: u64) -> Result<Step<'_>> {
        let keys = self.keys.as_ref();
        let keys = keys.ok_or_else(|| Failure::SecureMessagingFailed.because("the channel has ended"))?;
        Ok(Step { keys, counter: u128::from(self.counter.wrapping_add(ahead)).to_be_bytes() })
    }

    fn advance<T, E>(&mut self, outcome: Result<T, E>, messages: u64) -> Result<T, E> {
        self.counter = self.counter.wrapping_add(messages);
        if outcome.is_err() {
            self.keys = None;
        }
        outcome
    }

    /// Terminal: protects the command that follows `pending` unanswered ones. A remote terminal
    /// sends several at once (TR-03112-7, 3.6.4.4); the counter moves when a response is opened.
    pub fn protect_command(&self, command: &Command, pending: usize) -> Result<Vec<u8>> {
        let step = self.step(2 * pending as u64 + 1)?;
        let mut protected =
            Command::new(command.ins, command.parameters).with_class(command.cla | cla::SECURE_MESSAGING);
        // ISO/IEC 7816-4 gives odd instructions a cryptogram without padding indicator.
        let tag = if command.ins & 1 == 0 { CRYPTOGRAM } else { TLV_CRYPTOGRAM };
        let mut objects = step.encrypt(tag, &command.data)?;
        if command.expected > 0 {
            let length: Vec<_> = apdu::length_field(command.expected, command.expected > SHORT_MAX).collect();
            objects.extend(tlv::encode(EXPECTED_LENGTH, &length));
        }
        objects.extend(tlv::encode(CHECKSUM, &step.mac(Some(protected.header()), &objects)?));
        protected.data = objects;
        let extended = protected.is_extended() || command.is_extended();
        protected.expecting(if extended { EXTENDED_MAX } else { SHORT_MAX }).encode()
    }

    /// Terminal: checks and decrypts the response to the oldest unanswered command.
    pub fn open_response(&mut self, response: &[u8]) -> Result<Response> {
        let opened = self.step(2).and_then(|step| step.open_response(response));
        self.advance(opened, 2).map_err(|error| error.renamed(Failure::SecureMessagingFailed))
    }

    /// Terminal: the plain forms of an unanswered command and of its response, for a trace. Nothing moves.
    pub fn reveal(&self, pending: usize, command: &[u8], response: &[u8]) -> (Option<Command>, Option<Response>) {
        let step = |ahead| self.step(2 * pending as u64 + ahead).ok();
        let command =
            step(1).zip(Command::parse(command).ok()).and_then(|(step, command)| step.open_command(&command).ok());
        (command, step(2).and_then(|step| step.open_response(response).ok()))
    }

    /// Card: checks and decrypts a command. The error is the plain status to answer with.
    pub fn open_command(&mut self, protected: &Command) -> Result<Command, Status> {
        let step = self.step(1).map_err(|_| Status::SECURE_MESSAGING_WRONG);
        let opened = step.and_then(|step| step.open_command(protected));
        self.advance(opened, 1)
    }

    /// Card: protects the response to the command last opened.
    pub fn protect_response(&mut self, response: &Response) -> Result<Vec<u8>> {
        let protected = self.step(1).and_then(|step| {
            let mut data = step.encrypt(CRYPTOGRAM, &response.data)?;
            data.extend(tlv::encode(STATUS, &response.status.0.to_be_bytes()));
            data.extend(tlv::encode(CHECKSUM, &step.mac(None, &data)?));
            Ok(Response { data, status: response.status }.encode())
        });
        self.advance(protected, 1)
    }
}

/// The objects of a protected message, in the order that F.3 demands.
struct Envelope<'a> {
    cryptogram: Option<Tlv<'a>>,
    /// The expected length of a command, or the status of a response.
    plain: Option<Tlv<'a>>,
    checksum: Option<Tlv<'a>>,
    covered: &'a [u8],
}

impl<'a> Envelope<'a> {
    fn parse(data: &'a [u8], plain_tag: u32) -> Result<Self> {
        let mut reader = Reader::new(data);
        let cryptogram = match reader.optional(CRYPTOGRAM)? {
            None => reader.optional(TLV_CRYPTOGRAM)?,
            found => found,
        };
        let plain = reader.optional(plain_tag)?;
        let checksum = reader.optional(CHECKSUM)?;
        reader.finish()?;
        let covered = &data[..data.len() - checksum.map_or(0, |checksum| checksum.raw.len())];
        Ok(Self { cryptogram, plain, checksum, covered })
    }
}

impl Step<'_> {
    fn block_size(&self) -> usize {
        self.keys.cipher().block_size()
    }

    fn counter_block(&self) -> &[u8] {
        &self.counter[self.counter.len() - self.block_size()..]
    }

    fn iv(&self) -> Result<Option<Vec<u8>>> {
        match self.keys.cipher() {
            Cipher::TripleDes => Ok(None),
            _ => self.keys.encrypt(None, self.counter_block()).map(Some),
        }
    }

    fn encrypt(&self, tag: u32, data: &[u8]) -> Result<Vec<u8>> {
        if data.is_empty() {
            return Ok(Vec::new());
        }
        let padded = Secret::new(pad(data, self.block_size()));
        let mut value = if tag == CRYPTOGRAM { vec![PADDING_INDICATOR] } else { Vec::new() };
        value.extend(self.keys.encrypt(self.iv()?.as_deref(), padded.expose())?);
        Ok(tlv::encode(tag, &value))
    }

    fn mac(&self, header: Option<[u8; 4]>, objects: &[u8]) -> Result<Vec<u8>> {
        // With a block each for the counter, the header and the padding.
        let mut input = Vec::with_capacity(objects.len() + 3 * self.block_size());
        input.extend(self.counter_block());
        input.extend(header.iter().flatten());
        // A header alone is padded once, not twice.
        if header.is_some() && !objects.is_empty() {
            append_padding(&mut input, self.block_size());
        }
        input.extend(objects);
        self.keys.padded_mac(input)
    }

    /// The decrypted data, once the MAC has held.
    fn open(&self, header: Option<[u8; 4]>, envelope: &Envelope) -> Result<Vec<u8>> {
        let checksum = envelope.checksum.map_or(&[][..], |checksum| checksum.value);
        if !equal(&self.mac(header, envelope.covered)?, checksum) {
            return Err(Error::malformed("the MAC is wrong"));
        }
        let cryptogram = match envelope.cryptogram {
            None => return Ok(Vec::new()),
            Some(Tlv { tag: TLV_CRYPTOGRAM, value, .. }) => value,
            Some(Tlv { value: [PADDING_INDICATOR, value @ ..], .. }) => value,
            Some(_) => return Err(Error::malformed("the padding indicator is wrong")),
        };
        unpad(self.keys.decrypt(self.iv()?.as_deref(), cryptogram)?)
    }

    fn open_command(&self, protected: &Command) -> Result<Command, Status> {
        let wrong = Status::SECURE_MESSAGING_WRONG;
        let envelope = Envelope::parse(&protected.data, EXPECTED_LENGTH).map_err(|_| wrong)?;
        if envelope.checksum.is_none() {
            return Err(Status::SECURE_MESSAGING_MISSING);
        }
        let data = self.open(Some(protected.header()), &envelope).map_err(|_| wrong)?;
        let expected = apdu::expected_length(envelope.plain.map_or(&[], |length| length.value));
        Ok(Command::new(protected.ins, protected.parameters)
            .with_class(protected.cla & !cla::SECURE_MESSAGING)
            .with_data(data)
            .expecting(expected.ok_or(wrong)?))
    }

    fn open_response(&self, response: &[u8]) -> Result<Response> {
        let outer = Response::parse(response)?;
        let envelope = Envelope::parse(&outer.data, STATUS)?;
        let (Some(Tlv { value: &[high, low], .. }), Some(_)) = (envelope.plain, envelope.checksum) else {
            return Err(Error::malformed(format!("the card answered {} without a MAC", outer.status)));
        };
        // The outer status word is not authenticated, so only the inner one counts.
        Ok(Response { data: self.open(None, &envelope)?, status: Status(u16::from_be_bytes([high, low])) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ends(cipher: Cipher) -> (Channel, Channel) {
        let keys = SessionKeys::derive(cipher, &Secret::new([1; 32]), &[]);
        (Channel::new(keys.clone()), Channel::new(keys))
    }

    fn answer(terminal: &Channel, card: &mut Channel) -> Vec<u8> {
        let command = terminal.protect_command(&Command::new(0xB0, 0).expecting(4), 0).unwrap();
        card.open_command(&Command::parse(&command).unwrap()).unwrap();
        card.protect_response(&vec![1, 2, 3, 4].into()).unwrap()
    }

    #[test]
    fn a_batch_round_trips_with_every_cipher() {
        for &cipher in Cipher::ALL {
            let (mut terminal, mut card) = ends(cipher);
            let commands = [(0xB0, 0, 0), (0xB0, 0, 65536), (0x47, 16, 256), (0xD6, 300, 0)]
                .map(|(ins, length, le)| Command::new(ins, 0x0102).with_data(vec![0x80; length]).expecting(le));
            let sent: Vec<_> =
                commands.iter().enumerate().map(|(i, c)| terminal.protect_command(c, i).unwrap()).collect();
            for (command, sent) in commands.iter().zip(sent) {
                assert!(card.open_command(&Command::parse(&sent).unwrap()).unwrap() == *command);
                let response = Response::from(command.data.clone());
                assert_eq!(terminal.open_response(&card.protect_response(&response).unwrap()), Ok(response));
            }
        }
    }

    #[test]
    fn an_answer_without_its_mac_ends_the_channel() {
        for bare in ["9000", "6982", "990290009000"] {
            let (mut terminal, mut card) = ends(Cipher::Aes128);
            let genuine = answer(&terminal, &mut card);
            let error = terminal.open_response(&hex::decode(bare).unwrap()).unwrap_err();
            assert_eq!(error.failure(), Failure::SecureMessagingFailed);
            assert!(terminal.open_response(&genuine).is_err());
            assert!(terminal.protect_command(&Command::new(0xB0, 0), 0).is_err());
        }
    }

    #[test]
    fn every_changed_bit_of_an_answer_is_noticed() {
        let (terminal, mut card) = ends(Cipher::Aes128);
        let genuine = answer(&terminal, &mut card);
        for bit in 0..(genuine.len() - 2) * 8 {
            let mut changed = genuine.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(ends(Cipher::Aes128).0.open_response(&changed).is_err(), "bit {bit}");
        }
    }

    #[test]
    fn the_card_tells_missing_objects_from_wrong_ones() {
        let open = |bytes: &str| {
            ends(Cipher::Aes128).1.open_command(&Command::parse(&hex::decode(bytes).unwrap()).unwrap()).err()
        };
        assert_eq!(open("0CB000000397010400"), Some(Status::SECURE_MESSAGING_MISSING));
        assert_eq!(open("0CB000000A8E08000000000000000000"), Some(Status::SECURE_MESSAGING_WRONG));
    }
}
