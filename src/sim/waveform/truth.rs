//! What `--ideal` tells the receivers.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::channel::Medium;
use crate::node::{Network, Role};
use crate::phy::grid::{FFT, Row};
use crate::phy::{Disclosure, Genie};

/// The channels of one run, and what its transmitters have sent.
pub(super) struct Truth {
    /// A twin of the run's medium, which draws the same fades.
    medium: Mutex<Medium>,
    /// The node number of the first station: 1 in a group of users, which has no source.
    first_node: usize,
    origin: i64,
    /// By node, packet and part. It lives for one run, whose length is bounded.
    disclosures: Mutex<HashMap<(usize, u32, usize), Disclosure>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Truth {
    /// `origin` is the time at which the plan starts.
    pub(super) fn new(medium: Medium, network: &Network, origin: i64) -> Arc<Self> {
        let first_node = usize::from(network.roles()[0] != Role::Source);
        Arc::new(Self { medium: Mutex::new(medium), first_node, origin, disclosures: Mutex::default() })
    }

    pub(super) fn seen_from(self: &Arc<Self>, station: usize) -> Arc<dyn Genie> {
        Arc::new(View { truth: Arc::clone(self), station })
    }
}

struct View {
    truth: Arc<Truth>,
    station: usize,
}

impl Genie for View {
    fn origin(&self) -> i64 {
        self.truth.origin
    }

    fn response(&self, node: usize, tx_antenna: usize, rx_antenna: usize, packet: u32) -> Row {
        let (medium, from) = (lock(&self.truth.medium), node - self.truth.first_node);
        Row::from_fn(|k| {
            medium.response(
                from,
                tx_antenna,
                self.station,
                rx_antenna,
                packet.into(),
                f64::from(k) / FFT as f64,
            )
        })
    }

    fn noise(&self) -> f32 {
        let medium = lock(&self.truth.medium);
        (medium.noise_power(self.station) / medium.topology().unit_noise_power) as f32
    }

    fn disclose(&self, packet: u32, part: usize, disclosure: Disclosure) {
        lock(&self.truth.disclosures)
            .insert((self.station + self.truth.first_node, packet, part), disclosure);
    }

    fn disclosed(&self, node: usize, packet: u32, part: usize) -> Option<Disclosure> {
        lock(&self.truth.disclosures).get(&(node, packet, part)).cloned()
    }
}
