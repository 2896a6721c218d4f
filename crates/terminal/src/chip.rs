//! Chip Authentication 2 and 3 (TR-03110-2, 3.4 and 3.5).
//!
//! Online, the client runs [`exchange`] with the card and the server holds the [`Ephemeral`].

use eidwerk_eac::apdu::template;
use eidwerk_eac::crypto::{Curve, Hash, Point, PrivateKey, Random, RecurringKey, Secret, SessionKeys, equal};
use eidwerk_eac::protocol::pseudonymous::GroupKey;
use eidwerk_eac::protocol::{Channel, authentication_token, parse_dynamic_data};
use eidwerk_eac::security_info::{ChipInfo, SecurityInfo, SecurityInfos};
use eidwerk_eac::trust::VerifiedInfos;
use eidwerk_eac::{Error, Failure, Result, tlv};
use serde::{Deserialize, Serialize};

use crate::readout::{Answers, protect};
use crate::session::{general_authenticate, key_reference, manage};
use crate::{Credentials, Session};

/// The curves of German cards.
pub const GERMAN_CURVES: &[Curve] = &[Curve::BRAINPOOL_P256];

/// The simulated card of AusweisApp before 2.3 runs no PACE and always sends this. It leaves a client nothing to choose.
const SIMULATOR_CHIP_ID: &[u8] = b"\x01\x02\x03\x04\x05\x06\x07\x08\x90\x0A\x0B\x0C\x0D\x0E\x0F\x10\x11\x12\x13\x14";

/// The card's answer to the terminal's ephemeral key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Version2 { nonce: Vec<u8>, token: Vec<u8> },
    Version3 { ephemeral: Vec<u8> },
}

pub fn offered(infos: &SecurityInfos, version: u32) -> Result<ChipInfo> {
    infos.chip(version).ok_or_else(|| {
        Failure::CardUnsupported.because(format!("the card has no Chip Authentication {version} with ECDH"))
    })
}

/// Sends the ephemeral key, and returns the dynamic authentication data of the answer.
pub(crate) fn send_key(session: &mut Session, info: ChipInfo, terminal_key: &[u8]) -> Result<Vec<u8>> {
    let select = manage(
        template::INTERNAL_AUTHENTICATION,
        &[tlv::encode(0x80, info.protocol().bytes()), key_reference(info.key_id)],
    );
    session.send(&select)?.success("selecting Chip Authentication")?;
    session.send(&general_authenticate(&[tlv::encode(0x80, terminal_key)], false))?.success("Chip Authentication")
}

pub fn exchange(session: &mut Session, info: ChipInfo, terminal_key: &[u8]) -> Result<Reply> {
    let answer = send_key(session, info, terminal_key)?;
    let objects = parse_dynamic_data(&answer)?;
    let first = objects.value(0x81)?.to_vec();
    Ok(match info.version {
        3 => Reply::Version3 { ephemeral: first },
        _ => Reply::Version2 { nonce: first, token: objects.value(0x82)?.to_vec() },
    })
}

/// The terminal's key pair for one run.
#[derive(Serialize, Deserialize)]
pub struct Ephemeral {
    key: PrivateKey,
    public: Point,
}

/// The channel to a chip whose security object is genuine.
pub struct Chip {
    pub(crate) channel: Channel,
    /// In version 3 the chip has yet to sign its ephemeral key.
    pub(crate) unsigned: Option<Unsigned>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Unsigned {
    pub(crate) hash: Hash,
    pub(crate) key_id: Option<u32>,
    pub(crate) group: GroupKey,
    pub(crate) ephemeral: Point,
}

impl Chip {
    /// The channel after version 2. Version 3 ends in [`crate::readout`].
    pub fn into_channel(self) -> Result<Channel> {
        match self.unsigned {
            None => Ok(self.channel),
            Some(_) => Err(not_genuine("the chip has not signed its key yet")),
        }
    }

    /// The channel after either version, for a terminal that has the card at hand and no block list.
    pub(crate) fn complete(mut self, session: &mut Session, terminal: &Credentials) -> Result<Channel> {
        if let Some(unsigned) = &self.unsigned {
            let sector = terminal.sector()?;
            let commands = protect(&self.channel, &unsigned.commands(sector))?;
            let responses = commands.iter().map(|command| session.relay(command)).collect::<Result<Vec<_>>>()?;
            unsigned.verify(&mut Answers { channel: &mut self.channel, responses: responses.iter() }, sector)?;
        }
        Ok(self.channel)
    }
}

pub(crate) fn not_genuine(reason: &str) -> Error {
    Failure::DocumentNotGenuine.because(reason)
}

/// EF.CardAccess is not signed, so what was chosen from it must be confirmed (TR-03110-2, 2.3.4).
pub fn confirm_card_access(card_access: &SecurityInfos, signed: &SecurityInfos) -> Result<()> {
    let cipher = |infos: &SecurityInfos| infos.chip(2).map(|info| info.cipher);
    if card_access.pace().all(|info| signed.0.contains(&SecurityInfo::Pace(info)))
        && cipher(signed).is_none_or(|signed| cipher(card_access) == Some(signed))
    {
        return Ok(());
    }
    Err(not_genuine("EF.CardAccess offers a protocol that the signed security object does not"))
}

fn chip_curve(card_access: &SecurityInfos) -> Result<Curve> {
    let info = offered(card_access, 2).or_else(|error| card_access.chip(3).ok_or(error))?;
    let curve = card_access.chip_curve(info.key_id);
    curve.ok_or_else(|| Failure::CardUnsupported.because("the card's key is on no standardized curve"))
}

impl Ephemeral {
    /// On the curve that EF.CardAccess names for the key that every terminal may use.
    pub fn for_card(card_access: &SecurityInfos, random: &mut dyn Random) -> Result<Self> {
        Self::generate(chip_curve(card_access)?, random)
    }

