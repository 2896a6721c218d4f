//! The TC Token (TR-03124-1, 2.6).

use eidwerk_eac::crypto::Secret;
use eidwerk_eac::{Failure, Result};

use crate::interface::Opened;
use crate::paos::BINDING;
use crate::xml::{self, Element, Lookup};

/// Where the client finds the eID-Server, and where it returns to. A service that cannot start an
/// authentication leaves all but `error_address` empty.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct TcToken {
    /// Where the client sends its PAOS messages.
    pub server_address: String,
    /// The identity of the pre-shared key.
    pub session: String,
    /// Where the browser goes in the end.
    pub refresh_address: String,
    /// Where it goes if the refresh address cannot be used.
    pub error_address: Option<String>,
    /// Absent in the attached model.
    pub psk: Option<Secret>,
}

impl TcToken {
    /// What sends an eID-Client to a session that was just opened.
    #[doc(hidden)]
    pub fn for_session(opened: Opened, refresh_address: String) -> Self {
        Self {
            server_address: opened.server_address.unwrap_or_default(),
            session: opened.psk.id,
            refresh_address,
            error_address: None,
            psk: Some(opened.psk.key),
        }
    }

    /// Takes the elements in any order, as 2.6 advises.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        xml::parse(bytes, |root| {
            // Servers in the field write the name without its last letter.
            let parameters = root.optional("PathSecurity-Parameters")?.or(root.optional("PathSecurity-Parameter")?);
            if root.optional_token("Binding")?.is_some_and(|binding| binding != BINDING) {
                return Err(xml::violation("the binding is not PAOS"));
            }
            Ok(Self {
                server_address: root.one("ServerAddress")?.token(),
                session: root.one("SessionIdentifier")?.token(),
                refresh_address: root.one("RefreshAddress")?.token(),
                error_address: root.optional_token("CommunicationErrorAddress")?,
                // A damaged key is kept as an empty one, so that the client still finds its way back.
                psk: parameters
                    .and_then(|parameters| parameters.optional_hex("PSK").unwrap_or(Some(Vec::new())))
                    .map(Secret::new),
            })
        })
        .map_err(|error| error.renamed(Failure::TokenInvalid))
    }

    /// As XML.
    pub fn encode(&self) -> String {
        let security = self.psk.iter().flat_map(|psk| {
            [
                Element::text("PathSecurity-Protocol", "urn:ietf:rfc:4279"),
                Element::new("PathSecurity-Parameters").child(Element::hex("PSK", psk.expose())),
            ]
        });
        Element::new("TCTokenType")
            .child(Element::text("ServerAddress", &self.server_address))
            .child(Element::text("SessionIdentifier", &self.session))
            .child(Element::text("RefreshAddress", &self.refresh_address))
            .children(self.error_address.as_ref().map(|address| Element::text("CommunicationErrorAddress", address)))
            .child(Element::text("Binding", BINDING))
            .children(security)
            .to_string()
    }
}
