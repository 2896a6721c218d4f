//! The special functions of the eID application (TR-03127, 4.4): pseudonyms and yes-or-no checks.

use eidwerk_eac::apdu::{Command, Status};
use eidwerk_eac::crypto::{Hash, Point, PrivateKey};
use eidwerk_eac::data_group::{Content, community_bytes};
use eidwerk_eac::date::Date;
use eidwerk_eac::oid::{self, Oid};
use eidwerk_eac::protocol::auxiliary::Check;
use eidwerk_eac::protocol::pseudonymous::{Statement, chip_authentication_message};
use eidwerk_eac::protocol::{SectorKey, dynamic_data};
use eidwerk_eac::tlv::{self, Objects, Reader};

use super::{DONE, Outcome};
use crate::access::Operation;
use crate::session::{ChipState, Protocol, Terminal};
use crate::{Card, IdentityKey};

impl Card {
    pub(super) fn select_identification(&self, protocol: &Oid, key_id: Option<u32>) -> Result<Protocol, Status> {
        if let Some(hash) = Hash::of_protocol(protocol, &oid::RI_ECDH) {
            let key_id = key_id.ok_or(Status::DATA_NOT_FOUND)?;
            // The key's own right counts when it is used, not when it is selected (TR-03105-3.3, R_3).
            self.identity_key(key_id)?;
            self.require(Operation::RevocationToken)?;
            return Ok(Protocol::RestrictedId { key_id, hash });
        }
        let info =
            self.offered.pseudonymous(key_id).filter(|info| info.hash.protocol(&oid::PSA_ECDH_SCHNORR) == *protocol);
        Ok(Protocol::PseudonymousSignature(info.ok_or(Status::WRONG_DATA)?.hash))
    }

    fn identity_key(&self, id: u32) -> Result<&IdentityKey, Status> {
        self.image.identity_keys.iter().find(|key| key.id == id).ok_or(Status::DATA_NOT_FOUND)
    }

    pub(crate) fn terminal(&self) -> Result<&Terminal, Status> {
        self.session.terminal.as_ref().ok_or(Status::NOT_ALLOWED)
    }

    /// Restricted Identification (TR-03110-3, B.4).
    pub(super) fn identify(&mut self, key_id: u32, hash: Hash, objects: &Objects) -> Outcome {
        let key = self.identity_key(key_id)?;
        self.require(if key.authorized_only { Operation::Pseudonym } else { Operation::RevocationToken })?;
        let certificate = &self.terminal()?.certificate;
        let mut identifiers = Vec::new();
        for (index, (asked, answered)) in [(0xA0, 0x81), (0xA2, 0x83)].into_iter().enumerate() {
            let Some(sector) = objects.get(asked) else { continue };
            let sector = SectorKey::from_content(sector.value)?;
            // A terminal gets the identifier of its certified sector and of no other.
            if sector.hash() != hash || !certificate.extensions.names_sector(index, &sector, certificate.issuer_hash) {
                return Err(Status::WRONG_DATA);
            }
            identifiers.push(tlv::encode(answered, &sector.identify(&key.key)?));
        }
        if identifiers.is_empty() {
            return Err(Status::WRONG_DATA);
        }
        // The second sector may follow in a command of its own.
        self.session.selected = Some(Protocol::RestrictedId { key_id, hash });
        Ok(dynamic_data(&identifiers))
    }

    /// The second half of Chip Authentication 3 (TR-03110-3, B.2).
    pub(super) fn sign_pseudonymously(&mut self, hash: Hash, objects: &Objects) -> Outcome {
        self.require(Operation::UseGroupKey)?;
        let ChipState::Pseudonymous { ephemeral, .. } = &self.session.chip else {
            return Err(Status::NOT_ALLOWED);
        };
        let sector = self.certified_sector(objects.value(0x80)?)?;
        let (manager, keys) = self.group_keys()?;
        let disclose = [true, self.require(Operation::SignedPseudonym).is_ok()];
        let protocol = hash.protocol(&oid::PSA_ECDH_SCHNORR);
        let message = chip_authentication_message(ephemeral);
        let statement = Statement { protocol: &protocol, hash, sector: &sector, message: &message };
        let signature = statement.sign(&manager, &keys, disclose, &mut *self.random)?;
        self.session.chip = ChipState::Pseudonymous { ephemeral: ephemeral.clone(), signed: true };
        Ok(dynamic_data(&[signature.encode()]))
    }

    /// A terminal gets the pseudonym of its certified sector and of no other.
    pub(crate) fn certified_sector(&self, key: &[u8]) -> Result<Point, Status> {
        let group = self.image.group.as_ref().ok_or(Status::DATA_NOT_FOUND)?;
        let (sector, certificate) = (Point::parse(group.manager.curve(), key)?, &self.terminal()?.certificate);
        match certificate.extensions.names_signature_sector(&sector, certificate.issuer_hash) {
            true => Ok(sector),
            false => Err(Status::WRONG_DATA),
        }
    }

    /// The group manager's key, and the card's two keys in the group.
    pub(crate) fn group_keys(&self) -> Result<(Point, [PrivateKey; 2]), Status> {
        let key = |authorized_only| {
            let key = self.image.identity_keys.iter().find(|key| key.authorized_only == authorized_only);
            key.map(|key| key.key.clone()).ok_or(Status::DATA_NOT_FOUND)
        };
        let group = self.image.group.as_ref().ok_or(Status::DATA_NOT_FOUND)?;
        Ok((group.manager.clone(), [key(false)?, key(true)?]))
    }

    /// VERIFY on authenticated auxiliary data (TR-03110-3, A.7.5 and B.14.10).
    pub(super) fn check_auxiliary_data(&self, command: &Command) -> Outcome {
        if command.parameters != 0x8000 {
            return Err(Status::WRONG_PARAMETERS);
        }
        let check = Check::from_oid(&Reader::new(&command.data).oid()?).ok_or(Status::DATA_NOT_FOUND)?;
        if self.answer_check(check)? { DONE } else { Err(Status::FAILED) }
    }

    /// Whether the value that the terminal committed to fits, if it may ask.
    pub(crate) fn answer_check(&self, check: Check) -> Result<bool, Status> {
        self.require(match check {
            Check::Age => Operation::CheckAge,
            Check::Validity => Operation::CheckValidity,
            Check::Place => Operation::CheckPlace,
        })?;
        let asked = &self.terminal()?.auxiliary;
        let answer = match check {
            Check::Age => asked.born_by.map(|limit| self.date_in(8).is_some_and(|born| born <= limit)),
            Check::Validity => asked.valid_on.map(|day| self.date_in(3).is_some_and(|last| last >= day)),
            Check::Place => asked.community.as_ref().map(|prefix| match self.image.data_group(18) {
                Some(Content::Text(digits)) => community_bytes(&digits).is_ok_and(|own| own.starts_with(prefix)),
                _ => false,
            }),
        };
        answer.ok_or(Status::DATA_NOT_FOUND)
    }

    pub(crate) fn date_in(&self, group: u8) -> Option<Date> {
        match self.image.data_group(group)? {
            Content::Date(date) => date.latest(),
            _ => None,
        }
    }
}
