//! JSON Web Signatures (RFC 7515): our ID Tokens with the JWK Set that verifies them, and clients' assertions.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use eidwerk_eac::crypto::der_signature;
use eidwerk_eac::{Failure, Result};
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private, Public};
use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Signer, Verifier};
use openssl::x509::X509;
use serde_json::{Value, json};

use super::hashed;

const MIN_BITS: u32 = 2048;
const ES256_LENGTH: usize = 64;

/// The first key signs, and all are published (Core, 10.1.1).
#[derive(Clone)]
pub(crate) struct SigningKeys(Vec<(PKey<Private>, Value)>);

fn load(pem: &[u8]) -> Result<(PKey<Private>, Value)> {
    // The empty passphrase keeps OpenSSL from prompting.
    let key =
        PKey::private_key_from_pem_passphrase(pem, b"").ok().filter(|key| key.rsa().is_ok() && key.bits() >= MIN_BITS);
    let key = key.ok_or_else(|| {
        Failure::InvalidInput.because(format!("not a plain RSA key of {MIN_BITS} bits or more in PEM"))
    })?;
    let rsa = key.rsa()?;
    let [e, n] = [rsa.e(), rsa.n()].map(|number| URL_SAFE_NO_PAD.encode(number.to_vec()));
    let id = hashed(&key.public_key_to_der()?);
    Ok((key, json!({ "kty": "RSA", "use": "sig", "alg": "RS256", "kid": id, "n": n, "e": e })))
}

impl SigningKeys {
    pub(crate) fn from_pem<'a>(files: impl Iterator<Item = &'a [u8]>) -> Result<Self> {
        let keys = files.map(load).collect::<Result<Vec<_>>>()?;
        if keys.is_empty() { Err(Failure::InvalidInput.because("it is empty")) } else { Ok(Self(keys)) }
    }

    pub(super) fn public_set(&self) -> Value {
        json!({ "keys": self.0.iter().map(|(_, public)| public).collect::<Vec<_>>() })
    }

    pub(super) fn sign(&self, claims: &Value) -> Result<String> {
        let (key, public) = &self.0[0];
        let header = json!({ "alg": "RS256", "typ": "JWT", "kid": public["kid"] });
        let signed = [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let signature = Signer::new(MessageDigest::sha256(), key)?.sign_oneshot_to_vec(signed.as_bytes())?;
        Ok(format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature)))
    }

    /// The claims of a token that we signed. Its header is not read, so it cannot choose the algorithm.
    pub(super) fn verify(&self, token: &str) -> Option<Value> {
        let jwt = Jwt::parse(token)?;
        let verify =
            |key| Verifier::new(MessageDigest::sha256(), key)?.verify_oneshot(&jwt.signature, jwt.signed.as_bytes());
        self.0.iter().any(|(key, _)| verify(key).unwrap_or(false)).then_some(jwt.claims)
    }
}

/// A token whose signature has not been checked.
pub(super) struct Jwt<'a> {
    header: Value,
    pub(super) claims: Value,
    signed: &'a str,
    signature: Vec<u8>,
}

impl<'a> Jwt<'a> {
    pub(super) fn parse(token: &'a str) -> Option<Self> {
        let object = |part: &str| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok().map(Value::Object);
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, claims) = signed.split_once('.')?;
        let signature = URL_SAFE_NO_PAD.decode(signature).ok()?;
        Some(Self { header: object(header)?, claims: object(claims)?, signed, signature })
    }
}

/// What a client's assertions are verified with: RSA, or a point on P-256.
#[derive(Clone)]
pub(crate) struct ClientKey(PKey<Public>);

impl ClientKey {
    /// A public key or a certificate.
    pub(crate) fn from_pem(pem: &[u8]) -> Result<Self> {
        let key = X509::from_pem(pem).and_then(|certificate| certificate.public_key());
        // The empty passphrase keeps OpenSSL from prompting.
        let key = key.or_else(|_| PKey::public_key_from_pem_passphrase(pem, b"")).ok();
        let is_fit = |key: &PKey<Public>| match key.ec_key() {
            Ok(point) => point.group().curve_name() == Some(Nid::X9_62_PRIME256V1),
            Err(_) => key.id() == Id::RSA && key.bits() >= MIN_BITS,
        };
        key.filter(is_fit).map(Self).ok_or_else(|| {
            Failure::InvalidInput
                .because(format!("not a public key in PEM, on P-256 or RSA of {MIN_BITS} bits or more"))
        })
    }

    pub(super) fn has_signed(&self, jwt: &Jwt) -> bool {
        let verify = || -> Result<bool> {
            let mut verifier = Verifier::new(MessageDigest::sha256(), &self.0)?;
            let mut signature = jwt.signature.clone();
            match (jwt.header["alg"].as_str(), self.0.id()) {
                (Some("RS256"), Id::RSA) => {}
                (Some("PS256"), Id::RSA) => {
                    verifier.set_rsa_padding(Padding::PKCS1_PSS)?;
                    verifier.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH)?;
                }
                (Some("ES256"), Id::EC) if signature.len() == ES256_LENGTH => signature = der_signature(&signature)?,
                _ => return Ok(false),
            }
            Ok(verifier.verify_oneshot(&signature, jwt.signed.as_bytes())?)
        };
        jwt.header.get("crit").is_none() && verify().unwrap_or(false)
    }
}
