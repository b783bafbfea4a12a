//! Keeps the most promising stretch of what a radio hears, as it was before any conversion.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::dsp::Sample;
use crate::radio::datatype::RawFormat;
use crate::radio::interface::{Form, Input, Radio, RadioNeeds, Received};

/// A stretch lasts so many samples at the air rate, some tens of slots, within the limits below.
const STRETCH_SAMPLES: f64 = (1 << 18) as f64;
const MOST_SAMPLES: usize = 1 << 20;
const MOST_BYTES: usize = 16 << 20;
/// So much is kept even if the stated type is small, since the true one may not be.
const LEAST_BYTES: usize = 2 << 20;
/// A stretch is judged by so many pieces of so many samples.
const PIECES: usize = 128;
const PIECE_SAMPLES: usize = 128;

/// A stretch of input. It starts where a sample of any type would.
pub(crate) struct Evidence {
    pub(super) bytes: Vec<u8>,
    pub(super) form: Form,
}

impl Evidence {
    /// The first channel, if the bytes are of this type.
    pub(super) fn samples(&self, format: RawFormat) -> Vec<Sample> {
        let channels = self.form.channels;
        let count = (self.bytes.len() / format.sample_bytes()).min(MOST_SAMPLES * channels);
        let mut all = vec![Sample::ZERO; count];
        format.decode(&self.bytes, &mut all);
        // Far beyond any converter's scale, a square would overflow.
        let usable = |sample: &Sample| if sample.l1_norm() < 1e10 { *sample } else { Sample::ZERO };
        all.iter().step_by(channels).map(usable).collect()
    }

    /// The mean of the power in decibels, DC aside. A lasting signal raises it more than a loud spark does.
    fn promise(&self) -> f32 {
        let format = self.form.format;
        let (count, mut piece) = (self.bytes.len() / format.sample_bytes(), [Sample::ZERO; PIECE_SAMPLES]);
        let Some(last) = count.checked_sub(PIECE_SAMPLES) else { return f32::MIN };
        let level = |index: usize| {
            format.decode(&self.bytes[last * index / PIECES * format.sample_bytes()..], &mut piece);
            let mean = piece.iter().sum::<Sample>() / PIECE_SAMPLES as f32;
            let energy: f32 = piece.iter().map(|sample| (sample - mean).norm_sqr()).sum();
            if energy.is_finite() { (energy + 1e-20).log10() } else { f32::MAX.log10() }
        };
        (0..PIECES).map(level).sum()
    }
}

struct Keeper {
    air_rate_hz: f64,
    filling: Evidence,
    best: Vec<u8>,
    best_promise: f32,
}

impl Keeper {
    fn add(&mut self, Input { mut bytes, form }: Input<'_>) {
        let samples = (STRETCH_SAMPLES * form.sample_rate_hz / self.air_rate_hz).min(MOST_SAMPLES as f64);
        let frame_bytes = form.format.sample_bytes() * form.channels;
        let length =
            (samples as usize * frame_bytes).clamp(LEAST_BYTES, MOST_BYTES).next_multiple_of(8 * frame_bytes);
        self.filling.form = form;
        while !bytes.is_empty() {
            let held = &mut self.filling.bytes;
            let (head, rest) = bytes.split_at(bytes.len().min(length - held.len()));
            held.reserve_exact(length - held.len());
            held.extend_from_slice(head);
            if held.len() == length {
                self.judge();
            }
            bytes = rest;
        }
    }

    fn judge(&mut self) {
        let promise = self.filling.promise();
        if promise > self.best_promise {
            self.best_promise = promise;
            std::mem::swap(&mut self.best, &mut self.filling.bytes);
        }
        self.filling.bytes.clear();
    }
}

/// A handle on what is being kept.
#[derive(Clone)]
pub(crate) struct Tap(Arc<Mutex<Option<Keeper>>>);

impl Tap {
    pub(crate) fn new(needs: &RadioNeeds) -> Self {
        let form = Form::of(needs);
        let keeper = Keeper {
            air_rate_hz: needs.sample_rate_hz,
            filling: Evidence { bytes: Vec::new(), form },
            best: Vec::new(),
            best_promise: f32::NEG_INFINITY,
        };
        Self(Arc::new(Mutex::new((needs.rx_antennas > 0).then_some(keeper))))
    }

    /// Takes what a radio has just read into `buffers`.
    pub(crate) fn listen(&self, radio: &dyn Radio, received: Received, buffers: &[Vec<Sample>]) {
        let Some(form) = self.keeper().as_ref().map(|keeper| keeper.filling.form) else { return };
        match (radio.last_input(), received) {
            (Some(input), _) => self.add(input),
            (None, Received::Samples { count, .. }) => {
                self.add(Input { bytes: bytemuck::cast_slice(&buffers[0][..count]), form });
            }
            (None, _) => {}
        }
    }

    pub(super) fn add(&self, input: Input<'_>) {
        self.keeper().iter_mut().for_each(|keeper| keeper.add(input));
    }

    fn keeper(&self) -> MutexGuard<'_, Option<Keeper>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Stops keeping anything, and gives what was kept unless that has been done before.
    pub(crate) fn close(&self) -> Option<Evidence> {
        let mut keeper = self.keeper().take()?;
        // A short last stretch could win by chance, and hold too little to tell anything.
        if keeper.filling.bytes.len() >= keeper.best.len() / 16 {
            keeper.judge();
        }
        Some(Evidence { bytes: keeper.best, ..keeper.filling })
    }
}
