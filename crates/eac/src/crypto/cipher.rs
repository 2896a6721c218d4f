use openssl::symm::{self, Crypter, Mode};
use serde::{Deserialize, Serialize};

use super::{Hash, Secret, aes};
use crate::oid::Oid;
use crate::{Error, Result};

const MAC_LENGTH: usize = 8;

/// The discriminant is the last arc of the protocol identifiers for PACE and CA.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cipher {
    /// Two-key 3DES, for old biometric applications only.
    TripleDes = 1,
    /// AES with 128 bits.
    Aes128,
    /// AES with 192 bits.
    Aes192,
    /// AES with 256 bits.
    Aes256,
}

impl Cipher {
    /// Every cipher, the weakest first.
    pub const ALL: &[Self] = &[Self::TripleDes, Self::Aes128, Self::Aes192, Self::Aes256];

    /// As on the command line.
    pub fn name(self) -> &'static str {
        ["3DES", "AES-128", "AES-192", "AES-256"][self as usize - 1]
    }

    /// The protocol of `family` that uses this cipher.
    pub fn protocol(self, family: &Oid) -> Oid {
        family.child(self as u8)
    }

    #[doc(hidden)]
    pub fn of_protocol(protocol: &Oid, family: &Oid) -> Option<Self> {
        let arc = protocol.arc_below(family)?;
        Self::ALL.iter().copied().find(|cipher| *cipher as u8 == arc)
    }

    #[doc(hidden)]
    pub(crate) fn block_size(self) -> usize {
        if self == Self::TripleDes { 8 } else { 16 }
    }

    fn cbc(self) -> symm::Cipher {
        match self {
            Self::TripleDes => symm::Cipher::des_ede3_cbc(),
            Self::Aes128 => symm::Cipher::aes_128_cbc(),
            Self::Aes192 => symm::Cipher::aes_192_cbc(),
            Self::Aes256 => symm::Cipher::aes_256_cbc(),
        }
    }

    /// The key derivation function of TR-03110-3, A.2.3.
    pub(crate) fn derive(self, secret: &Secret, nonce: &[u8], counter: u32) -> Secret {
        let hash = match self {
            Self::TripleDes | Self::Aes128 => Hash::Sha1,
            Self::Aes192 | Self::Aes256 => Hash::Sha256,
        };
        let input = Secret::new([secret.expose(), nonce, &counter.to_be_bytes()].concat());
        let mut key = hash.digest(input.expose());
        key.truncate(self.cbc().key_len());
        if self == Self::TripleDes {
            // Two-key 3DES: the third key is the first.
            let two = Secret::new(key);
            return Secret::new([&two.expose()[..16], &two.expose()[..8]].concat());
        }
        Secret::new(key)
    }

    /// CBC without padding; no IV means zeros.
    pub(crate) fn encrypt(self, key: &Secret, iv: Option<&[u8]>, data: &[u8]) -> Result<Vec<u8>> {
        self.crypt(Mode::Encrypt, key, iv, data)
    }

    pub(crate) fn decrypt(self, key: &Secret, iv: Option<&[u8]>, data: &[u8]) -> Result<Vec<u8>> {
        self.crypt(Mode::Decrypt, key, iv, data)
    }

    fn crypt(self, mode: Mode, key: &Secret, iv: Option<&[u8]>, data: &[u8]) -> Result<Vec<u8>> {
        let block = self.block_size();
        if data.is_empty() || !data.len().is_multiple_of(block) {
            return Err(Error::malformed("a cryptogram is not a whole number of blocks"));
        }
        let iv = iv.unwrap_or(&[0; 16][..block]);
        if self != Self::TripleDes {
            return aes::cbc(mode, key.expose(), iv, data).ok_or_else(wrong_key);
        }
        let mut crypter = Crypter::new(self.cbc(), mode, key.expose(), Some(iv))?;
        crypter.pad(false);
        let mut output = vec![0; data.len() + block];
        let length = crypter.update(data, &mut output)?;
        output.truncate(length);
        Ok(output)
    }
}

fn wrong_key() -> Error {
    Error::malformed("a key has the wrong length for AES")
}

/// ISO/IEC 9797-1 padding method 2.
pub(crate) fn pad(data: &[u8], block: usize) -> Vec<u8> {
    let mut padded = Vec::with_capacity(data.len() + block);
    padded.extend(data);
    append_padding(&mut padded, block);
    padded
}

pub(crate) fn append_padding(data: &mut Vec<u8>, block: usize) {
    data.push(0x80);
    data.resize(data.len().next_multiple_of(block), 0);
}

pub(crate) fn unpad(mut padded: Vec<u8>) -> Result<Vec<u8>> {
    let end = padded.iter().rposition(|&byte| byte != 0).filter(|&end| padded[end] == 0x80);
    padded.truncate(end.ok_or_else(|| Error::malformed("the padding is wrong"))?);
    Ok(padded)
}

/// The two keys that a key agreement yields.
#[derive(Clone, Serialize, Deserialize)]
pub struct SessionKeys {
    cipher: Cipher,
    encryption: Secret,
    authentication: Secret,
}

impl SessionKeys {
    /// `nonce` is empty except in Chip Authentication 2 (TR-03110-3, A.2.3).
    pub fn derive(cipher: Cipher, shared: &Secret, nonce: &[u8]) -> Self {
        Self { cipher, encryption: cipher.derive(shared, nonce, 1), authentication: cipher.derive(shared, nonce, 2) }
    }

    pub(crate) fn cipher(&self) -> Cipher {
        self.cipher
    }

    pub(crate) fn encrypt(&self, iv: Option<&[u8]>, data: &[u8]) -> Result<Vec<u8>> {
        self.cipher.encrypt(&self.encryption, iv, data)
    }

    pub(crate) fn decrypt(&self, iv: Option<&[u8]>, data: &[u8]) -> Result<Vec<u8>> {
        self.cipher.decrypt(&self.encryption, iv, data)
    }

    /// CMAC for AES; for 3DES the retail MAC, which pads by itself (TR-03110-3, A.2.4).
    pub(crate) fn mac(&self, data: &[u8]) -> Result<Vec<u8>> {
        if self.cipher == Cipher::TripleDes {
            return self.retail_mac(&pad(data, MAC_LENGTH));
        }
        let mut mac = aes::cmac(self.authentication.expose(), data).ok_or_else(wrong_key)?;
        mac.truncate(MAC_LENGTH);
        Ok(mac)
    }

    /// Secure messaging pads before the MAC with every cipher (TR-03110-3, F.3.3).
    pub(crate) fn padded_mac(&self, mut data: Vec<u8>) -> Result<Vec<u8>> {
        if self.cipher != Cipher::TripleDes {
            append_padding(&mut data, self.cipher.block_size());
        }
        self.mac(&data)
    }

    /// ISO/IEC 9797-1 algorithm 3. 3DES with equal keys is the single DES that it chains with.
    fn retail_mac(&self, padded: &[u8]) -> Result<Vec<u8>> {
        let (start, last) = padded.split_at(padded.len() - MAC_LENGTH);
        let single = Secret::new(self.authentication.expose()[..MAC_LENGTH].repeat(3));
        let chained = match start {
            [] => None,
            _ => Some(self.cipher.encrypt(&single, None, start)?.split_off(start.len() - MAC_LENGTH)),
        };
        self.cipher.encrypt(&self.authentication, chained.as_deref(), last)
    }
}
