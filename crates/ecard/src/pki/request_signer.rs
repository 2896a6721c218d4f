//! The request signer: a provider's long-term key, which its CA knows by a self-signed certificate
//! (TR-03129-Annex, 3.4). The certificate's shape is the one that the eIDAS middleware gives the real CAs.

use eidwerk_eac::cms::{ecdsa_algorithm, parse_certificate};
use eidwerk_eac::crypto::{Curve, Hash, Point, Signer};
use eidwerk_eac::cvc::Reference;
use eidwerk_eac::date::{Date, add_days, add_years};
use eidwerk_eac::oid::Oid;
use eidwerk_eac::tlv::{self, Tlv};
use eidwerk_eac::{Error, Failure, Result, der, trust, x509};
use openssl::pkey::{PKeyRef, Private};
use openssl::x509::{X509NameRef, X509Req};

pub(super) const HASH: Hash = Hash::Sha256;
const YEARS: i16 = 3;
const COMMON_NAME: Oid = Oid::constant(&[0x55, 4, 3]);
const UNIT_NAME: Oid = Oid::constant(&[0x55, 4, 11]);
const EC_PUBLIC_KEY: Oid = Oid::constant(b"\x2A\x86\x48\xCE\x3D\x02\x01");

/// A request signer's certificate, whose signature by its own key has been verified.
#[derive(Clone, Debug)]
pub struct RequestSigner {
    der: Vec<u8>,
    reference: Reference,
    key: Point,
    valid_from: Date,
    valid_until: Date,
}

impl RequestSigner {
    pub const CURVE: Curve = Curve::BRAINPOOL_P256;

    /// For three years from yesterday. With the `mnemonic` DESHOP and the `number` 1, its name is DESHOPRSC01.
    pub fn create(mnemonic: &str, number: u8, public: &Point, key: &dyn Signer, today: Date) -> Result<Self> {
        let part = |kind: Oid, text: &str| der::set(vec![der::sequence(&[kind.encode(), der::utf8(text)])]);
        let name = der::sequence(&[
            part(COMMON_NAME, &format!("{mnemonic}RSC{number:02}")),
            part(UNIT_NAME, "Request Signer Certificate"),
        ]);
        let valid_from = add_days(today, -1);
        // A new key has a new serial number, and needs no randomness for it.
        let serial = [&[1], &HASH.digest(public.bytes())[..15]].concat();
        let algorithm = der::sequence(&[EC_PUBLIC_KEY.encode(), public.curve().object_identifier()?]);
        let body = der::sequence(&[
            tlv::encode(0xA0, &der::integer(2)),
            tlv::encode(der::INTEGER, &serial),
            ecdsa_algorithm(HASH)?,
            name.clone(),
            der::sequence(&[der::time(valid_from), der::time(add_years(valid_from, YEARS))]),
            name,
            der::sequence(&[algorithm, der::bits(public.bytes())]),
        ]);
        Self::parse(&x509::signed(body, HASH, key)?)
    }

    /// Fails as `certificate_invalid` only if the certificate is not signed with its own key.
    pub fn parse(der: &[u8]) -> Result<Self> {
        let refuse = |problem: &str| Error::malformed(format!("a request signer's certificate {problem}"));
        let certificate = parse_certificate(der)?;
        let public = certificate.public_key()?;
        let key = public_point(&public.public_key_to_der()?).map_err(|_| refuse("needs a key on brainpoolP256r1"))?;
        let reference = Reference::try_from(trust::common_name(certificate.subject_name())).ok();
        let reference = reference
            .filter(|reference| number_of(reference).is_some())
            .ok_or_else(|| refuse("needs a common name like DESHOPRSC01: the mnemonic, RSC and two digits"))?;
        let (valid_from, valid_until) = trust::validity(&certificate)?;
        if valid_until > add_years(valid_from, YEARS) {
            return Err(refuse("lasts at most three years"));
        }
        if !certificate.verify(&public).unwrap_or(false) {
            return Err(Failure::CertificateInvalid.because("a request signer's certificate must be self-signed"));
        }
        Ok(Self { der: certificate.to_der()?, reference, key, valid_from, valid_until })
    }

    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// Its common name. A CV request that it signs has this as the outer authority reference.
    pub fn reference(&self) -> &Reference {
        &self.reference
    }

    /// The number for its successor.
    pub fn next_number(&self) -> u8 {
        number_of(&self.reference).unwrap_or(0) % 99 + 1
    }

    pub fn key(&self) -> &Point {
        &self.key
    }

    pub fn valid_until(&self) -> Date {
        self.valid_until
    }

    pub fn is_valid_on(&self, day: Date) -> bool {
        (self.valid_from..=self.valid_until).contains(&day)
    }
}

fn number_of(reference: &Reference) -> Option<u8> {
    let mnemonic = Some(reference.holder()).filter(|mnemonic| !mnemonic.is_empty())?;
    let name = reference.to_string();
    let digits = name.strip_prefix(mnemonic)?.strip_prefix("RSC")?;
    digits.parse().ok().filter(|_| digits.bytes().all(|digit| digit.is_ascii_digit()))
}

/// From a SubjectPublicKeyInfo, whether that names the curve or spells it out.
fn public_point(info: &[u8]) -> Result<Point> {
    let bits = Tlv::parse(info)?.children()?.value(der::BIT_STRING)?;
    Point::parse(RequestSigner::CURVE, bits.get(1..).unwrap_or_default())
}

/// The PKCS #10 request for a TLS client certificate, in DER. D-Trust takes only RSA keys of 3,072 bits or more.
pub fn signing_request(subject: &X509NameRef, key: &PKeyRef<Private>) -> Result<Vec<u8>> {
    let mut request = X509Req::builder()?;
    request.set_version(0)?;
    request.set_subject_name(subject)?;
    request.set_pubkey(key)?;
    request.sign(key, HASH.message_digest())?;
    Ok(request.build().to_der()?)
}
