//! The server's side of the profiles.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Failure, Result};
use openssl::ex_data::Index;
use openssl::ssl::{
    Ssl, SslContext, SslContextBuilder, SslMethod, SslMode, SslOptions, SslRef, SslSessionCacheMode, SslVerifyMode,
};

use super::{Identity, builder, copy, hello, ignoring_issuer};

/// A client's certificate is pinned, so it may be one that a CA issued for servers only.
const INVALID_PURPOSE: i32 = 26;
/// Each takes about a kilobyte.
const RESUMABLE_SESSIONS: u16 = 4096;
/// OpenSSL 3 would forget the session of a client that hangs up without a word. HTTP shows a cut message anyway.
const IGNORE_UNEXPECTED_EOF: SslOptions = SslOptions::from_bits_retain(0x80);
/// Those of OpenSSL's defaults that TLS 1.2 began with.
const ORIGINAL_SIGNATURES: &str = "ECDSA+SHA256:ECDSA+SHA384:ECDSA+SHA512:RSA+SHA256:RSA+SHA384:RSA+SHA512:\
    ECDSA+SHA224:RSA+SHA224:DSA+SHA224:DSA+SHA256:DSA+SHA384:DSA+SHA512";

/// Where the key's callback leaves the owner for the end of the handshake.
static OWNER: LazyLock<Option<Index<Ssl, String>>> = LazyLock::new(|| Ssl::new_ex_index().ok());

/// A pre-shared key, and what it gives access to.
#[doc(hidden)]
pub struct OwnedKey {
    pub key: Secret,
    pub owner: String,
}

type IsKnown = Arc<dyn Fn(&[u8]) -> bool + Send + Sync>;
type FindKey = Arc<dyn Fn(&str) -> Option<OwnedKey> + Send + Sync>;

#[derive(Clone)]
enum Profile {
    Web,
    Mutual(IsKnown),
    Psk(FindKey),
}

impl Profile {
    fn builder(&self, identity: &Identity) -> Result<SslContextBuilder> {
        let mut builder = builder(SslMethod::tls_server(), matches!(self, Self::Psk(_)))?;
        identity.install(&mut builder)?;
        // The identity has the whole chain. OpenSSL would search its empty store in each handshake.
        builder.set_mode(SslMode::NO_AUTO_CHAIN);
        match self {
            Self::Web => {}
            Self::Mutual(is_known) => demand_certificate(&mut builder, is_known.clone())?,
            Self::Psk(lookup) => demand_key(&mut builder, lookup.clone())?,
        }
        Ok(builder)
    }
}

/// The owner of each TLS session's key, since a resumed handshake does not ask for the key.
/// Two generations cover all that OpenSSL's cache can still hold.
#[derive(Default)]
struct Owners {
    newer: HashMap<Vec<u8>, String>,
    older: HashMap<Vec<u8>, String>,
}

/// The server's side of a profile.
#[derive(Clone)]
pub struct Acceptor {
    context: SslContext,
    /// Asks for a certificate without naming newer signature algorithms, on which an old Bouncy Castle aborts.
    for_older_clients: Option<SslContext>,
    profile: Profile,
    owners: Arc<Mutex<Owners>>,
}

// As in version 0.1. Its callbacks only look things up, so a panic leaves nothing half changed.
impl std::panic::UnwindSafe for Acceptor {}
impl std::panic::RefUnwindSafe for Acceptor {}

impl Acceptor {
    /// For browsers and eID-Clients. Sessions can be resumed, which the attached model relies on.
    pub fn web(identity: &Identity) -> Result<Self> {
        Self::new(identity, Profile::Web)
    }

    /// Admits only clients with a current certificate whose DER `is_known`.
    pub fn mutual(identity: &Identity, is_known: impl Fn(&[u8]) -> bool + Send + Sync + 'static) -> Result<Self> {
        Self::new(identity, Profile::Mutual(Arc::new(is_known)))
    }

