//! The phone's role: a virtual card, offered to the computers that are paired.

mod admission;
mod invitation;
mod service;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use eidwerk_eac::{Error, Failure, Result};

use self::invitation::Invitation;
use crate::discovery::Announcement;
use crate::keypad::Typist;
use crate::{DISCOVERY_PORT, PairingCode, PairingsFile};

const ANNOUNCEMENT_INTERVAL: Duration = Duration::from_secs(1);
/// Including those that are still in their handshake.
const MAX_CONNECTIONS: usize = 16;

pub struct Options {
    /// What computers list the phone as.
    pub name: String,
    pub pairings: PairingsFile,
    /// Port 0 is that of the last run, or any free one.
    pub listen: SocketAddr,
    /// Where the announcements go.
    pub announce: SocketAddr,
    /// The file of the card that lies on the phone now.
    pub card: Box<dyn Fn() -> Option<PathBuf> + Send + Sync>,
    /// With one, the phone has a keypad.
    pub typist: Option<Arc<dyn Typist>>,
    pub report: Box<dyn Fn(Event) + Send + Sync>,
}

/// What a phone's screen would show.
pub enum Event {
    Paired {
        computer: String,
    },
    Connected {
        computer: String,
    },
    Disconnected {
        computer: String,
    },
    /// It has run out, or was guessed at too often.
    CodeWithdrawn,
    Problem(Error),
}

/// Where the computers listen that can reach a phone at this address.
pub fn audience(listen: SocketAddr) -> SocketAddr {
    let host = if listen.ip().is_loopback() { listen.ip() } else { Ipv4Addr::BROADCAST.into() };
    SocketAddr::new(host, DISCOVERY_PORT)
}

struct Shared {
    options: Options,
    invitation: Mutex<Option<Invitation>>,
    /// Whether a computer is being served.
    is_taken: AtomicBool,
    is_stopped: AtomicBool,
}

/// Serves until it is dropped.
pub struct Phone {
    shared: Arc<Shared>,
    address: SocketAddr,
}

impl Phone {
    pub fn start(options: Options) -> Result<Self> {
        let failed = |error| Failure::ListenFailed.because(format!("{}: {error}", options.listen));
        let pairings = options.pairings.update(|pairings| pairings.clone())?;
        let last_port = pairings.port.filter(|_| options.listen.port() == 0);
        let as_before = last_port.and_then(|port| TcpListener::bind((options.listen.ip(), port)).ok());
        let listener = as_before.map_or_else(|| TcpListener::bind(options.listen), Ok).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        options.pairings.update(|pairings| pairings.port = Some(address.port()))?;

        // A computer connects to the address that the announcement comes from.
        let announcer = UdpSocket::bind((address.ip(), 0)).map_err(failed)?;
        announcer.set_broadcast(true).map_err(failed)?;
        let announcement = Announcement::new(&options.name, &pairings.identity.certificate, address.port())?;

        let shared = Arc::new(Shared {
            options,
            invitation: Mutex::new(None),
            is_taken: false.into(),
            is_stopped: false.into(),
        });
        let for_listener = shared.clone();
        thread::spawn(move || for_listener.accept(&listener));
        let for_announcer = shared.clone();
        thread::spawn(move || for_announcer.announce(&announcer, announcement));
        Ok(Self { shared, address })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// A code that pairs one computer, within `lifetime` and three guesses.
    pub fn invite(&self, lifetime: Duration) -> Result<PairingCode> {
        let code = PairingCode::random()?;
        *self.shared.invitation() = Some(Invitation::new(code.clone(), lifetime));
        Ok(code)
    }
}

impl Drop for Phone {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, Ordering::Relaxed);
        // Wakes the thread that waits for connections. Windows does not connect to the unspecified address.
        let host = match self.address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
            host => host,
        };
        let mut address = self.address;
        address.set_ip(host);
        let _ = TcpStream::connect_timeout(&address, ANNOUNCEMENT_INTERVAL);
    }
}

impl Shared {
    fn invitation(&self) -> MutexGuard<'_, Option<Invitation>> {
        self.invitation.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_stopped(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    fn report(&self, event: Event) {
        (self.options.report)(event);
    }

    fn accept(self: Arc<Self>, listener: &TcpListener) {
        let mut connections: Vec<thread::JoinHandle<()>> = Vec::new();
        for tcp in listener.incoming().take_while(|_| !self.is_stopped()) {
            connections.retain(|connection| !connection.is_finished());
            match tcp {
                Ok(tcp) if connections.len() < MAX_CONNECTIONS => {
                    let shared = self.clone();
                    connections.push(thread::spawn(move || {
                        if let Err(error) = admission::admit(&shared, tcp) {
                            shared.report(Event::Problem(error));
                        }
                    }));
                }
                Ok(_) => {}
                Err(_) => thread::sleep(Duration::from_millis(100)),
            }
        }
    }

    fn announce(&self, socket: &UdpSocket, mut announcement: Announcement) {
        let mut has_complained = false;
        while !self.is_stopped() {
            if self.invitation().take_if(|invitation| invitation.is_void()).is_some() {
                self.report(Event::CodeWithdrawn);
            }
            announcement.pairing = self.invitation().is_some();
            // A phone is silent while it serves a computer (3.3).
            if !self.is_taken.load(Ordering::Relaxed) {
                let sent =
                    socket.send_to(&serde_json::to_vec(&announcement).unwrap_or_default(), self.options.announce);
                if let (Err(error), false) = (&sent, has_complained) {
                    let detail = format!("cannot announce the phone to {}: {error}", self.options.announce);
                    self.report(Event::Problem(Failure::ConnectionFailed.because(detail)));
                }
                has_complained = sent.is_err();
            }
            thread::sleep(ANNOUNCEMENT_INTERVAL);
        }
    }
}
