//! JSON messages in a WebSocket over TLS (3.3), with a limit on each size and each wait.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use eidwerk_eac::{Case, Error, Failure, Result};
use openssl::error::ErrorStack;
use openssl::ssl::SslStream;
use serde::Serialize;
use serde_json::Value;
use socket2::{SockRef, TcpKeepalive};
use tungstenite::protocol::WebSocketConfig;
use tungstenite::{Message, WebSocket};

/// The longest APDU in hex takes half of that.
const MAX_MESSAGE: usize = 256 * 1024;
/// In one array.
const MAX_GROUP: usize = 64;
/// For the handshakes of TLS and WebSocket together, and for sending a message.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(15);

/// TCP whose reads end at a deadline, however slowly the other side sends.
#[derive(Debug)]
pub(crate) struct TimedStream {
    tcp: TcpStream,
    deadline: Instant,
}

impl TimedStream {
    pub(crate) fn new(tcp: TcpStream) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        tcp.set_write_timeout(Some(TIMEOUT))?;
        // A device that left the network must not keep the phone taken.
        SockRef::from(&tcp).set_tcp_keepalive(&TcpKeepalive::new().with_time(TIMEOUT).with_interval(TIMEOUT))?;
        Ok(Self { tcp, deadline: Instant::now() + TIMEOUT })
    }
}

impl Read for TimedStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        self.tcp.set_read_timeout(Some(left))?;
        // On Windows a read that times out may lose what has just come, and a look cannot.
        let ready = if cfg!(windows) { self.tcp.peek(&mut [0]).map(drop) } else { Ok(()) };
        ready.and_then(|()| self.tcp.read(buffer)).map_err(|error| match error.kind() {
            io::ErrorKind::TimedOut | io::ErrorKind::Interrupted => io::ErrorKind::WouldBlock.into(),
            _ => error,
        })
    }
}

impl Write for TimedStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Only a read may be tried again: a side that takes nothing for so long is gone.
        self.tcp.write(bytes).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.tcp.flush()
    }
}

pub(crate) type Tls = SslStream<TimedStream>;

pub(crate) fn limits() -> WebSocketConfig {
    WebSocketConfig::default().max_message_size(Some(MAX_MESSAGE)).max_frame_size(Some(MAX_MESSAGE))
}

fn broken(error: tungstenite::Error) -> Error {
    match error {
        tungstenite::Error::Capacity(_) => {
            Failure::LimitExceeded.because(format!("a message has at most {MAX_MESSAGE} bytes"))
        }
        error => Case::PhoneUnreachable.because(format!("the connection broke off: {error}")),
    }
}

pub(crate) struct Socket {
    websocket: WebSocket<Tls>,
    /// The rest of an array of messages (chapter 2).
    waiting: VecDeque<Value>,
}

impl Socket {
    pub(crate) fn new(websocket: WebSocket<Tls>) -> Self {
        Self { websocket, waiting: VecDeque::new() }
    }

    pub(crate) fn send(&mut self, message: &impl Serialize) -> Result<()> {
        let text = serde_json::to_string(message).map_err(|error| Failure::Internal.because(error))?;
        self.websocket.send(Message::text(text)).map_err(broken)
    }

    /// Nothing if the deadline comes first. What is not JSON is `null`, which no message is.
    pub(crate) fn receive(&mut self, deadline: Instant) -> Result<Option<Value>> {
        self.websocket.get_mut().get_mut().deadline = deadline;
        loop {
            if let Some(message) = self.waiting.pop_front() {
                return Ok(Some(message));
            }
            // OpenSSL would report an older error of this thread in place of a timeout.
            ErrorStack::get();
            match self.websocket.read() {
                Ok(Message::Text(text)) => match serde_json::from_str(&text).unwrap_or_default() {
                    Value::Array(group) if group.len() > MAX_GROUP => {
                        return Err(
                            Failure::LimitExceeded.because(format!("an array has at most {MAX_GROUP} messages"))
                        );
                    }
                    Value::Array(group) => self.waiting.extend(group),
                    message => return Ok(Some(message)),
                },
                Ok(Message::Binary(_)) => return Ok(Some(Value::Null)),
                Ok(Message::Close(_)) => return Err(broken(tungstenite::Error::ConnectionClosed)),
                Ok(_) => {}
                Err(tungstenite::Error::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => {
                    if Instant::now() >= deadline {
                        return Ok(None);
                    }
                }
                Err(error) => return Err(broken(error)),
            }
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = self.websocket.close(None);
        let _ = self.websocket.flush();
    }
}
