//! TLS certificates for a world on one computer. RSA keys have 3,072 bits, as AusweisApp demands.

use eidwerk_eac::crypto::{Hash, Secret};
use eidwerk_eac::date::{Date, add_years};
use eidwerk_eac::{Failure, Result, trust};
use openssl::ec::{EcGroup, EcKey};
use openssl::nid::Nid;
use openssl::pkey::{PKey, Private};
use openssl::rsa::Rsa;
use openssl::x509::X509;
use serde::{Deserialize, Serialize};

use crate::x509::{Template, Usage};

/// The names of this computer.
pub const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];
const BITS: u32 = 3072;
const CA_YEARS: i16 = 40;
/// Apple's systems refuse server certificates that last much longer.
const YEARS: i16 = 2;

/// A key in PKCS #8 PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct TlsKey(Secret);

impl TlsKey {
    /// All at once, since finding the primes is most of the time that a new world takes.
    pub fn generate<const N: usize>() -> Result<[Self; N]> {
        let one = || Ok(Self(Secret::new(PKey::from_rsa(Rsa::generate(BITS)?)?.private_key_to_pem_pkcs8()?)));
        let keys: Result<Vec<_>> = std::thread::scope(|scope| {
            let threads = [(); N].map(|()| scope.spawn(one));
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(|_| Err(Failure::Internal.into()))).collect()
        });
        keys?.try_into().map_err(|_| Failure::Internal.into())
    }

    /// On P-256, which takes no time to make. It cannot serve RSA-PSK.
    pub fn elliptic() -> Result<Self> {
        let group = EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?;
        Ok(Self(Secret::new(PKey::from_ec_key(EcKey::generate(&group)?)?.private_key_to_pem_pkcs8()?)))
    }

    pub fn pem(&self) -> &[u8] {
        self.0.expose()
    }

    fn load(&self) -> Result<PKey<Private>> {
        Ok(PKey::private_key_from_pem_passphrase(self.pem(), b"")?)
    }
}

/// A certificate in PEM.
#[derive(Clone, Serialize, Deserialize)]
pub struct TlsCertificate(String);

impl TlsCertificate {
    fn new(certificate: &X509) -> Result<Self> {
        Ok(Self(String::from_utf8_lossy(&certificate.to_pem()?).into_owned()))
    }

    pub fn pem(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub fn der(&self) -> Result<Vec<u8>> {
        Ok(X509::from_pem(self.pem())?.to_der()?)
    }

    /// Whether it lasts less than another year.
    pub fn is_due(&self, today: Date) -> Result<bool> {
        Ok(trust::validity(X509::from_pem(self.pem())?.as_ref())?.1 < add_years(today, 1))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct TlsAuthority {
    key: TlsKey,
    certificate: TlsCertificate,
}

impl TlsAuthority {
    pub fn create(key: TlsKey, today: Date) -> Result<Self> {
        let template =
            Template { name: "TEST TLS CA", usage: Usage::Authority, today, last_day: add_years(today, CA_YEARS) };
        let pair = key.load()?;
        Ok(Self { certificate: TlsCertificate::new(&template.issue(&pair, None, &pair, Hash::Sha256)?)?, key })
    }

    pub fn certificate(&self) -> &TlsCertificate {
        &self.certificate
    }

    /// For [`LOOPBACK`].
    pub fn issue_server(&self, name: &str, key: &TlsKey, today: Date) -> Result<TlsCertificate> {
        self.issue_server_for(name, &LOOPBACK, key, today)
    }

    /// `hosts` are DNS names and IP addresses.
    pub fn issue_server_for(&self, name: &str, hosts: &[&str], key: &TlsKey, today: Date) -> Result<TlsCertificate> {
        self.issue(&Template { name, usage: Usage::TlsServer(hosts), today, last_day: add_years(today, YEARS) }, key)
    }

    pub fn issue_client(&self, name: &str, key: &TlsKey, today: Date) -> Result<TlsCertificate> {
        self.issue(&Template { name, usage: Usage::TlsClient, today, last_day: add_years(today, YEARS) }, key)
    }

    fn issue(&self, template: &Template, key: &TlsKey) -> Result<TlsCertificate> {
        let own = X509::from_pem(self.certificate.pem())?;
        TlsCertificate::new(&template.issue(&*key.load()?, Some(&own), &*self.key.load()?, Hash::Sha256)?)
    }
}