    /// The same for a card behind a client, which could lie about EF.CardAccess and ID_PICC.
    ///
    /// The terminal signs ID_PICC, the challenge and this key with no lengths between them. A longer
    /// ID_PICC would put the client's bytes where a card reads the key, so it must be as long as a coordinate.
    pub fn for_remote_card(
        card_access: &SecurityInfos,
        chip_id: &[u8],
        curves: &[Curve],
        random: &mut dyn Random,
    ) -> Result<Self> {
        let curve = chip_curve(card_access)?;
        if !curves.contains(&curve) {
            return Err(Failure::CardUnsupported.because(format!("the curve {} is not configured", curve.name())));
        }
        if !card_access.pace().any(|pace| curves.contains(&pace.curve) && pace.curve.size() == curve.size()) {
            let detail = format!("the card has no PACE on a configured curve of the size of {}", curve.name());
            return Err(Failure::CardUnsupported.because(detail));
        }
        if chip_id.len() != curve.size() && chip_id != SIMULATOR_CHIP_ID {
            let detail = format!("IDPICC has {} bytes, not the {} of {}", chip_id.len(), curve.size(), curve.name());
            return Err(Error::malformed(detail));
        }
        Self::generate(curve, random)
    }

    pub fn generate(curve: Curve, random: &mut dyn Random) -> Result<Self> {
        let key = PrivateKey::generate(curve, random)?;
        Ok(Self { public: key.public()?, key })
    }

    pub fn public(&self) -> &Point {
        &self.public
    }

    /// Success or not, the private key is gone afterwards.
    pub fn finish(self, security: &VerifiedInfos, reply: &Reply) -> Result<Chip> {
        self.finish_with(security.infos(), security.chip_key(), reply)
    }

    /// `signed` is a part of a verified security object, and `recurring` its key for version 2 if that is kept.
    pub(crate) fn finish_with(
        self,
        signed: &SecurityInfos,
        recurring: Option<&RecurringKey>,
        reply: &Reply,
    ) -> Result<Chip> {
        let lacks = |what: &str| not_genuine(&format!("the security object has no {what}"));
        let chip = match reply {
            Reply::Version2 { nonce, token } => {
                let info = signed.chip(2).ok_or_else(|| lacks("Chip Authentication 2"))?;
                let key = signed.chip_key(info.key_id).ok_or_else(|| lacks("key for Chip Authentication"))?;
                let shared = match recurring {
                    Some(recurring) => recurring.agree_with(&self.key),
                    None => self.key.agree(key),
                };
                let channel = shared.and_then(|shared| self.confirm(info, &shared, nonce, token));
                channel.map(|channel| Chip { channel, unsigned: None })
            }
            Reply::Version3 { ephemeral } => {
                let info = signed.chip(3).ok_or_else(|| lacks("Chip Authentication 3"))?;
                let hash = signed.pseudonymous(info.key_id).ok_or_else(|| lacks("PSAInfo"))?.hash;
                let group = signed.group_key(info.key_id).ok_or_else(|| lacks("group key"))?.clone();
                let ephemeral = Point::parse(self.key.curve(), ephemeral)?;
                let channel = self.channel(info, &ephemeral)?;
                Ok(Chip { channel, unsigned: Some(Unsigned { hash, key_id: info.key_id, group, ephemeral }) })
            }
        };
        chip.map_err(|error| error.renamed(Failure::DocumentNotGenuine))
    }

    /// The arithmetic of version 2. It proves nothing unless `chip_key` is known to be genuine.
    pub fn verify_token(self, info: ChipInfo, chip_key: &Point, nonce: &[u8], token: &[u8]) -> Result<Channel> {
        self.confirm(info, &self.key.agree(chip_key)?, nonce, token)
    }

    fn confirm(&self, info: ChipInfo, shared: &Secret, nonce: &[u8], token: &[u8]) -> Result<Channel> {
        let keys = SessionKeys::derive(info.cipher, shared, nonce);
        if !equal(token, &authentication_token(&keys, &info.protocol(), &self.public)?) {
            return Err(not_genuine("the chip does not have the private key of its security object"));
        }
        Ok(Channel::new(keys))
    }

    /// The channel of versions 1 and 3, which have no nonce and no token.
    pub fn channel(&self, info: ChipInfo, chip_key: &Point) -> Result<Channel> {
        Ok(Channel::new(SessionKeys::derive(info.cipher, &self.key.agree(chip_key)?, &[])))
    }
}
