//! The CMS containers that a request signer signs (TR-03129-Annex).
//!
//! No CMS library reads them as they are: the outer content type is not that of SignedData, and the
//! signature is plain ECDSA.

use eidwerk_eac::cms::{CONTENT_TYPE, CONTEXT_0, MESSAGE_DIGEST};
use eidwerk_eac::crypto::Signer;
use eidwerk_eac::der::{self, NULL, OCTET_STRING, SEQUENCE, SET};
use eidwerk_eac::oid::Oid;
use eidwerk_eac::tlv::{self, Reader, Tlv};
use eidwerk_eac::{Error, Result, x509};

use super::request_signer::{HASH, RequestSigner};

const SERVER_CERTIFICATES: Oid = Oid::constant(&[4, 0, 127, 0, 7, 3, 2, 4, 1, 1]);
const PKIX: Oid = Oid::constant(&[0x2B, 6, 1, 5, 5, 7]);
const PKCS_10: Oid = Oid::constant(b"\x2A\x86\x48\x86\xF7\x0D\x01\x0A");
const ECDSA_PLAIN_SHA256: Oid = Oid::constant(&[4, 0, 127, 0, 7, 1, 1, 4, 1, 3]);

/// What a container carries, in DER (tables 3 and 4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cargo {
    /// One TLS server certificate, for the description.
    ServerCertificate,
    /// The PKCS #10 request for a TLS client certificate.
    SigningRequest,
    /// The certificate of the next request signer.
    RequestSigner,
}

impl Cargo {
    fn outer_type(self) -> Oid {
        match self {
            Self::ServerCertificate => SERVER_CERTIFICATES.child(1),
            Self::SigningRequest => SERVER_CERTIFICATES.child(2).child(1),
            Self::RequestSigner => SERVER_CERTIFICATES.child(3),
        }
    }

    fn content_type(self) -> Oid {
        if self == Self::SigningRequest { PKCS_10 } else { PKIX }
    }

    /// Makes the container. `key` is that of `signer`, whose certificate the CA has and is not sent again.
    pub fn seal(self, content: &[u8], signer: &RequestSigner, key: &dyn Signer) -> Result<Vec<u8>> {
        // D-Trust needs the NULL, which RFC 5754 would leave out.
        let hash = der::sequence(&[HASH.oid().encode(), tlv::encode(NULL, &[])]);
        let attribute = |kind: Oid, value| der::sequence(&[kind.encode(), der::set(vec![value])]);
        let attributes = der::set(vec![
            attribute(CONTENT_TYPE, self.content_type().encode()),
            attribute(MESSAGE_DIGEST, der::octets(&HASH.digest(content))),
        ]);
        let signer_info = der::sequence(&[
            der::integer(1),
            x509::Fields::of(signer.der())?.issuer_and_serial(),
            hash.clone(),
            tlv::encode(CONTEXT_0, Tlv::parse(&attributes)?.value),
            der::sequence(&[ECDSA_PLAIN_SHA256.encode()]),
            der::octets(&key.sign(&HASH.digest(&attributes))?),
        ]);
        let signed_data = der::sequence(&[
            der::integer(3),
            der::set(vec![hash]),
            der::sequence(&[self.content_type().encode(), tlv::encode(CONTEXT_0, &der::octets(content))]),
            der::set(vec![signer_info]),
        ]);
        Ok(der::sequence(&[self.outer_type().encode(), tlv::encode(CONTEXT_0, &signed_data)]))
    }
}

/// A container that has been read, but not yet verified.
pub struct Container<'a> {
    outer_type: Oid,
    content_type: Oid,
    content: Vec<u8>,
    enclosed: Option<Tlv<'a>>,
    signer_id: &'a [u8],
    hash_has_null: bool,
    attributes: &'a [u8],
    signature: &'a [u8],
}

impl<'a> Container<'a> {
    /// Holds it to table 2.
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut outer = Tlv::parse_tagged(bytes, SEQUENCE)?.reader();
        let outer_type = outer.oid()?;
        let mut fields = outer.expect(CONTEXT_0)?.reader().sequence()?;
        let version = fields.integer()?;
        fields.expect(SET)?;
        let mut encapsulated = fields.sequence()?;
        let content_type = encapsulated.oid()?;
        let content = encapsulated.expect(CONTEXT_0)?.inner()?.octets()?;
        let enclosed = fields.optional(CONTEXT_0)?;

        let mut info = fields.expect(SET)?.inner()?.tagged(SEQUENCE)?.reader();
        let signer_version = info.integer()?;
        let signer_id = info.expect(SEQUENCE)?.raw;
        let mut hash = info.sequence()?;
        let attributes = info.expect(CONTEXT_0)?.value;
        if version != 3 || signer_version != 1 {
            return Err(Error::malformed("the container must have version 3, and its SignerInfo version 1"));
        }
        if hash.oid()? != HASH.oid() || info.sequence()?.oid()? != ECDSA_PLAIN_SHA256 {
            return Err(Error::malformed("the container must be signed with SHA-256 and plain ECDSA"));
        }
        let hash_has_null = hash.optional(NULL)?.is_some();
        let signature = info.expect(OCTET_STRING)?.value;
        info.finish()?;
        Ok(Self { outer_type, content_type, content, enclosed, signer_id, hash_has_null, attributes, signature })
    }

    pub fn carries(&self, cargo: Cargo) -> bool {
        self.outer_type == cargo.outer_type() && self.content_type == cargo.content_type()
    }

    /// Whether the identifier of SHA-256 has the NULL parameter that D-Trust needs.
    pub fn hash_has_null(&self) -> bool {
        self.hash_has_null
    }

    /// The content, if `signer` has signed it. A certificate that is enclosed must be that one.
    pub fn open(&self, signer: &RequestSigner) -> Option<&[u8]> {
        let attribute = |kind: Oid| {
            let mut all = Reader::new(self.attributes).map_while(Result::ok).map(Tlv::reader);
            all.find_map(|mut one| (one.oid().ok()? == kind).then(|| one.expect(SET).and_then(Tlv::inner).ok())?)
        };
        let is_sound = self.enclosed.is_none_or(|enclosed| enclosed.value == signer.der())
            && self.signer_id == x509::Fields::of(signer.der()).ok()?.issuer_and_serial()
            && attribute(CONTENT_TYPE)?.raw == self.content_type.encode()
            && attribute(MESSAGE_DIGEST)?.value == HASH.digest(&self.content)
            && signer.key().verifies(&HASH.digest(&tlv::encode(SET, self.attributes)), self.signature);
        is_sound.then_some(&self.content)
    }
}
