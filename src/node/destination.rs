//! The destination. Data flows one way: samples → `Flywheel` → bursts → `Gatherer` → receptions → `Decoding` →
//! packets → the host.

use std::sync::Arc;

use super::decoder::PacketDecoder;
use super::decoding::Decoding;
use super::gatherer::Gatherer;
use super::host::{Host, Node, Workers};
use super::observer::Observer;
use super::setup::Setup;
use crate::dsp::Sample;
use crate::mac::{Flywheel, Listening, Notice, Schedule};
use crate::phy::Interference;

/// The furthest that the destination goes back for slots that it could not have found by themselves. Drift that
/// is not yet known would take older ones out of the prefix.
const GO_BACK_SAMPLES: i64 = 1 << 18;

/// Makes one thread's decoder for a network.
pub(super) type MakeDecoder = Arc<dyn Fn(&Setup) -> Box<dyn PacketDecoder> + Send + Sync>;

/// All that comes after the flywheel, and depends on the coding.
struct BackEnd {
    setup: Setup,
    make_decoder: MakeDecoder,
    workers: Option<Workers>,
    observer: Observer,
    gatherer: Gatherer,
    decoding: Decoding,
}

pub(super) struct Destination {
    flywheel: Flywheel,
    back_end: BackEnd,
}

impl Destination {
    pub(super) fn new(setup: &Setup, make_decoder: MakeDecoder) -> Self {
        let back_end = BackEnd::new(setup.clone(), make_decoder);
        Self {
            flywheel: Flywheel::new(&setup.phy, setup.protocol().rx_antennas, back_end.listening()),
            back_end,
        }
    }
}

fn go_back_samples(schedule: &dyn Schedule) -> i64 {
    let flight = (schedule.packets_in_flight() + 1) as f64 * schedule.packet_period_samples();
    GO_BACK_SAMPLES.min(flight as i64)
}

impl BackEnd {
    fn new(setup: Setup, make_decoder: MakeDecoder) -> Self {
        let (make, shared) = (Arc::clone(&make_decoder), setup.clone());
        Self {
            make_decoder,
            workers: None,
            observer: Observer::new(&setup),
            gatherer: Gatherer::new(Arc::clone(&setup.schedule), go_back_samples(setup.schedule.as_ref())),
            decoding: Decoding::new(&setup, Box::new(move || make(&shared))),
            setup,
        }
    }

    fn listening(&self) -> Listening {
        let (schedule, direct_link) = (&self.setup.schedule, self.setup.protocol().direct_link);
        Listening::new(
            schedule,
            |_, slot| direct_link || slot.format.phase > 0,
            go_back_samples(schedule.as_ref()),
        )
    }

    fn decode_on(&mut self, workers: Workers) {
        self.decoding.decode_on(workers);
        self.workers = Some(workers);
    }

    fn notice(&mut self, notice: Notice<'_>, host: &mut dyn Host) {
        let links = self.observer.report(&notice, host);
        match notice {
            Notice::Slot { id, at, data } => self.gatherer.gather(id, at, data, links),
            Notice::Time(now) => self.release(Some(now), host),
            Notice::Restart => self.release(None, host),
            Notice::Coding { coding, listening } => {
                let Ok(setup) = self.setup.following(coding) else { return };
                self.finish(host);
                let earlier = std::mem::replace(self, Self::new(setup, Arc::clone(&self.make_decoder)));
                earlier.workers.into_iter().for_each(|workers| self.decode_on(workers));
                *listening = Some(self.listening());
                host.follow(coding);
            }
            Notice::Foreign(_) | Notice::Warning(_) => {}
        }
    }

    fn release(&mut self, now: Option<i64>, host: &mut dyn Host) {
        self.gatherer.release(now, |reception| self.decoding.submit(reception, host));
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.release(None, host);
        self.decoding.collect(true, host);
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
        self.back_end.decode_on(workers);
    }

    fn idle(&mut self, host: &mut dyn Host) {
        self.back_end.decoding.collect(false, host);
    }

    fn finish(&mut self, host: &mut dyn Host) {
        self.flywheel.finish(&mut |notice| self.back_end.notice(notice, host));
        self.back_end.finish(host);
    }
}
