//! The TLS profiles (TR-03124-1, 4.5; TR-03116-4).

mod acceptor;
mod hello;

use std::time::Duration;

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Failure, Result};
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use openssl::ssl::{Ssl, SslContext, SslContextBuilder, SslMethod, SslOptions, SslVerifyMode, SslVersion};
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags};
use openssl::x509::{X509, X509StoreContextRef};
use url::Host;

pub use self::acceptor::{Acceptor, OwnedKey};
use crate::http::Proxy;
use crate::resumption::Session;

const WEB_SUITES: &str = "ECDHE+AESGCM:ECDHE+AES+SHA384:ECDHE+AES+SHA256";
/// The last one is the suite that TR-03124-1 requires.
const PSK_SUITES: &str = "RSA-PSK-AES256-GCM-SHA384:RSA-PSK-AES128-GCM-SHA256:RSA-PSK-AES256-CBC-SHA384:RSA-PSK-AES128-CBC-SHA256:RSA-PSK-AES256-CBC-SHA";
const GROUPS: &str = "P-256:P-384:brainpoolP256r1:brainpoolP384r1:brainpoolP512r1";
/// TLS 1.3 has names of its own for these curves, which OpenSSL knows from 3.2 on.
const NEWER_GROUPS: &str = "brainpoolP256r1tls13:brainpoolP384r1tls13:brainpoolP512r1tls13";
/// At least 112 bits of security, whatever the system's OpenSSL defaults to.
const SECURITY_LEVEL: u32 = 2;

/// OpenSSL's X509_V_ERR codes that say only that the issuer is unknown.
pub(crate) const UNKNOWN_ISSUER: [i32; 6] = [2, 18, 19, 20, 21, 27];

/// Those that say that the certificate is for another host name or address.
const OTHER_NAME: [i32; 2] = [62, 64];

/// A certificate with its private key.
#[derive(Clone)]
pub struct Identity {
    chain: Vec<X509>,
    key: PKey<Private>,
}

impl Identity {
    /// The own certificate comes first, and then its issuers.
    pub fn from_pem(certificates: &[u8], key: &[u8]) -> Result<Self> {
        let chain = parse_certificates(certificates)?;
        // The empty passphrase keeps OpenSSL from prompting.
        let key = PKey::private_key_from_pem_passphrase(key, b"")
            .map_err(|_| Failure::InvalidInput.because("not a plain private key in PEM"))?;
        if !chain[0].public_key()?.public_eq(&key) {
            return Err(Failure::InvalidInput.because("the TLS key does not belong to the certificate"));
        }
        Ok(Self { chain, key })
    }

    /// The own certificate.
    pub fn certificate(&self) -> &X509 {
        &self.chain[0]
    }

    #[doc(hidden)]
    pub fn key(&self) -> &PKey<Private> {
        &self.key
    }

