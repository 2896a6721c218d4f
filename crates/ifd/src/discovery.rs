//! How a computer finds a phone: by the datagram that the phone sends each second (3.1).

use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use eidwerk_eac::{Case, Result};
use openssl::x509::X509;
use serde::{Deserialize, Serialize};
use socket2::{Domain, Socket, Type};

use crate::Certificate;
use crate::message::PROTOCOL;

pub const DISCOVERY_PORT: u16 = 24727;
const MAX_DATAGRAM: usize = 8 * 1024;
const KIND: &str = "REMOTE_IFD";

#[derive(Serialize, Deserialize)]
pub(crate) struct Announcement {
    msg: String,
    #[serde(rename = "IFDName")]
    name: String,
    #[serde(rename = "IFDID")]
    id: String,
    #[serde(rename = "SupportedAPI")]
    protocols: Vec<String>,
    port: u16,
    #[serde(default)]
    pub(crate) pairing: bool,
}

impl Announcement {
    pub(crate) fn new(name: &str, certificate: &Certificate, port: u16) -> Result<Self> {
        Ok(Self {
            msg: KIND.to_owned(),
            name: name.to_owned(),
            id: certificate.pem()?,
            protocols: vec![PROTOCOL.to_owned()],
            port,
            pairing: false,
        })
    }

    /// The amendment has the certificate in PEM here, and AusweisApp 2 its SHA-256.
    pub(crate) fn is_from(&self, phone: &Certificate) -> bool {
        let announced = X509::from_pem(self.id.as_bytes()).ok().and_then(|x509| Certificate::of(&x509).ok());
        announced.as_ref() == Some(phone) || self.id.eq_ignore_ascii_case(&phone.fingerprint())
    }
}

/// Where, and for how long, a computer listens for announcements.
#[derive(Clone, Copy)]
pub struct Search {
    pub address: SocketAddr,
    pub patience: Duration,
}

impl Search {
    /// Only phones on this computer are heard, unless the search is to be `in_network`.
    pub fn new(in_network: bool, patience: Duration) -> Self {
        let host = if in_network { Ipv4Addr::UNSPECIFIED } else { Ipv4Addr::LOCALHOST };
        Self { address: SocketAddr::new(IpAddr::V4(host), DISCOVERY_PORT), patience }
    }

    fn listen(&self) -> std::io::Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(self.address), Type::DGRAM, None)?;
        // Another eID-Client may be listening too.
        socket.set_reuse_address(true)?;
        #[cfg(target_os = "macos")]
        socket.set_reuse_port(true)?;
        socket.bind(&self.address.into())?;
        Ok(socket.into())
    }

    /// The address of the first phone that `fits`. Anybody can send a datagram, so this proves nothing.
    pub(crate) fn find(&self, fits: impl Fn(&Announcement) -> bool) -> Result<Option<SocketAddr>> {
        let deaf =
            |error| Case::PhoneUnreachable.because(format!("cannot listen for phones at {}: {error}", self.address));
        let socket = self.listen().map_err(deaf)?;
        let start = Instant::now();
        let mut datagram = [0; MAX_DATAGRAM];
        while let Some(left) = self.patience.checked_sub(start.elapsed()).filter(|left| !left.is_zero()) {
            socket.set_read_timeout(Some(left)).map_err(deaf)?;
            let Ok((length, sender)) = socket.recv_from(&mut datagram) else { continue };
            let Ok(heard) = serde_json::from_slice::<Announcement>(&datagram[..length]) else { continue };
            if heard.msg == KIND && heard.protocols.iter().any(|protocol| protocol == PROTOCOL) && fits(&heard) {
                return Ok(Some(SocketAddr::new(sender.ip(), heard.port)));
            }
        }
        Ok(None)
    }
}
