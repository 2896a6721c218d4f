//! The catalogue of failures. `docs/failures.md` is checked against it.

mod cases;

use std::fmt;

pub use cases::Case;
use serde::{Deserialize, Serialize};

/// What every fallible function of eidwerk returns.
pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! failures {
    ($($variant:ident $name:literal $cause:literal $remedy:literal)*) => {
        /// Why something failed, under a name that is the same in logs, JSON and the manual.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Failure {
            $(#[doc = $cause] #[serde(rename = $name)] $variant,)*
        }

        impl Failure {
            /// Every failure.
            pub const ALL: &[Failure] = &[$(Self::$variant),*];

            /// The stable name, such as `document_revoked`.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// What has happened, in English.
            pub fn cause(self) -> &'static str {
                match self { $(Self::$variant => $cause,)* }
            }

            /// What to do about it.
            pub fn remedy(self) -> &'static str {
                match self { $(Self::$variant => $remedy,)* }
            }
        }
    };
}

// A new one goes last, since released programs may rely on the numbers.
failures! {
    DocumentExpired "document_expired" "The document is past its last day."
        "Ask the holder for a valid document. The issuing authority replaces an expired one."
    DocumentRevoked "document_revoked" "The document is on the provider's block list."
        "Do not accept it. The holder can ask for a card to be unblocked by the issuing authority, or set up a new Smart-eID."
    DocumentNotGenuine "document_not_genuine" "Passive Authentication or Chip Authentication failed."
        "Do not accept the document. For a test card, add its CSCA to the server's `trust.cscas`, or to a sandbox with `--trust-csca`."
    DocumentDenied "document_denied" "The provider does not accept this type of eID."
        "Log in with a type that the service accepts, usually the card. The service chooses by `eid_types` or its level of assurance."
    BlockListMissing "block_list_missing" "The server has no block list for this provider."
        "Run `eidwerk check` to see why the CA's list does not arrive."
    BlockListStale "block_list_stale" "The provider's block list is older than allowed."
        "Run `eidwerk status` to see why the CA's list does not arrive."
    ListInvalid "list_invalid" "A signed list is damaged, of the wrong type, or older than the one in use."
        "The last good list stays in use. If the next download fails too, send the message to the CA that gave you the list."
    ListSignatureInvalid "list_signature_invalid" "A list is not signed by its trusted signer."
        "Ask the CA who signs the list now. Name that certificate in `list_signer` for a block list, or its CSCA in `trust.cscas` for the others."
    ListWrongSector "list_wrong_sector" "A block list is for another provider's sector."
        "Ask the CA whether it has renamed your sector. If it has, run `eidwerk renew`. For a list with several sectors, set `sector_name`."
    ListWrongBase "list_wrong_base" "A delta list does not build on the block list in use."
        "Fetch the complete list instead. The eID-Server does that by itself."
    ListWrongCount "list_wrong_count" "A block list does not end with the number of entries that it announces."
        "Fetch the complete list instead; the eID-Server does that by itself. If that one is wrong too, tell the CA."
    AuthorityRefused "authority_refused" "The authorisation CA refused a request."
        "The message has the CA's return code. Look it up in TR-03129, or ask the CA what to change."
    NotPermitted "not_permitted" "The caller's role does not have this power."
        "Call with the certificate or the role that may do this. The message says what was refused."
    NotRegistered "not_registered" "No card, licence or order is registered under this name or code."
        "Check what was entered, and that it belongs to this world."
    NotEligible "not_eligible" "This service is not open to this document or its holder."
        "The message names the condition that is not met. Ask the authority that issued the document for help."
    ResetPending "reset_pending" "A PIN reset letter for this card is less than seven days old."
        "Use the activation code from that letter, or wait."
    WrongDocument "wrong_document" "The card is not the one that the order, code or register entry belongs to."
        "Present the right card."
    Cancelled "cancelled" "The holder broke off, or did not get past the PIN."
        "Start a new authentication."
    WrongPin "wrong_pin" "The card did not accept the PIN, and counted the try."
        "Enter the right PIN."
    WrongCan "wrong_can" "The card did not accept the card access number."
        "Enter the six digits from the front of the card."
    WrongPuk "wrong_puk" "The card did not accept the PUK."
        "Enter the ten digits from the PIN letter."
    WrongMrz "wrong_mrz" "The card did not accept the machine readable zone."
        "Check the document number, the date of birth and the date of expiry."
    PinSuspended "pin_suspended" "One PIN try is left, and it needs the card access number."
        "Give the CAN, the six digits on the front of the card, together with the PIN. The flag is `--can`."
    PinBlocked "pin_blocked" "The PIN was wrong three times."
        "Unblock it with the PUK from the PIN letter, as with `eidwerk pin unblock`. A Smart-eID has no PUK: reset it, and set it up again."
    PinDeactivated "pin_deactivated" "Use of the card with its PIN is switched off."
        "Ask the issuing authority to switch it on. For a test card, run `eidwerk terminal activate`."
    TransportPin "transport_pin" "The five-digit transport PIN cannot authenticate."
        "Choose a six-digit PIN first, in the eID-Client or with `eidwerk pin change`."
    PukExhausted "puk_exhausted" "The PUK has unblocked this PIN ten times."
        "Ask the issuing authority for a new PIN. For a test card, run `eidwerk terminal set-pin`."
    CardUnavailable "card_unavailable" "The reader or the card does not answer."
        "Check the reader and insert the card again."
    CardInUse "card_in_use" "Another process has this virtual card open."
        "Stop that process, or use another card."
    CardUnsupported "card_unsupported" "The card lacks the application or protocol that is needed."
        "Use another card. For a test card, choose another `--profile` in `eidwerk card new`."
    CardRefused "card_refused" "The card answered a command with an error status."
        "Decode the status word in the message with `eidwerk inspect`. Check that the terminal has the right for that command."
    ProofInvalid "proof_invalid" "A pseudonymous signature or a proof of credentials does not verify."
        "Do not accept it. Check the issuer's key, the sector, the message and the epoch."
    CredentialRevoked "credential_revoked" "The credential is not valid in this epoch."
        "Do not accept it. Unless the issuer has revoked the card, its holder can run `eidwerk privacy renew` and sign again."
    FingerNotRecognised "finger_not_recognised" "The card did not match the fingerprint, and counted the try."
        "Present the enrolled finger."
    CounterExhausted "counter_exhausted" "The card allows no more comparisons or fingerprint tries."
        "Reset the counters with the PUK. In Rust, `holder::reset_counters` of `eidwerk-privacy-terminal` does that."
    DeviceUnfit "device_unfit" "The phone has no genuine secure component of the required level with a fitting applet."
        "Use another phone, or the card."
    WrongAppletState "wrong_applet_state" "The phone's applet is missing, locked, or not in the state that this step needs."
        "Look at its state with `eidwerk phone show`, then run `phone install`, `unlock`, `personalise` or `reset`."
    AppletNotGenuine "applet_not_genuine" "The applet did not prove that it has a certified default key."
        "Install the applet anew: run `eidwerk phone delete`, then `eidwerk phone install`."
    TerminalRefused "terminal_refused" "The card did not accept the terminal's certificates or signature."
        "Check that the terminal certificate is current, and under a CVCA that the card trusts. A test card trusts only its own world's."
    SecureMessagingFailed "secure_messaging_failed" "A protected message lacks its MAC or was changed."
        "Start again. If it recurs, try another reader, and look for a program between card and terminal that changes messages."
    CertificateInvalid "certificate_invalid" "A certificate does not lead to a trusted root."
        "Check that the chain is complete, and that its root is one that you have configured. `eidwerk inspect` shows each issuer."
    CertificateExpired "certificate_expired" "A certificate is outside its validity period."
        "Check this computer's clock. If that is right, get a new certificate from its issuer."
    ConnectionFailed "connection_failed" "A server could not be reached or broke off."
        "Check the address and that the server runs."
    TlsFailed "tls_failed" "The TLS handshake failed."
        "Check the host name, the certificate and the pre-shared key."
    TokenInvalid "token_invalid" "The service gave no usable TC Token."
        "If you run the service, fetch its TC Token URL with curl. It must answer over https with a TC Token for a new session."
    DescriptionMismatch "description_mismatch" "The certificate description is not the one that the terminal certificate names."
        "The server's operator must get the description that belongs to the certificate from the CA. `eidwerk renew` fetches a new pair."
    TlsCertificateNotListed "tls_certificate_not_listed" "A TLS certificate is not in the certificate description."
        "If you run the service, send the new certificate to your CA, then run `eidwerk renew`. `eidwerk status` shows when the description lists it."
    OriginMismatch "origin_mismatch" "The TC Token URL and the certificate's subject URL have different origins."
        "If you run the service, serve the TC Token from the scheme, host and port in your certificate description, or ask your CA to change them."
    RefreshAddressInvalid "refresh_address_invalid" "The refresh address does not lead back to the provider."
        "If you run the service, put an https address into the TC Token that is at your origin, or redirects there."
    FieldRequired "field_required" "A field that the provider requires was withheld."
        "Log in again and allow the field. A service that can do without it should ask for it as optional."
    ProtocolViolation "protocol_violation" "The other side sent a message that does not fit this step."
        "Start again. If it recurs, report it to the maker of the other side."
    ServerError "server_error" "The eID-Server reported an error."
        "If you run the service, fetch the session's result or read the server's log. Either names the cause."
    ClientError "client_error" "The eID-Client reported an error."
        "Ask the holder what the eID-Client showed. Its message or its log names the cause."
    UnknownProvider "unknown_provider" "The TLS client certificate belongs to no provider."
        "Call with the certificate that the provider's `client_certificate` names in the server's configuration. If you gave a name, check its spelling."
    SchemaViolation "schema_violation" "An XML message is not well-formed or does not fit its schema."
        "Correct the XML where the error's message says, and validate it against the standard's schema."
    InvalidPsk "invalid_psk" "The pre-shared key given in useID cannot be used."
        "Send an unused identity of 16 to 128 ASCII characters and a key of 16 to 256 bytes."
    TooManySessions "too_many_sessions" "The provider has reached its limit of open sessions."
        "Fetch the results of finished sessions, or wait for them to expire. The operator can raise the limit under `[limits]`."
    MissingArgument "missing_argument" "An age or place check was requested without its value."
        "Send `age` with an age check, and `community_id` with a place check."
    MissingTerminalRights "missing_terminal_rights" "The terminal certificate lacks a right that the request needs."
        "Ask only for the fields that `GET /v1/provider` lists, or apply for a licence with the missing right."
    NoResultYet "no_result_yet" "The authentication has not finished."
        "Wait, then call getResult again with a higher `RequestCounter`."
    InvalidSession "invalid_session" "The session is unknown, has expired, or its result was fetched."
        "Start a new authentication."
    InvalidCounter "invalid_counter" "The request counter is not higher than the last one."
        "Start a new authentication, and raise `RequestCounter` with each call of getResult."
    MalformedData "malformed_data" "Binary data does not have the structure that its standard gives."
        "Check that the data is complete and of the kind that is needed here. `eidwerk inspect FILE` says what a file is."
    UnsupportedAlgorithm "unsupported_algorithm" "The data needs an algorithm or curve that is not implemented."
        "Use one that the conformance page lists."
    LimitExceeded "limit_exceeded" "Input is larger or nested deeper than allowed."
        "Stay within the limit that the message names, with a smaller input or fewer items."
    InvalidInput "invalid_input" "An argument or a file has a value that cannot be used."
        "Correct the value that the message names."
    FormatTooNew "format_too_new" "The file was written by a later version."
        "Update eidwerk."
    MessageSignatureInvalid "message_signature_invalid" "A SOAP or SAML message is not signed as TR-03130 demands, or is too old."
        "Sign it with the registered certificate, and check the clock. The server's log has the cause."
    RequestReplayed "request_replayed" "This SAML request or signed useID has come before."
        "Build and sign a new request for each authentication. In SAML, give it a new `ID`."
    RateExceeded "rate_exceeded" "A caller has too many connections, or calls too often."
        "Wait a second, and try again. The operator can raise `connections` or `calls_per_second` under `[limits]`."
    WrongBrowser "wrong_browser" "A login came back to another browser than the one that began it."
        "Begin again in the default browser, with cookies allowed."
    TokenFailed "pkcs11_failed" "The PKCS #11 token with the terminal keys cannot be used."
        "Check that the token is there, and `module`, `token` and `pin_file` under `[pkcs11]` in the configuration."
    StorageFailed "storage_failed" "A file or the database could not be read or written."
        "Check the path, the permissions and the free space."
    ListenFailed "listen_failed" "A port could not be opened."
        "Stop the program that uses it, or choose another port."
    Internal "internal_error" "Something failed that should not."
        "This is a fault in eidwerk. Report it, with the message and the command or request that led to it."
    MasterListMissing "master_list_missing" "The server has not yet got a master list, which names the trusted CSCAs."
        "Run `eidwerk check` to see why the CA's list does not arrive."
    MasterListStale "master_list_stale" "The master list was last confirmed longer ago than allowed."
        "Run `eidwerk status` to see why the CA's list does not arrive."
    DefectListMissing "defect_list_missing" "The server has not yet got a defect list, which names faulty series of documents."
        "Run `eidwerk check` to see why the CA's list does not arrive."
    DefectListStale "defect_list_stale" "The defect list was last confirmed longer ago than allowed."
        "Run `eidwerk status` to see why the CA's list does not arrive."
    CrlMissing "crl_missing" "The server has not yet got the CSCA's list of revoked certificates."
        "Check `crl_url` with `eidwerk check`."
    CrlStale "crl_stale" "The CSCA's list of revoked certificates has run out, or was last confirmed longer ago than allowed."
        "Check `crl_url` with `eidwerk check`."
    RequestsPaused "requests_paused" "The authorisation CA refused a certificate for a reason that a person must clear up."
        "Ask the CA about the return code in the message, then run `eidwerk renew`."
    WrongDatabaseKey "wrong_database_key" "The database was written with a key that is not configured."
        "Name the right key in `database.key_file`, or add it to `database.other_key_files`."
    DatabaseMissing "database_missing" "The configured database is empty, but this server has run before."
        "Correct `database.url`, or run `eidwerk restore`."
    TokenPinRefused "pkcs11_pin_refused" "The PKCS #11 token has refused the PIN."
        "Correct the PIN in `pkcs11.pin_file` before you start again, since each start spends a try."
    ShuttingDown "shutting_down" "The server is stopping, and opens no new session."
        "Call another node, or try again in a moment."
    ExtendedLengthUnsupported "extended_length_unsupported" "The reader cannot carry commands of more than 255 bytes, which certificates need."
        "Use a reader or a phone that supports extended length, or update the reader's driver."
    PairingFailed "pairing_failed" "The phone did not accept the pairing code, or shows none."
        "Have the phone show a new code, and enter that."
    NotPaired "not_paired" "The phone and this computer do not know each other's certificates."
        "Pair them again with `eidwerk readers pair`."
    AusweisAppFailed "ausweisapp_failed" "AusweisApp was not found, could not be given a profile, or ended with an error."
        "Install your distribution's package of it, or name the program with `--app`. `--log FILE` keeps its log."
    OpenIdRefused "openid_refused" "An OpenID Connect issuer refused an application's request."
        "Correct the parameter that the message names, or the client's entry in the issuer's configuration."
}