    #[doc(hidden)]
    pub fn chain_pem(&self) -> Result<Vec<u8>> {
        Ok(self.chain.iter().map(|certificate| certificate.to_pem()).collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn install(&self, builder: &mut SslContextBuilder) -> Result<()> {
        builder.set_certificate(&self.chain[0])?;
        self.chain[1..].iter().try_for_each(|issuer| builder.add_extra_chain_cert(issuer.clone()))?;
        Ok(builder.set_private_key(&self.key)?)
    }
}

/// At least one certificate, from PEM or DER.
pub fn parse_certificates(file: &[u8]) -> Result<Vec<X509>> {
    let pem = X509::stack_from_pem(file).ok().filter(|certificates| !certificates.is_empty());
    pem.or_else(|| X509::from_der(file).ok().map(|certificate| vec![certificate]))
        .ok_or_else(|| Failure::InvalidInput.because("not an X.509 certificate in PEM or DER"))
}

fn builder(method: SslMethod, with_psk: bool) -> Result<SslContextBuilder> {
    let mut builder = SslContext::builder(method)?;
    builder.set_security_level(SECURITY_LEVEL);
    builder
        .set_options(SslOptions::NO_RENEGOTIATION | SslOptions::NO_COMPRESSION | SslOptions::CIPHER_SERVER_PREFERENCE);
    builder.set_mode(openssl::ssl::SslMode::ACCEPT_MOVING_WRITE_BUFFER | openssl::ssl::SslMode::ENABLE_PARTIAL_WRITE);
    // One read for a whole flight, instead of two for each record.
    builder.set_read_ahead(true);
    builder.set_min_proto_version(Some(SslVersion::TLS1_2))?;
    builder.set_max_proto_version(with_psk.then_some(SslVersion::TLS1_2))?;
    builder.set_cipher_list(if with_psk { PSK_SUITES } else { WEB_SUITES })?;
    builder.set_ciphersuites("TLS_AES_256_GCM_SHA384:TLS_AES_128_GCM_SHA256")?;
    builder.set_groups_list(&format!("{GROUPS}:{NEWER_GROUPS}")).or_else(|_| builder.set_groups_list(GROUPS))?;
    Ok(builder)
}

/// Passes all of OpenSSL's checks but the one for a known issuer.
fn ignoring_issuer(passed: bool, context: &mut X509StoreContextRef) -> bool {
    passed || UNKNOWN_ISSUER.contains(&context.error().as_raw())
}

fn copy(bytes: &[u8], buffer: &mut [u8]) -> Option<usize> {
    buffer.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(bytes.len())
}

/// Which servers a client accepts. Dates are always checked, and so is the host name unless a certificate is pinned.
#[derive(Clone, Default)]
pub struct ServerTrust {
    anchors: Option<Vec<X509>>,
    pins_anchors: bool,
}

impl ServerTrust {
    /// An eID-Client checks certificates against the certificate description instead (TR-03124-1, 4.5).
    pub fn any_issuer() -> Self {
        Self::default()
    }

    /// Only servers under the certificates in this PEM or DER file.
    pub fn issued_by(file: &[u8]) -> Result<Self> {
        Ok(Self { anchors: Some(parse_certificates(file)?), pins_anchors: false })
    }

    /// Also a server that shows one of these certificates itself, whatever name that has.
    /// Authorisation CAs hand out their server's certificate, and not its issuer.
    pub fn issued_by_or_pinned(file: &[u8]) -> Result<Self> {
        Ok(Self { pins_anchors: true, ..Self::issued_by(file)? })
    }

    fn builder(&self, with_psk: bool) -> Result<SslContextBuilder> {
        let mut builder = builder(SslMethod::tls_client(), with_psk)?;
        let Some(anchors) = &self.anchors else {
            builder.set_verify_callback(SslVerifyMode::PEER, ignoring_issuer);
            return Ok(builder);
        };
        // Otherwise only a self-signed certificate is an anchor.
        builder.verify_param_mut().set_flags(X509VerifyFlags::PARTIAL_CHAIN)?;
        anchors.iter().try_for_each(|anchor| builder.cert_store_mut().add_cert(anchor.clone()))?;
        let pinned = if self.pins_anchors { anchors.clone() } else { Vec::new() };
        builder.set_verify_callback(SslVerifyMode::PEER, move |passed, context| passed || is_excused(&pinned, context));
        Ok(builder)
    }
}

/// Of a pinned certificate, neither the issuers nor the name count.
fn is_excused(pinned: &[X509], context: &X509StoreContextRef) -> bool {
    let leaf = context.chain().and_then(|chain| chain.get(0));
    let code = context.error().as_raw();
    leaf.is_some_and(|leaf| pinned.iter().any(|pin| **pin == *leaf))
        && (context.error_depth() > 0 || UNKNOWN_ISSUER.contains(&code) || OTHER_NAME.contains(&code))
}

/// The client's side of a profile.
#[derive(Clone)]
pub struct Connector {
    context: SslContext,
    pub(crate) proxy: Option<Proxy>,
    pub(crate) patience: Duration,
}

impl Connector {
    fn new(builder: SslContextBuilder) -> Self {
        Self { context: builder.build(), proxy: None, patience: crate::http::TIMEOUT }
    }

    /// Waits this long for the head of a reply, and again for its body. The default is 30 seconds.
    pub fn waiting(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Connects through this proxy.
    pub fn through(self, proxy: Option<Proxy>) -> Self {
        Self { proxy, ..self }
    }

    /// Without a credential of its own.
    pub fn web(trust: &ServerTrust) -> Result<Self> {
        let mut builder = trust.builder(false)?;
        Session::enable(&mut builder);
        Ok(Self::new(builder))
    }

    /// With a client certificate.
    pub fn mutual(trust: &ServerTrust, identity: &Identity) -> Result<Self> {
        let mut builder = trust.builder(false)?;
        identity.install(&mut builder)?;
        Ok(Self::new(builder))
    }

    /// With RSA-PSK, as an eID-Client reaches its eID-Server.
    pub fn psk(trust: &ServerTrust, identity: &str, key: &Secret) -> Result<Self> {
        let mut builder = trust.builder(true)?;
        let (identity, key) = (format!("{identity}\0"), key.clone());
        builder.set_psk_client_callback(move |_, _, identity_buffer, key_buffer| {
            copy(identity.as_bytes(), identity_buffer)
                .and_then(|_| copy(key.expose(), key_buffer))
                .ok_or_else(ErrorStack::get)
        });
        Ok(Self::new(builder))
    }

    pub(crate) fn for_host(&self, host: &Host<&str>) -> Result<Ssl> {
        let mut ssl = Ssl::new(&self.context)?;
        ssl.param_mut().set_hostflags(X509CheckFlags::NO_PARTIAL_WILDCARDS);
        match *host {
            Host::Domain(name) => {
                ssl.set_hostname(name)?;
                ssl.param_mut().set_host(name)?;
            }
            Host::Ipv4(address) => ssl.param_mut().set_ip(address.into())?,
            Host::Ipv6(address) => ssl.param_mut().set_ip(address.into())?,
        }
        Ok(ssl)
    }
}
