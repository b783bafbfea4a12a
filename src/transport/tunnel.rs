//! IP packets to and from a TUN interface, through a short queue.
//!
//! A download would fill any queue, and everything else would wait behind it. So a large packet that has waited too
//! long is dropped, which tells TCP to slow down. Small ones, such as pings and keystrokes, never are, and the order
//! stays as it was.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, TryRecvError, TrySendError, bounded};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::mac::two_way::MOST_RECORD_BYTES;
use crate::node::Supply;

const QUEUE_PACKETS: usize = 256;
const SMALL_BYTES: usize = 256;
/// The wait that the queue may keep up for no longer than an interval. These are the ideas of CoDel, in RFC 8289.
const TARGET: Duration = Duration::from_millis(30);
const INTERVAL: Duration = Duration::from_millis(150);
/// Nobody still wants a packet that is this old, as after the link has been away.
const STALE: Duration = Duration::from_secs(3);
/// What the kernel has room for.
const MOST_NAME_BYTES: usize = 15;

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct TunnelCounts {
    pub packets_sent: u64,
    pub packets_received: u64,
    pub bytes_received: u64,
    /// Those that waited too long, or found the queue full.
    pub packets_dropped: u64,
}

/// Decides which packets have waited too long.
#[derive(Default)]
struct Dropper {
    /// When the next may be dropped, if the wait has been over the target, and how many have been since it was under.
    next: Option<Instant>,
    count: u32,
}

impl Dropper {
    fn drops(&mut self, now: Instant, waited: Duration, bytes: usize) -> bool {
        if waited < TARGET {
            *self = Self::default();
            return false;
        }
        let next = self.next.get_or_insert(now + INTERVAL);
        // A flow that pays no heed to losses is held to a few times the target.
        let drops = bytes > SMALL_BYTES && (now >= *next || waited > 2 * INTERVAL);
        if drops && now >= *next {
            self.count += 1;
            *next = now + INTERVAL.div_f32((self.count as f32).sqrt());
        }
        drops || waited > STALE
    }
}

#[cfg(target_os = "linux")]
mod interface {
    pub(super) use tun_rs::SyncDevice as Device;

    pub(super) fn make(name: &str) -> std::io::Result<Device> {
        tun_rs::DeviceBuilder::new().name(name).build_sync()
    }
}

#[cfg(not(target_os = "linux"))]
mod interface {
    pub(super) use std::os::unix::net::UnixDatagram as Device;

    pub(super) fn make(_name: &str) -> std::io::Result<Device> {
        Err(std::io::Error::other("--tun works only on Linux"))
    }
}

pub(crate) struct Tunnel {
    name: String,
    device: Arc<interface::Device>,
    queue: Receiver<io::Result<(Instant, Vec<u8>)>>,
    overflows: Arc<AtomicU64>,
    dropper: Dropper,
    counts: TunnelCounts,
}

impl Tunnel {
    /// Makes the interface. Its address is left to the user.
    pub(crate) fn open(name: &str) -> Result<Self> {
        if !(1..=MOST_NAME_BYTES).contains(&name.len())
            || name.contains(|c: char| !c.is_ascii_graphic() || "/:%".contains(c))
        {
            return Err(Error::setting(
                "--tun",
                format_args!("{name:?}"),
                "a name of 1 to 15 letters and digits, such as coop0",
            ));
        }
        let device = Arc::new(interface::make(name).map_err(|error| {
            let cure = match error.kind() {
                io::ErrorKind::PermissionDenied => format!(
                    ". That takes CAP_NET_ADMIN: run this with sudo, or once do `sudo setcap cap_net_admin+ep {}`",
                    std::env::current_exe().unwrap_or_else(|_| "cooplink".into()).display()
                ),
                io::ErrorKind::NotFound => ". Try `sudo modprobe tun`; a container needs /dev/net/tun passed in".into(),
                io::ErrorKind::ResourceBusy | io::ErrorKind::InvalidInput => ". Another interface may have that name".into(),
                _ => String::new(),
            };
            Error::bad_input(format_args!("cannot make the interface {name}: {error}{cure}"))
        })?);
        let ((arrivals, queue), overflows) = (bounded(QUEUE_PACKETS), Arc::new(AtomicU64::new(0)));
        let (reader, lost) = (Arc::clone(&device), Arc::clone(&overflows));
        thread::spawn(move || {
            let mut packet = vec![0; MOST_RECORD_BYTES];
            loop {
                let arrival = match reader.recv(&mut packet) {
                    Ok(length) => (Instant::now(), packet[..length].to_vec()),
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                    Err(error) => return drop(arrivals.send(Err(error))),
                };
                match arrivals.try_send(Ok(arrival)) {
                    Ok(()) => {}
                    Err(TrySendError::Full(_)) => drop(lost.fetch_add(1, Ordering::Relaxed)),
                    Err(TrySendError::Disconnected(_)) => return,
                }
            }
        });
        Ok(Self {
            name: name.into(),
            device,
            queue,
            overflows,
            dropper: Dropper::default(),
            counts: TunnelCounts::default(),
        })
    }

    /// Takes the next packet to send.
    pub(crate) fn next(&mut self, record: &mut Vec<u8>) -> Result<Supply> {
        loop {
            let (arrived, packet) = match self.queue.try_recv() {
                Ok(arrival) => arrival
                    .map_err(|error| Error::failed(format_args!("cannot read {}: {error}", self.name)))?,
                Err(TryRecvError::Empty | TryRecvError::Disconnected) => return Ok(Supply::Idle),
            };
            if !self.dropper.drops(Instant::now(), arrived.elapsed(), packet.len()) {
                (*record, self.counts.packets_sent) = (packet, self.counts.packets_sent + 1);
                return Ok(Supply::Ready);
            }
            self.counts.packets_dropped += 1;
        }
    }

    /// Hands a packet to this machine. One that the kernel refuses, as it does while the interface is down, is lost.
    pub(crate) fn deliver(&mut self, packet: &[u8]) {
        if self.device.send(packet).is_ok() {
            self.counts.packets_received += 1;
            self.counts.bytes_received += packet.len() as u64;
        }
    }

    pub(crate) fn counts(&self) -> TunnelCounts {
        TunnelCounts {
            packets_dropped: self.counts.packets_dropped + self.overflows.load(Ordering::Relaxed),
            ..self.counts
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_lasting_queue_loses_packets_and_only_large_ones() {
        let start = Instant::now();
        let dropped = |waited_ms: u64, bytes: usize, lasting_ms: u64| {
            let (mut dropper, waited) = (Dropper::default(), Duration::from_millis(waited_ms));
            (0..lasting_ms)
                .filter(|&ms| dropper.drops(start + Duration::from_millis(ms), waited, bytes))
                .count()
        };
        assert_eq!([dropped(20, 1500, 1000), dropped(100, 1500, 140), dropped(100, 84, 1000)], [0; 3]);
        assert_eq!([dropped(100, 1500, 200), dropped(400, 1500, 50), dropped(4000, 84, 50)], [1, 50, 50]);
        assert!(dropped(100, 1500, 2000) > 3 * dropped(100, 1500, 1000));
    }

    #[test]
    fn a_name_that_the_kernel_would_change_or_refuse_is_refused() {
        for name in ["", "a b", "tun%d", "a/b", "sixteen-letters!"] {
            assert!(
                matches!(Tunnel::open(name), Err(Error::BadInput(why)) if why.contains("--tun")),
                "{name}"
            );
        }
    }
}
