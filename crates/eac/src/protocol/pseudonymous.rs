//! Pseudonymous signatures with EC-Schnorr (TR-03110-2, 3.1.6; TR-03110-3, A.6).

use serde::{Deserialize, Serialize};

use crate::crypto::{Hash, Point, PrivateKey, Random};
use crate::oid::Oid;
use crate::{Result, tlv};

/// The public keys that all cards of a group share.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupKey {
    pub manager: Point,
    pub chip: Point,
}

/// The issuer's secrets for one group.
#[derive(Clone, Serialize, Deserialize)]
pub struct GroupManager {
    manager: PrivateKey,
    chip: PrivateKey,
}

impl GroupManager {
    pub fn generate(curve: crate::crypto::Curve, random: &mut dyn Random) -> Result<Self> {
        Ok(Self { manager: PrivateKey::generate(curve, random)?, chip: PrivateKey::generate(curve, random)? })
    }

    pub fn public(&self) -> Result<GroupKey> {
        Ok(GroupKey { manager: self.manager.public()?, chip: self.chip.public()? })
    }

    /// A card's two keys, with `SK_ICC = x1 + SK_M·x2`.
    pub fn member_keys(&self, random: &mut dyn Random) -> Result<[PrivateKey; 2]> {
        let second = PrivateKey::generate(self.chip.curve(), random)?;
        Ok([self.chip.minus_product(self.manager.scalar(), &second)?, second])
    }
}

/// What is signed, and for whom.
pub struct Statement<'a> {
    pub protocol: &'a Oid,
    pub hash: Hash,
    pub sector: &'a Point,
    pub message: &'a [u8],
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    pub pseudonyms: [Option<Point>; 2],
    /// `c ‖ s1 ‖ s2`.
    pub value: Vec<u8>,
}

impl Signature {
    /// The objects of the card's response, without their template.
    pub fn encode(&self) -> Vec<u8> {
        let [first, second] = self.pseudonyms.each_ref().map(|pseudonym| pseudonym.as_ref().map(Point::bytes));
        [tlv::optional(0x82, first), tlv::optional(0x83, second), tlv::encode(0x84, &self.value)].concat()
    }
}

/// Chip Authentication 3 signs the card's ephemeral key with its tag (TR-03110-3, B.2).
pub fn chip_authentication_message(ephemeral: &Point) -> Vec<u8> {
    tlv::encode(0x81, ephemeral.bytes())
}

impl Statement<'_> {
    /// Signs, and shows the pseudonyms that `disclose` selects.
    pub fn sign(
        &self,
        manager: &Point,
        keys: &[PrivateKey; 2],
        disclose: [bool; 2],
        random: &mut dyn Random,
    ) -> Result<Signature> {
        let curve = manager.curve();
        let nonces = [PrivateKey::generate(curve, random)?, PrivateKey::generate(curve, random)?];
        let commitment = nonces[0].public()?.add(&nonces[1].multiply(manager)?)?;
        let mut pseudonyms = [None, None];
        let mut input = commitment.x().to_vec();
        for index in (0..2).filter(|&index| disclose[index]) {
            let pseudonym = keys[index].multiply(self.sector)?;
            input.extend(pseudonym.x());
            input.extend(nonces[index].multiply(self.sector)?.x());
            pseudonyms[index] = Some(pseudonym);
        }
        let challenge = self.challenge(input);
        let mut value = challenge.clone();
        for (nonce, key) in nonces.iter().zip(keys) {
            value.extend(nonce.minus_product(&challenge, key)?.scalar());
        }
        Ok(Signature { pseudonyms, value })
    }

    pub fn is_signed(&self, group: &GroupKey, signature: &Signature) -> bool {
        let size = group.chip.curve().size();
        let hash_length = self.hash.message_digest().size();
        if signature.value.len() != hash_length + 2 * size {
            return false;
        }
        let (challenge, responses) = signature.value.split_at(hash_length);
        let responses = [&responses[..size], &responses[size..]];
        // Otherwise adding the order to a response would give a second valid signature.
        if responses.iter().any(|response| PrivateKey::from_bytes(group.chip.curve(), response).is_err()) {
            return false;
        }
        self.recompute(group, &signature.pseudonyms, challenge, responses).is_ok_and(|own| own == challenge)
    }

    fn recompute(
        &self,
        group: &GroupKey,
        pseudonyms: &[Option<Point>; 2],
        challenge: &[u8],
        responses: [&[u8]; 2],
    ) -> Result<Vec<u8>> {
        let commitment = (group.chip.times(challenge)?)
            .add(&group.chip.curve().generator()?.times(responses[0])?)?
            .add(&group.manager.times(responses[1])?)?;
        let mut input = commitment.x().to_vec();
        for (pseudonym, response) in pseudonyms.iter().zip(responses) {
            if let Some(pseudonym) = pseudonym {
                input.extend(pseudonym.x());
                input.extend(pseudonym.times(challenge)?.add(&self.sector.times(response)?)?.x());
            }
        }
        Ok(self.challenge(input))
    }

    fn challenge(&self, mut input: Vec<u8>) -> Vec<u8> {
        input.extend(self.sector.x());
        input.extend(self.protocol.encode());
        input.extend(self.message);
        self.hash.digest(&input)
    }
}
