//! Uncoded frames of any linear protocol: one codeword, one set of fades, one search.

mod detection;
mod network;
mod relays;

use rand::{RngExt, SeedableRng};

use super::baselines::Baseline;
use super::ratio;
use crate::code::Modulation;
use crate::dsp::LANES;
use crate::error::Result;
use crate::scheme::Protocol;
use crate::sim::counts::Counts;
use crate::sim::experiment::{Batch, Experiment, Metric, TrialRng, Worker};
pub(crate) use detection::Detection;
use detection::Detector;
use network::{Frame, Network};
use relays::RelayStage;
pub(crate) use relays::Relays;

#[derive(Clone, Debug)]
pub(crate) enum Code {
    Fixed(Protocol),
    /// Drawn afresh for each batch, so that the curve is the ensemble's and not one lucky draw's.
    Drawn(Baseline),
}

/// The frame, symbol and bit error rates of a protocol.
pub(crate) struct Frames {
    code: Code,
    /// The protocol, or one of its draws.
    shape: Protocol,
    modulation: Modulation,
    relays: Relays,
    detector: Detector,
    metric: Metric,
}

impl Frames {
    pub(crate) fn new(
        code: Code,
        modulation: Modulation,
        relays: Relays,
        detection: &Detection,
        metric: Metric,
    ) -> Result<Self> {
        let shape = match &code {
            Code::Fixed(protocol) => protocol.clone(),
            Code::Drawn(baseline) => baseline.draw(&mut TrialRng::seed_from_u64(0)),
        };
        let detector = Detector::new(shape.symbols, modulation, detection)?;
        RelayStage::new(&relays, &shape, modulation, 0.0)?;
        Ok(Self { code, shape, modulation, relays, detector, metric })
    }
}

impl Experiment for Frames {
    fn metric(&self) -> Metric {
        self.metric
    }

    fn batch_trials(&self) -> u64 {
        match (&self.code, self.shape.symbols) {
            (Code::Fixed(_), ..=4) => 256,
            (Code::Fixed(_), ..=8) => 64,
            _ => LANES as u64,
        }
    }

    fn worker(&self, snr_db: f64) -> Result<Box<dyn Worker + '_>> {
        let noise_power = ratio(-snr_db);
        Ok(Box::new(FrameWorker {
            experiment: self,
            noise_power,
            network: Network::new(self.shape.clone()),
            frames: vec![Frame::new(&self.shape); LANES],
            relays: RelayStage::new(&self.relays, &self.shape, self.modulation, snr_db)?,
            detector: self.detector.clone(),
        }))
    }
}

struct FrameWorker<'a> {
    experiment: &'a Frames,
    noise_power: f64,
    network: Network,
    /// The relays' decoders take a frame in each lane.
    frames: Vec<Frame>,
    relays: RelayStage,
    detector: Detector,
}

impl Worker for FrameWorker<'_> {
    fn run(&mut self, batch: Batch) -> Result<Counts> {
        if let (Code::Drawn(baseline), Some(mut first)) = (&self.experiment.code, batch.generators().next()) {
            self.network = Network::new(baseline.draw(&mut TrialRng::seed_from_u64(first.random())));
        }
        let mut counts = Counts::default();
        let mut generators = batch.generators();
        while counts.trials < batch.trials {
            let frames = &mut self.frames[..(batch.trials - counts.trials).min(LANES as u64) as usize];
            for (frame, mut rng) in frames.iter_mut().zip(&mut generators) {
                frame.draw(self.experiment.modulation, self.noise_power, self.relays.noise_power, &mut rng);
                self.network.broadcast(frame);
            }
            self.relays.answer(&mut self.network, &mut self.detector, frames, &mut counts);
            for frame in frames {
                let (h, y) = self.network.receive(frame, self.relays.noise_power / self.noise_power);
                self.detector.judge(h, y, self.noise_power, &frame.levels, &mut counts);
            }
        }
        Ok(counts)
    }
}
