//! Issuing X.509 certificates.

use eidwerk_eac::cms::{Envelope, parse_certificate};
use eidwerk_eac::crypto::{Curve, Hash, PrivateKey, SystemRandom};
use eidwerk_eac::date::{self, Date};
use eidwerk_eac::oid::{self, Oid};
use eidwerk_eac::{Result, trust};
use openssl::asn1::{Asn1Object, Asn1OctetString, Asn1Time, Asn1Type};
use openssl::bn::{BigNum, MsbOption};
use openssl::pkey::{HasPublic, PKeyRef, Private};
use openssl::x509::extension::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, SubjectAlternativeName, SubjectKeyIdentifier,
};
use openssl::x509::{X509, X509Extension, X509Name, X509Ref};
use serde::{Deserialize, Serialize};

/// ICAO's key usage for visible digital seals.
const SEAL_SIGNER: &str = "2.23.136.1.1.11.1";

/// ICAO 9303-12, 7.1.1.5 and 7.1.1.6.
const NAME_CHANGE: &str = "2.23.136.1.1.6.1";
const DOCUMENT_TYPES: &str = "2.23.136.1.1.6.2";

#[derive(Clone, Copy)]
pub(crate) enum Usage<'a> {
    Authority,
    /// Each new name of a CSCA has the next `name_number`. A link from the earlier name `changes_name`.
    Csca {
        name_number: u16,
        changes_name: bool,
    },
    /// Signs the security objects of the document types that ICAO's extension lists.
    DocumentSigner,
    /// Signs Smart-eIDs and nothing else (TR-03110, amendment for the Smart-eID, 2.1).
    MobileSigner,
    BlockListSigner,
    /// Signs master and defect lists.
    DocumentListSigner,
    /// With the short serial number that a seal names it by.
    SealSigner(u8),
    Correspondence,
    QualifiedSignature,
    /// With its DNS names and IP addresses.
    TlsServer(&'a [&'a str]),
    TlsClient,
}

pub(crate) struct Template<'a> {
    pub(crate) name: &'a str,
    pub(crate) usage: Usage<'a>,
    pub(crate) today: Date,
    pub(crate) last_day: Date,
}

impl Template<'_> {
    /// Without `issuer` the certificate is self-signed.
    pub(crate) fn issue<T: HasPublic>(
        &self,
        key: &PKeyRef<T>,
        issuer: Option<&X509Ref>,
        signer: &PKeyRef<Private>,
        hash: Hash,
    ) -> Result<X509> {
        let mut name = X509Name::builder()?;
        let mut serial = BigNum::new()?;
        name.append_entry_by_text("C", "DE")?;
        if let Usage::SealSigner(number) = self.usage {
            // TR-03137-1, table 5.
            name.append_entry_by_text_with_type("CN", self.name, Asn1Type::PRINTABLESTRING)?;
            serial.add_word(number.into())?;
        } else {
            name.append_entry_by_text("O", "eidwerk TEST")?;
            // The German CSCA's names differ in this attribute too.
            if let Usage::Csca { name_number: number @ 1.., .. } = self.usage {
                name.append_entry_by_text("serialNumber", &format!("{number:03}"))?;
            }
            // X.520 allows 64 characters in a common name.
            name.append_entry_by_text("CN", &self.name.chars().take(64).collect::<String>())?;
            serial.rand(127, MsbOption::ONE, false)?;
        }
        let name = name.build();
        let time = |day, time| Asn1Time::from_str_x509(&format!("{}{time}Z", date::digits(day)));

        let mut builder = X509::builder()?;
        builder.set_version(2)?;
        builder.set_serial_number(serial.to_asn1_integer()?.as_ref())?;
        builder.set_subject_name(&name)?;
        builder.set_issuer_name(issuer.map_or(&name, X509Ref::subject_name))?;
        // From yesterday, for clocks that are behind.
        builder.set_not_before(time(date::add_days(self.today, -1), "000000")?.as_ref())?;
        builder.set_not_after(time(self.last_day, "235959")?.as_ref())?;
        builder.set_pubkey(key)?;

        let context = builder.x509v3_context(issuer, None);
        let mut extensions = self.usage.extensions()?;
        extensions.push(SubjectKeyIdentifier::new().build(&context)?);
        if issuer.is_some() {
            extensions.push(AuthorityKeyIdentifier::new().keyid(true).build(&context)?);
        }
        if let Usage::TlsServer(hosts @ [_, ..]) = self.usage {
            let mut names = SubjectAlternativeName::new();
            for host in hosts {
                match host.parse::<std::net::IpAddr>() {
                    Ok(_) => names.ip(host),
                    Err(_) => names.dns(host),
                };
            }
            extensions.push(names.build(&context)?);
        }
        extensions.into_iter().try_for_each(|extension| builder.append_extension(extension))?;
        builder.sign(signer, hash.message_digest())?;
        Ok(builder.build())
    }
}

