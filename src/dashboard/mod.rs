//! The live page: a small web server with its files built in.
//!
//! The radio's side only swaps a pointer to the latest state, and browsers ask for it at their own pace.
//! A control works only with a secret that is part of the page, which a browser lets no other site read.

mod controls;
mod http;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::str::FromStr;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use serde::Serialize;

use crate::error::{Error, Result};
use controls::Controls;
use http::{Request, Response};

const USUAL_PORT: u16 = 8642;
/// When one more comes, the oldest is cut off, so stalled connections cannot lock a browser out.
const MAX_CONNECTIONS: usize = 32;
const TOKEN_HEADER: &str = "x-cooplink-token";

/// Where to serve the page: `HOST:PORT`, a port, an IP address, or nothing.
#[derive(Clone, Debug)]
pub(crate) struct Address {
    host: String,
    port: Option<u16>,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let text = text.trim_start_matches("http://").trim_end_matches('/');
        let bare = text.is_empty() || text == "localhost" || text.parse::<IpAddr>().is_ok();
        let (host, port) = match text.rsplit_once(':').unwrap_or(("", text)) {
            _ if bare => (text, None),
            (host, port) => (host, Some(port.parse().or(Err("it takes HOST:PORT, or a port"))?)),
        };
        let host = if host.is_empty() { "127.0.0.1" } else { host.trim_matches(['[', ']']) };
        Ok(Self { host: host.to_ascii_lowercase(), port })
    }
}

/// A port that has been taken, and is not served yet.
pub(crate) struct Listener {
    socket: TcpListener,
    local: SocketAddr,
    host: String,
}

struct Site {
    /// The name that the user gave for this machine.
    host: String,
    token: String,
    view: Mutex<Arc<String>>,
    controls: Option<Controls>,
}

pub(crate) struct Dashboard {
    site: Arc<Site>,
    local: SocketAddr,
}

impl Dashboard {
    pub(crate) fn bind(address: &Address) -> Result<Listener> {
        let Address { host, port } = address;
        let bind = |port: u16| {
            let mut found: Vec<SocketAddr> = (host.as_str(), port).to_socket_addrs()?.collect();
            found.sort_by_key(SocketAddr::is_ipv6);
            TcpListener::bind(&found[..])
        };
        let bound = port.map_or_else(|| bind(USUAL_PORT).or_else(|_| bind(0)), bind);
        let (local, socket) =
            bound.and_then(|socket| Ok((socket.local_addr()?, socket))).map_err(|error| {
                Error::bad_input(format_args!(
                    "cannot serve the dashboard at {host}:{}: {error}",
                    port.unwrap_or(0)
                ))
            })?;
        if !local.ip().is_loopback() {
            tracing::warn!("anyone who can reach {local} can see the dashboard and work its controls");
        }
        Ok(Listener { socket, local, host: host.clone() })
    }

    pub(crate) fn url(&self) -> String {
        let ip = if self.local.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { self.local.ip() };
        format!("http://{}/", SocketAddr::new(ip, self.local.port()))
    }

    /// Replaces what the page shows.
    pub(crate) fn publish(&self, view: &impl Serialize) {
        if let Ok(json) = serde_json::to_string(view) {
            *self.site.view.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(json);
        }
    }
}

impl Listener {
    /// Serves the page until the process ends, with controls if there is an `emulator` to work.
    pub(crate) fn serve(self, emulator: Option<&str>) -> Dashboard {
        let site = Arc::new(Site {
            host: self.host,
            token: format!("{:032x}", rand::random::<u128>()),
            view: Mutex::new(Arc::new("null".into())),
            controls: emulator.map(Controls::new),
        });
        let served = site.clone();
        thread::spawn(move || accept(&self.socket, &served));
        Dashboard { site, local: self.local }
    }
}

fn accept(socket: &TcpListener, site: &Arc<Site>) {
    let mut open: VecDeque<(TcpStream, JoinHandle<()>)> = VecDeque::new();
    loop {
        let accepted = socket.accept().and_then(|(stream, _)| Ok((stream.try_clone()?, stream)));
        open.retain(|(_, thread)| !thread.is_finished());
        let Ok((handle, mut stream)) = accepted else {
            thread::sleep(std::time::Duration::from_millis(50));
            continue;
        };
        if open.len() == MAX_CONNECTIONS
            && let Some((oldest, thread)) = open.pop_front()
        {
            let _ = oldest.shutdown(Shutdown::Both);
            let _ = thread.join();
        }
        let site = site.clone();
        let started = thread::Builder::new().spawn(move || {
            let malformed = || Response::refusal("400 Bad Request", "the request is malformed, or too long");
            let response = Request::read(&mut stream).map_or_else(malformed, |request| site.answer(&request));
            // A browser that has gone needs no answer.
            let _ = response.write(&mut stream);
            let _ = stream.shutdown(Shutdown::Both);
        });
        open.extend(started.ok().map(|thread| (handle, thread)));
    }
}

impl Site {
    fn answer(&self, request: &Request) -> Response {
        if !self.is_own_name(request.header("host").unwrap_or_default()) {
            return Response::refusal(
                "403 Forbidden",
                "open the dashboard by the address that cooplink printed",
            );
        }
        match (request.method.as_str(), request.path.as_str()) {
            ("GET", "/") => {
                Response::ok("text/html", include_str!("page.html").replace("{token}", &self.token))
            }
            ("GET", "/page.css") => Response::ok("text/css", include_str!("page.css")),
            ("GET", "/page.js") => Response::ok("text/javascript", include_str!("page.js")),
            ("GET", "/network.js") => Response::ok("text/javascript", include_str!("network.js")),
            ("GET", "/plots.js") => Response::ok("text/javascript", include_str!("plots.js")),
            ("GET", "/state") => {
                let view = self.view.lock().unwrap_or_else(PoisonError::into_inner).clone();
                let channel =
                    serde_json::json!(self.controls.as_ref().and_then(|controls| controls.state().ok()));
                Response::ok("application/json", format!(r#"{{"view":{view},"channel":{channel}}}"#))
            }
            ("POST", "/control") => self.control(request),
            _ => Response::refusal("404 Not Found", "there is no such page"),
        }
    }

    /// Another site can point a name of its own at this machine, and would then count as the page's origin.
    fn is_own_name(&self, authority: &str) -> bool {
        let host =
            authority.rsplit_once(':').filter(|(_, port)| !port.contains(']')).map_or(authority, |it| it.0);
        let host = host.trim_matches(['[', ']']).to_ascii_lowercase();
        host == "localhost" || host == self.host || host.parse::<IpAddr>().is_ok()
    }

    fn control(&self, request: &Request) -> Response {
        let own_origin = |origin: &str| origin.strip_prefix("http://") == request.header("host");
        if request.header(TOKEN_HEADER) != Some(&self.token)
            || !request.header("origin").is_none_or(own_origin)
        {
            return Response::refusal("403 Forbidden", "only the dashboard's own page can work the controls");
        }
        let Some(controls) = &self.controls else {
            return Response::refusal("409 Conflict", "there are controls only on the emulator");
        };
        let done =
            serde_json::from_slice(&request.body).map_err(Error::bad_input).and_then(|it| controls.apply(it));
        match done {
            Ok(_) => Response::ok("application/json", "{}"),
            Err(Error::BadInput(reason)) => Response::refusal("400 Bad Request", reason),
            Err(reason) => Response::refusal("502 Bad Gateway", reason),
        }
    }
}