impl Failure {
    /// The failure with this stable name.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|failure| failure.name() == name)
    }

    /// This failure, with what is known about the case at hand.
    #[cold]
    pub fn because(self, detail: impl fmt::Display) -> Error {
        Error { failure: self, case: None, detail: detail.to_string() }
    }
}

/// A [`Failure`] and its particulars. It prints as `name: detail`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    failure: Failure,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    case: Option<Case>,
    detail: String,
}

impl Error {
    /// The kind of error, to match on.
    pub fn failure(&self) -> Failure {
        self.failure
    }

    /// Which way to the failure it was, where the catalogue tells them apart.
    pub fn case(&self) -> Option<Case> {
        self.case
    }

    /// What has happened, as exactly as the catalogue can say it.
    pub fn cause(&self) -> &'static str {
        self.case.map_or(self.failure.cause(), Case::cause)
    }

    /// What to do about it.
    pub fn remedy(&self) -> &'static str {
        self.case.map_or(self.failure.remedy(), Case::remedy)
    }

    /// The particulars, for people. The wording may change.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// The same particulars under the name that the caller's layer gives them.
    pub fn renamed(self, failure: Failure) -> Self {
        Self { failure, ..self }
    }

    /// Says what was being worked on.
    pub fn within(self, context: impl fmt::Display) -> Self {
        Self { detail: format!("{context}: {}", self.detail), ..self }
    }

    /// As commands and routes report it, without the remedy.
    #[doc(hidden)]
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::json!({ "status": "error", "error": self.failure, "message": self.detail })
    }

    /// A [`Failure::MalformedData`].
    pub fn malformed(detail: impl fmt::Display) -> Self {
        Failure::MalformedData.because(detail)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.because(failure.cause())
    }
}

impl From<openssl::error::ErrorStack> for Error {
    fn from(stack: openssl::error::ErrorStack) -> Self {
        Failure::Internal.because(format_args!("OpenSSL: {stack}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.failure.name(), self.detail)
    }
}

impl std::error::Error for Error {}
