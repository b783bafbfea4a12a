//! As much of HTTP/1.1 as the page needs: one bounded request and one response on each connection.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

const MAX_REQUEST_BYTES: usize = 16 << 10;
/// The time that a browser has to send its request, and again to take each part of the answer.
const DEADLINE: Duration = Duration::from_secs(5);

/// No other site may frame the page or load its parts, and the page itself loads nothing from elsewhere.
const POLICY: &str = "Content-Security-Policy: default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; \
    base-uri 'none'\r\nX-Frame-Options: DENY\r\nX-Content-Type-Options: nosniff\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\nCache-Control: no-store\r\nConnection: close";

pub(super) struct Request {
    pub method: String,
    pub path: String,
    /// Names are in lower case.
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Request {
    /// `None` for anything that is malformed, too long or too slow.
    pub(super) fn read(stream: &mut TcpStream) -> Option<Self> {
        let deadline = Instant::now() + DEADLINE;
        let mut bytes = Vec::new();
        let mut more = |bytes: &mut Vec<u8>| {
            let mut chunk = [0; 2048];
            stream.set_read_timeout(Some(deadline.checked_duration_since(Instant::now())?)).ok()?;
            let count = stream.read(&mut chunk).ok().filter(|&count| count > 0)?;
            bytes.extend_from_slice(&chunk[..count]);
            (bytes.len() <= MAX_REQUEST_BYTES).then_some(())
        };
        let head_length = loop {
            match bytes.windows(4).position(|window| window == b"\r\n\r\n") {
                Some(at) => break at,
                None => more(&mut bytes)?,
            }
        };
        let head = String::from_utf8_lossy(&bytes[..head_length]).into_owned();
        let mut lines = head.lines();
        let mut words = lines.next()?.split(' ');
        let (method, target) = (words.next()?, words.next()?);
        let fields = lines.filter_map(|line| line.split_once(':'));
        let mut request = Self {
            method: method.to_owned(),
            path: target.split('?').next()?.to_owned(),
            headers: fields
                .map(|(name, value)| (name.to_ascii_lowercase(), value.trim().to_owned()))
                .collect(),
            body: bytes.split_off(head_length + 4),
        };
        let length: usize = request.header("content-length").unwrap_or("0").parse().ok()?;
        while request.body.len() < length {
            more(&mut request.body)?;
        }
        request.body.truncate(length);
        Some(request)
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(given, _)| given == name).map(|(_, value)| value.as_str())
    }
}

pub(super) struct Response {
    pub status: &'static str,
    pub content_type: &'static str,
    pub body: String,
}

impl Response {
    pub(super) fn ok(content_type: &'static str, body: impl Into<String>) -> Self {
        Self { status: "200 OK", content_type, body: body.into() }
    }

    pub(super) fn refusal(status: &'static str, reason: impl ToString) -> Self {
        Self { status, content_type: "text/plain", body: reason.to_string() }
    }

    pub(super) fn write(&self, stream: &mut TcpStream) -> io::Result<()> {
        let Self { status, content_type, body } = self;
        stream.set_write_timeout(Some(DEADLINE))?;
        let head = format!("Content-Type: {content_type}; charset=utf-8\r\nContent-Length: {}", body.len());
        stream.write_all(format!("HTTP/1.1 {status}\r\n{head}\r\n{POLICY}\r\n\r\n{body}").as_bytes())
    }
}
