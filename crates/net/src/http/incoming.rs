//! One connection to a listener: a proxy's header, the TLS handshake, and the requests.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::Response;
use eidwerk_eac::{Error, Failure, Result};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioTimer;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio_openssl::SslStream;
use tower_service::Service as _;

use super::descriptors::Descriptor;
use super::limits::{Admission, Caller, Gate};
use super::own_wakes::absorbing_own_wakes;
use super::proxies::{self, Method};
use super::server::Phase;
use super::setup::{CurrentSetup, ListenerSetup};
use super::stream::{Stream, Transport};
use super::{MAX_HEADER_SIZE, respond};

/// Until a connection has keys, OpenSSL reads each record in two pieces. This holds a client's flight of them.
const HANDSHAKE_BUFFER: usize = 2048;

type Farewell = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Where the client is, and what it proved in the TLS handshake. Each request has it as an `Arc<Peer>` extension.
#[derive(Clone)]
#[non_exhaustive]
pub struct Peer {
    /// Behind a configured proxy, the address that the proxy names.
    #[doc(hidden)]
    pub address: IpAddr,
    #[doc(hidden)]
    pub psk_identity: Option<String>,
    /// What the pre-shared key belonged to at the handshake. Its identity may name something else by now.
    #[doc(hidden)]
    pub psk_owner: Option<String>,
    /// In DER.
    pub certificate: Option<Vec<u8>>,
    farewell: Arc<Mutex<Option<Farewell>>>,
}

impl Peer {
    fn at(address: IpAddr) -> Self {
        Self { address, psk_identity: None, psk_owner: None, certificate: None, farewell: Arc::default() }
    }

    /// The address as limits count it: for IPv6, the first 64 bits.
    #[doc(hidden)]
    pub fn network(&self) -> IpAddr {
        super::limits::network_of(self.address)
    }

    /// Runs `work` when the connection has ended, instead of what was set before. A listener that stops waits for it.
    #[doc(hidden)]
    pub fn when_closed(&self, work: impl Future<Output = ()> + Send + 'static) {
        *self.farewell.lock().unwrap_or_else(PoisonError::into_inner) = Some(Box::pin(work));
    }
}

pub(super) struct Incoming {
    address: IpAddr,
    /// Set if the connection comes from a configured proxy.
    proxy: Option<Method>,
    setup: Arc<CurrentSetup>,
    gate: Arc<Gate>,
    /// A proxy has none, since it speaks for many.
    share: Option<(Admission, Descriptor)>,
}

impl Incoming {
    pub(super) fn admit(address: IpAddr, setup: &Arc<CurrentSetup>, gate: &Arc<Gate>) -> Result<Self> {
        let proxy = setup.get().proxies.method_of(address);
        let mut incoming = Self { address, proxy, setup: setup.clone(), gate: gate.clone(), share: None };
        if proxy.is_none() {
            incoming.take_share()?;
        }
        Ok(incoming)
    }

    fn take_share(&mut self) -> Result<()> {
        let caller = Caller::at(self.address);
        let admission = self.gate.admit(caller, &self.setup.get().limits, Instant::now())?;
        let descriptor = Descriptor::take(caller).inspect_err(|error| self.gate.refusals.warn(error))?;
        self.share = Some((admission, descriptor));
        Ok(())
    }

    pub(super) async fn serve(mut self, tcp: TcpStream, mut phase: watch::Receiver<Phase>) {
        let setup = self.setup.get();
        let greeted = tokio::select! {
            greeted = tokio::time::timeout(setup.limits.handshake, self.greet(tcp, &setup)) => greeted,
            _ = phase.wait_for(|phase| *phase == Phase::Closing) => return,
        };
        drop(setup);
        match greeted {
            Ok(Ok((transport, peer))) => {
                let farewell = peer.farewell.clone();
                self.answer(transport, Arc::new(peer), phase).await;
                let work = farewell.lock().unwrap_or_else(PoisonError::into_inner).take();
                if let Some(work) = work {
                    work.await;
                }
            }
            Ok(Err(error)) if !matches!(error.failure(), Failure::ConnectionFailed | Failure::RateExceeded) => {
                self.gate.handshakes.warn(error);
            }
            // Port scans and health checks hang up, and the gate logs its own refusals.
            _ => {}
        }
    }

