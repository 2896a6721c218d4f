use std::io::{self, Read};

use eidwerk_eac::cvc::Certificate;
use eidwerk_eac::{Failure, Result};
use hyper::body::{Buf, Bytes, Incoming};
use tokio::runtime::Handle;
use url::{Origin, Url};

use super::{MAX_RESPONSE_SIZE, Request, Response};
use crate::http::{Connection, https_url, next_chunk};
use crate::interface::CONTENT_TYPE;
use crate::tls::Connector;

/// Calls an authorisation CA over mutual TLS, on one connection while that lasts.
pub struct AuthorityClient {
    url: Url,
    connector: Connector,
    kept: Option<(Origin, Connection)>,
}

impl AuthorityClient {
    pub fn new(url: Url, connector: Connector) -> Self {
        Self { url, connector, kept: None }
    }

    pub fn connector(&self) -> &Connector {
        &self.connector
    }

    pub fn hang_up(&mut self) {
        self.kept = None;
    }

    async fn connect(&mut self, url: &Url, on_open: impl FnOnce(&Connection)) -> Result<Connection> {
        if let Some((origin, mut kept)) = self.kept.take()
            && origin == url.origin()
            && kept.is_ready().await
        {
            return Ok(kept);
        }
        Ok(Connection::open(url, &self.connector).await.inspect(on_open)?.taking_up_to(MAX_RESPONSE_SIZE))
    }

    pub async fn call(&mut self, request: &Request) -> Result<Response> {
        self.call_at(&self.url.clone(), request, None, |_| {}).await
    }

    /// At any of the CA's addresses. `on_open` sees a new connection before the request is sent on it.
    pub async fn call_at(
        &mut self,
        url: &Url,
        request: &Request,
        callback_id: Option<&str>,
        on_open: impl FnOnce(&Connection),
    ) -> Result<Response> {
        let mut connection = self.connect(url, on_open).await?;
        let headers = [("content-type", CONTENT_TYPE), ("soapaction", "\"\"")];
        let reply = connection.post(url, &headers, request.encode_with_callback(callback_id).into_bytes()).await?;
        let response = Response::parse(&reply.body).map_err(|error| match reply.status {
            200 => error,
            status => error.within(format!("HTTP status {status}")),
        })?;
        self.kept = Some((url.origin(), connection));
        if response.operation != request.operation() {
            return Err(Failure::ProtocolViolation.because("the CA's response belongs to another operation"));
        }
        Ok(response)
    }

    pub async fn certificates(&mut self, request: &Request) -> Result<Vec<Certificate>> {
        self.call(request).await?.certificates()
    }

    pub async fn file(&mut self, request: &Request) -> Result<Vec<u8>> {
        self.call(request).await?.file()
    }

    /// Only from the CA's own host, so that its answer cannot send the server elsewhere.
    pub async fn download(&self, url: &str) -> Result<Download> {
        let url = https_url(url)?;
        if url.host() != self.url.host() {
            return Err(Failure::ProtocolViolation.because("the CA names a list on another host"));
        }
        let body = Connection::open(&url, &self.connector).await?.stream(&url).await?;
        Ok(Download { body, chunk: Bytes::new(), runtime: Handle::current() })
    }
}

/// A file as it arrives. Reading blocks, so it belongs on a thread of its own.
pub struct Download {
    body: Incoming,
    chunk: Bytes,
    runtime: Handle,
}

impl Read for Download {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.is_empty() {
            match self.runtime.block_on(next_chunk(&mut self.body)).map_err(io::Error::other)? {
                Some(chunk) => self.chunk = chunk,
                None => return Ok(0),
            }
        }
        (&mut self.chunk).reader().read(buffer)
    }
}
