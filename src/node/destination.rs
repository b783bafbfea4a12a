//! The destination. Data flows one way: samples → `Flywheel` → bursts → `Gatherer` → receptions → `Decoding` →
//! packets → the host.

use std::sync::Arc;

use super::decoding::{DecoderMaker, Decoding};
use super::gatherer::Gatherer;
use super::host::{Host, Node, Workers};
use super::observer::Observer;
use super::setup::Setup;
use crate::dsp::Sample;
use crate::mac::{Flywheel, Listening, Notice, Slot};
use crate::phy::Interference;

/// The furthest that the destination goes back for slots that it could not have found by themselves. Drift that
/// is not yet known would take older ones out of the prefix.
const GO_BACK_SAMPLES: i64 = 1 << 18;

/// All that comes after the flywheel.
struct BackEnd {
    observer: Observer,
    gatherer: Gatherer,
    decoding: Decoding,
}

pub(super) struct Destination {
    flywheel: Flywheel,
    back_end: BackEnd,
}

impl Destination {
    pub(super) fn new(setup: &Setup, decoder: DecoderMaker) -> Self {
        let schedule = &setup.schedule;
        let flight = (schedule.packets_in_flight() + 1) as f64 * schedule.packet_period_samples();
        let go_back_samples = GO_BACK_SAMPLES.min(flight as i64);
        let wants = |_, slot: &Slot| setup.protocol.direct_link || slot.format.phase > 0;
        Self {
            flywheel: setup.flywheel(Listening {
                antennas: setup.protocol.rx_antennas,
                wants: &wants,
                go_back_samples,
            }),
            back_end: BackEnd {
                observer: Observer::new(setup),
                gatherer: Gatherer::new(Arc::clone(schedule), go_back_samples),
                decoding: Decoding::new(setup, decoder),
            },
        }
    }
}

impl BackEnd {
    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        let links = self.observer.report(&notice, host);
        match notice {
            Notice::Slot { id, at, data } => self.gatherer.gather(id, at, data, links),
            Notice::Time(now) => self.release(Some(now), host),
            Notice::Restart => self.release(None, host),
            Notice::Foreign(_) | Notice::Warning(_) => {}
        }
    }

    fn release(&mut self, now: Option<i64>, host: &mut dyn Host) {
        self.gatherer.release(now, |reception| self.decoding.submit(reception, host));
    }
}

impl Node for Destination {
    fn receive(&mut self, time: i64, samples: &[&[Sample]], host: &mut dyn Host) {
        self.flywheel.receive(time, samples, &mut |notice| self.back_end.notice(notice, host));
        self.back_end.decoding.collect(false, host);
    }

    fn interference(&self) -> Option<&Interference> {
        Some(self.flywheel.interference())
    }

    fn decode_on(&mut self, workers: Workers) {
        self.back_end.decoding.decode_on(workers);
    }

    fn idle(&mut self, host: &mut dyn Host) {
        self.back_end.decoding.collect(false, host);
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.flywheel.finish(&mut |notice| self.back_end.notice(notice, host));
        self.back_end.release(None, host);
        self.back_end.decoding.collect(true, host);
    }
}