    /// RSA-PSK, with the key that `lookup` finds for the client's identity.
    pub fn psk(identity: &Identity, lookup: impl Fn(&str) -> Option<Secret> + Send + Sync + 'static) -> Result<Self> {
        Self::owned_psk(identity, move |name| Some(OwnedKey { key: lookup(name)?, owner: name.to_owned() }))
    }

    /// The same, and each request learns the key's owner, also after a resumption (TR-03130-1, 2.3.2).
    #[doc(hidden)]
    pub fn owned_psk(
        identity: &Identity,
        lookup: impl Fn(&str) -> Option<OwnedKey> + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::new(identity, Profile::Psk(Arc::new(lookup)))
    }

    /// The same profile with another certificate.
    #[doc(hidden)]
    pub fn with_identity(&self, identity: &Identity) -> Result<Self> {
        Self::new(identity, self.profile.clone())
    }

    fn new(identity: &Identity, profile: Profile) -> Result<Self> {
        let mut for_older_clients = None;
        if let Profile::Mutual(_) = profile {
            let mut builder = profile.builder(identity)?;
            builder.set_sigalgs_list(ORIGINAL_SIGNATURES)?;
            for_older_clients = Some(builder.build());
        }
        Ok(Self { context: profile.builder(identity)?.build(), for_older_clients, profile, owners: Arc::default() })
    }

    /// For the client whose first bytes were `received`.
    pub(crate) fn begin(&self, received: &[u8]) -> Result<Ssl> {
        let older = self.for_older_clients.as_ref().filter(|_| hello::is_from_older_client(received));
        Ok(Ssl::new(older.unwrap_or(&self.context))?)
    }

    /// After the handshake. `None` in the other profiles.
    pub(crate) fn psk_owner(&self, ssl: &SslRef) -> Result<Option<String>> {
        let Profile::Psk(_) = self.profile else { return Ok(None) };
        let session = ssl.session().ok_or(Failure::TlsFailed)?.id();
        let Owners { newer, older } = &mut *self.owners.lock().unwrap_or_else(PoisonError::into_inner);
        if ssl.session_reused() {
            let owner = newer.get(session).or_else(|| older.get(session)).cloned();
            return owner.map(Some).ok_or_else(|| Failure::TlsFailed.because("the resumed session is too old"));
        }
        let owner = OWNER.and_then(|index| ssl.ex_data(index)).ok_or(Failure::TlsFailed)?;
        if newer.len() >= RESUMABLE_SESSIONS.into() {
            *older = std::mem::take(newer);
        }
        newer.insert(session.to_vec(), owner.clone());
        Ok(Some(owner.clone()))
    }
}

/// Without resumption: each connection must show its certificate anew, since that may have been withdrawn.
fn demand_certificate(builder: &mut SslContextBuilder, is_known: IsKnown) -> Result<()> {
    builder.set_options(SslOptions::NO_TICKET);
    builder.set_num_tickets(0)?;
    builder.set_session_cache_mode(SslSessionCacheMode::OFF);
    builder.set_verify_callback(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT, move |passed, context| {
        let known = || context.chain()?.get(0)?.to_der().ok().filter(|leaf| is_known(leaf));
        known().is_some() && (ignoring_issuer(passed, context) || context.error().as_raw() == INVALID_PURPOSE)
    });
    Ok(())
}

/// Sessions are resumed by their identifier, since a ticket could not carry the owner.
fn demand_key(builder: &mut SslContextBuilder, lookup: FindKey) -> Result<()> {
    let index = OWNER.ok_or(Failure::Internal)?;
    builder.set_options(SslOptions::NO_TICKET | IGNORE_UNEXPECTED_EOF);
    builder.set_session_cache_mode(SslSessionCacheMode::SERVER);
    builder.set_session_cache_size(RESUMABLE_SESSIONS.into());
    builder.set_psk_server_callback(move |ssl, identity, buffer| {
        // A length of zero makes OpenSSL send unknown_psk_identity.
        let Some(found) = identity.and_then(|identity| lookup(str::from_utf8(identity).ok()?)) else { return Ok(0) };
        ssl.set_ex_data(index, found.owner);
        Ok(copy(found.key.expose(), buffer).unwrap_or(0))
    });
    Ok(())
}
