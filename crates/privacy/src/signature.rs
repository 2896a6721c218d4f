//! Pseudonymous signatures of the card's ephemeral key, of messages and of credentials (7.6.2 and 7.6.3;
//! TR-03110-3, A.6.5 and B.5).

use eidwerk_eac::crypto::{Hash, Point, PrivateKey, Random};
use eidwerk_eac::protocol::pseudonymous::{GroupKey, Signature, Statement, chip_authentication_message};
use eidwerk_eac::security_info::SecurityInfo;
use eidwerk_eac::tlv::{self, Reader};
use eidwerk_eac::{Failure, Result, der, oid};
use openssl::bn::BigNumContext;
use openssl::ec::{EcPoint, PointConversionForm};

use crate::attribute::encode_items;
use crate::command::{Mechanism, TEMPLATE};

/// What PSC signs (7.6.3.4.2).
pub fn credentials_message(items: &[Vec<u8>]) -> Vec<u8> {
    tlv::encode(TEMPLATE, &encode_items(items))
}

/// PSMInfo and PSCInfo: the first pseudonym is never shown, and the second needs a right.
pub fn security_infos(key_id: u32) -> [SecurityInfo; 2] {
    [Mechanism::Psm.oid(), Mechanism::Psc.oid()].map(|protocol| {
        let encoded =
            der::sequence(&[protocol.encode(), der::sequence(&[1, 2, 1].map(der::integer)), der::integer(key_id)]);
        SecurityInfo::Other { protocol, encoded }
    })
}

/// What is signed.
pub struct Subject<'a> {
    /// PSM or PSC.
    pub mechanism: Mechanism,
    /// Without one there is no pseudonym, and the group manager's key takes its place in the hash.
    pub sector: Option<&'a Point>,
    /// For PSC, what [`credentials_message`] makes.
    pub message: &'a [u8],
}

/// The signature that completes Chip Authentication 3: PSA.
pub struct KeySubject<'a> {
    /// That of PSAInfo.
    pub hash: Hash,
    /// As in [`Subject`] (7.5.3.1).
    pub sector: Option<&'a Point>,
    /// The card's ephemeral key.
    pub ephemeral: &'a Point,
}

/// Returns the second pseudonym. `allowed` says which of the two may be present.
fn verify(statement: &Statement, group: &GroupKey, objects: &[u8], allowed: [bool; 2]) -> Result<Option<Point>> {
    let mut fields = Reader::new(objects);
    let mut pseudonym =
        |tag| fields.optional(tag)?.map(|point| Point::parse(group.chip.curve(), point.value)).transpose();
    let pseudonyms = [pseudonym(0x82)?, pseudonym(0x83)?];
    let signature = Signature { pseudonyms, value: fields.expect(0x84)?.value.to_vec() };
    let shows_too_much = signature.pseudonyms.iter().zip(allowed).any(|(shown, allowed)| shown.is_some() && !allowed);
    if shows_too_much || signature.encode() != objects || !statement.is_signed(group, &signature) {
        return Err(Failure::ProofInvalid.because("the pseudonymous signature does not hold"));
    }
    let [_, second] = signature.pseudonyms;
    Ok(second)
}

impl Subject<'_> {
    fn with_statement<T>(&self, manager: &Point, action: impl FnOnce(Statement) -> T) -> T {
        let protocol = &self.mechanism.oid();
        let sector = self.sector.unwrap_or(manager);
        action(Statement { protocol, hash: Hash::Sha256, sector, message: self.message })
    }

    /// The objects of the response, without their template.
    pub fn sign(&self, manager: &Point, keys: &[PrivateKey; 2], random: &mut dyn Random) -> Result<Vec<u8>> {
        let disclose = [false, self.sector.is_some()];
        Ok(self.with_statement(manager, |statement| statement.sign(manager, keys, disclose, random))?.encode())
    }

    /// The same for a terminal that names its sector but may not have the pseudonym.
    pub fn sign_without_pseudonym(
        &self,
        manager: &Point,
        keys: &[PrivateKey; 2],
        random: &mut dyn Random,
    ) -> Result<Vec<u8>> {
        Ok(self.with_statement(manager, |statement| statement.sign(manager, keys, [false; 2], random))?.encode())
    }

    /// Verifies those objects, and returns the pseudonym if they have one. See [`negative`] before comparing it.
    pub fn verify(&self, group: &GroupKey, objects: &[u8]) -> Result<Option<Point>> {
        let allowed = [false, self.sector.is_some()];
        self.with_statement(&group.manager, |statement| verify(&statement, group, objects, allowed))
    }

    /// Of every byte that is signed and of the signature's `objects`, for an epoch proof to cover.
    pub fn digest(&self, objects: &[u8]) -> Vec<u8> {
        let sector = tlv::optional(0x80, self.sector.map(Point::bytes));
        let parts = [self.mechanism.oid().encode(), sector, tlv::encode(0x81, self.message), objects.to_vec()];
        Hash::Sha256.digest(&parts.concat())
    }
}

impl KeySubject<'_> {
    fn with_statement<T>(&self, manager: &Point, action: impl FnOnce(Statement) -> T) -> T {
        let protocol = &self.hash.protocol(&oid::PSA_ECDH_SCHNORR);
        let message = &chip_authentication_message(self.ephemeral);
        action(Statement { protocol, hash: self.hash, sector: self.sector.unwrap_or(manager), message })
    }

    /// The objects of the response, with both pseudonyms or with none.
    pub fn sign(
        &self,
        manager: &Point,
        keys: &[PrivateKey; 2],
        with_pseudonyms: bool,
        random: &mut dyn Random,
    ) -> Result<Vec<u8>> {
        let disclose = [with_pseudonyms && self.sector.is_some(); 2];
        Ok(self.with_statement(manager, |statement| statement.sign(manager, keys, disclose, random))?.encode())
    }

    /// Verifies those objects, and returns the second pseudonym if they have it.
    pub fn verify(&self, group: &GroupKey, objects: &[u8]) -> Result<Option<Point>> {
        let allowed = [self.sector.is_some(); 2];
        self.with_statement(&group.manager, |statement| verify(&statement, group, objects, allowed))
    }
}

/// Whether y is even, which holds for exactly one of a point and its [`negative`].
pub fn is_even(point: &Point) -> bool {
    point.bytes().last().is_some_and(|byte| byte % 2 == 0)
}

/// The other point with the same x.
///
/// The signature's hash covers only x (TR-03110-3, A.6), so it also holds for the negatives of sector and pseudonym.
/// A verifier that does not know the sector's key must settle on one of the two, or a card has two pseudonyms.
pub fn negative(point: &Point) -> Result<Point> {
    let key = point.ec_key()?;
    let mut context = BigNumContext::new()?;
    let other_parity = if is_even(point) { 0x03 } else { 0x02 };
    let other = EcPoint::from_bytes(key.group(), &[&[other_parity], point.x()].concat(), &mut context)?;
    Point::parse(point.curve(), &other.to_bytes(key.group(), PointConversionForm::UNCOMPRESSED, &mut context)?)
}