    async fn greet(&mut self, mut tcp: TcpStream, setup: &ListenerSetup) -> Result<(Box<dyn Transport>, Peer)> {
        tcp.set_nodelay(true).map_err(|error| Failure::ConnectionFailed.because(error))?;
        if self.proxy == Some(Method::ProxyProtocol)
            && let Some(client) = proxies::read_header(&mut tcp).await?
        {
            self.address = client;
            self.take_share()?;
        }
        let mut peer = Peer::at(self.address);
        let Some(acceptor) = &setup.acceptor else { return Ok((Box::new(tcp), peer)) };
        let mut tcp = BufReader::with_capacity(HANDSHAKE_BUFFER, tcp);
        let received = tcp.fill_buf().await.map_err(|error| Failure::ConnectionFailed.because(error))?;
        let mut tls = SslStream::new(acceptor.begin(received)?, tcp)?;
        if let Err(error) = Pin::new(&mut tls).accept().await {
            return Err(match error.ssl_error().and_then(|stack| stack.errors().first()?.reason()) {
                None | Some("unexpected eof while reading") => Failure::ConnectionFailed.into(),
                Some(reason) => Failure::TlsFailed.because(reason),
            });
        }
        peer.psk_identity = tls.ssl().psk_identity().and_then(|identity| String::from_utf8(identity.to_vec()).ok());
        peer.psk_owner = acceptor.psk_owner(tls.ssl())?;
        peer.certificate = tls.ssl().peer_certificate().and_then(|certificate| certificate.to_der().ok());
        Ok((Box::new(tls), peer))
    }

    /// A proxy that ends TLS sends the requests of many clients on one connection.
    fn sender(&self, peer: &Arc<Peer>, setup: &ListenerSetup, headers: &HeaderMap) -> Arc<Peer> {
        if self.proxy == Some(Method::ForwardedFor)
            && let Some(address) = setup.proxies.forwarded_client(headers)
        {
            return Arc::new(Peer { address, ..Peer::clone(peer) });
        }
        peer.clone()
    }

    async fn answer(&self, transport: Box<dyn Transport>, peer: Arc<Peer>, mut phase: watch::Receiver<Phase>) {
        let certificate = peer.certificate.as_ref().map(|der| Caller::Certificate(openssl::sha::sha256(der)));
        let service = service_fn(|mut request| {
            let setup = self.setup.get();
            let sender = self.sender(&peer, &setup, request.headers());
            let caller = certificate.unwrap_or(Caller::at(sender.address));
            request.extensions_mut().insert(sender);
            let counted = self.gate.count(caller, &setup.limits, Instant::now());
            let answer = counted.map(|()| setup.router.clone().call(request));
            let keeps_alive = setup.keeps_alive;
            async move {
                let Ok(mut response) = match answer {
                    Ok(answer) => answer.await,
                    Err(error) => Ok(too_fast(&error)),
                };
                if !keeps_alive {
                    response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
                }
                Ok::<_, Infallible>(response)
            }
        });
        let limits = self.setup.get().limits;
        let mut builder = http1::Builder::new();
        // Otherwise a client that hangs up would stop its request between two writes to the database.
        builder.half_close(true);
        // Some old peers, BSI's testbed among them, compare the names of headers letter by letter.
        builder.title_case_headers(true);
        builder.timer(TokioTimer::new()).header_read_timeout(limits.idle).max_buf_size(MAX_HEADER_SIZE);
        let mut serving = std::pin::pin!(builder.serve_connection(Stream::new(transport, limits.write), service));
        tokio::select! {
            _ = absorbing_own_wakes(&mut serving) => return,
            _ = phase.wait_for(|phase| *phase == Phase::Closing) => serving.as_mut().graceful_shutdown(),
        }
        let _ = serving.await;
    }
}

fn too_fast(error: &Error) -> Response {
    let mut response = respond(StatusCode::TOO_MANY_REQUESTS, "application/json", super::report(error).to_string());
    response.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    response
}