impl Usage<'_> {
    fn extensions(self) -> Result<Vec<X509Extension>> {
        let mut usage = KeyUsage::new();
        usage.critical();
        Ok(match self {
            Self::Csca { changes_name, .. } => {
                let mut extensions = Self::Authority.extensions()?;
                extensions.extend(changes_name.then(|| extension(NAME_CHANGE, &[0x05, 0])).transpose()?);
                extensions
            }
            Self::Authority => vec![
                usage.key_cert_sign().crl_sign().build()?,
                BasicConstraints::new().critical().ca().pathlen(0).build()?,
            ],
            Self::DocumentSigner => vec![usage.digital_signature().build()?, document_types(&["A", "ID", "UB"])?],
            Self::MobileSigner => {
                vec![usage.digital_signature().build()?, document_types(&[eidwerk_eac::field::MOBILE_DOCUMENT_TYPE])?]
            }
            Self::BlockListSigner => vec![usage.digital_signature().build()?],
            Self::DocumentListSigner => {
                let mut purposes = ExtendedKeyUsage::new();
                purposes.other(&oid::MASTER_LIST_SIGNER.to_string()).other(&oid::DEFECT_LIST_SIGNER.to_string());
                vec![usage.digital_signature().build()?, purposes.build()?]
            }
            Self::SealSigner(_) => {
                vec![ExtendedKeyUsage::new().critical().other(SEAL_SIGNER).build()?, document_types(&["ST"])?]
            }
            Self::Correspondence => vec![usage.digital_signature().key_agreement().build()?],
            Self::QualifiedSignature => vec![usage.non_repudiation().build()?],
            // RSA-PSK encrypts to the server's key.
            Self::TlsServer(_) => vec![
                usage.digital_signature().key_encipherment().build()?,
                ExtendedKeyUsage::new().server_auth().build()?,
            ],
            Self::TlsClient => vec![usage.digital_signature().build()?, ExtendedKeyUsage::new().client_auth().build()?],
        })
    }
}

/// "A" stands for all residence permits.
fn document_types(types: &[&str]) -> Result<X509Extension> {
    use eidwerk_eac::der;
    let types = der::sequence(&[der::integer(0), der::set(types.iter().map(|code| der::printable(code)).collect())]);
    extension(DOCUMENT_TYPES, &types)
}

fn extension(kind: &str, value: &[u8]) -> Result<X509Extension> {
    let value = Asn1OctetString::new_from_bytes(value)?;
    Ok(X509Extension::new_from_der(Asn1Object::from_str(kind)?.as_ref(), false, &value)?)
}

/// A certificate in DER.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Encoded(#[serde(with = "hex")] pub(crate) Vec<u8>);

/// An elliptic curve key with its certificate.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Certified {
    key: PrivateKey,
    #[serde(with = "hex")]
    pub(crate) certificate: Vec<u8>,
}

impl Certified {
    pub(crate) fn root(template: &Template, curve: Curve) -> Result<Self> {
        let key = PrivateKey::generate(curve, &mut SystemRandom)?;
        let pair = key.pkey()?;
        Ok(Self { certificate: template.issue(&pair, None, &pair, hash_for(curve))?.to_der()?, key })
    }

    pub(crate) fn subordinate(&self, template: &Template, curve: Curve) -> Result<Self> {
        let key = PrivateKey::generate(curve, &mut SystemRandom)?;
        Ok(Self { certificate: self.certify(template, &*key.pkey()?)?, key })
    }

    pub(crate) fn certify<T: HasPublic>(&self, template: &Template, key: &PKeyRef<T>) -> Result<Vec<u8>> {
        let own = parse_certificate(&self.certificate)?;
        Ok(template.issue(key, Some(&own), &*self.key.pkey()?, self.hash())?.to_der()?)
    }

    pub(crate) fn key(&self) -> &PrivateKey {
        &self.key
    }

    pub(crate) fn hash(&self) -> Hash {
        hash_for(self.key.curve())
    }

    pub(crate) fn last_day(&self) -> Result<Date> {
        last_day(&self.certificate)
    }

    pub(crate) fn sign(&self, content_type: Oid, content: &[u8]) -> Result<Vec<u8>> {
        Envelope { content_type, hash: self.hash(), certificates: &[&self.certificate], list: None }
            .sign(content, &self.key)
    }
}

pub(crate) fn last_day(certificate: &[u8]) -> Result<Date> {
    Ok(trust::validity(parse_certificate(certificate)?.as_ref())?.1)
}

/// The hash as long as the key (TR-03116-2).
fn hash_for(curve: Curve) -> Hash {
    match curve.size() {
        ..=32 => Hash::Sha256,
        33..=48 => Hash::Sha384,
        _ => Hash::Sha512,
    }
}
