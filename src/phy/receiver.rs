//! The receive chain, in the order of the signal. It deals with one burst at a time, and knows no schedule.
//!
//! | step | what happens | where |
//! |---|---|---|
//! | [`Receiver::write`] | DC, narrow signals and sparks are removed, and the samples kept | `history`, `interference` |
//! | [`Receiver::acquire`] | a preamble is found, with its time and carrier, and its header decoded | `acquisition` |
//! | [`Receiver::read`] | FFT, channel estimates, phase tracking, noise by cell, headers | `reader` |
//! | [`SoftDemapper::demap`](super::SoftDemapper::demap) | a packet's bursts become LLRs | `demapper` |

use std::ops::Range;

use super::acquisition::{Acquisition, LOOK_AHEAD};
use super::burst_data::{BurstData, Room};
use super::clock::{Clock, Residual};
use super::description::{BurstDescription, PhySettings};
use super::format::{BurstFormat, TRAINING_SYMBOLS};
use super::grid::SYMBOL;
use super::header::{Header, Unread};
use super::header_codec::COMMON_SYMBOLS;
use super::history::{BLOCK, DELAY, History};
use super::interference::Interference;
use super::ofdm::Placement;
use super::reader::Reader;
use crate::dsp::Sample;

/// A detection must be this clear before its header is reported as another network's.
const FOREIGN_CLARITY: f32 = 20.0;
/// And a second must follow within this many samples. Forwarded training has no header after it, and what is
/// there instead passes the CRC once in 65,536 times.
const FOREIGN_SAMPLES: f64 = (1 << 20) as f64;
/// A symbol counts as hit when even its best cell has this many times the burst's noise.
const HIT: f32 = 10.0;

/// What a search has found.
pub(crate) enum Acquired {
    /// A header of our network, and where its preamble starts.
    Ours(Header, Placement),
    /// The text says what differs.
    Foreign(&'static str),
}

pub(crate) struct Receiver {
    history: History,
    acquisition: Acquisition,
    reader: Reader,
    room: Room,
    settings: PhySettings,
    /// What must have arrived beyond the search's position.
    look_ahead: i64,
    /// When a header was last found that is not ours.
    foreign_at: Option<f64>,
}

impl Receiver {
    /// It can read no burst until it has been told what to [`Receiver::expect`].
    pub(crate) fn new(settings: &PhySettings, antennas: usize) -> Self {
        let room = Room::for_any([].into_iter(), antennas);
        let reader = Reader::new(settings, room);
        Self {
            history: History::new(settings.level, antennas, 0, settings.genie.is_none()),
            acquisition: Acquisition::new(settings.level, settings.identity.format),
            look_ahead: LOOK_AHEAD
                + ((reader.longest_preamble() - TRAINING_SYMBOLS - COMMON_SYMBOLS) * SYMBOL) as i64,
            reader,
            room,
            settings: settings.clone(),
            foreign_at: None,
        }
    }

    /// Makes ready for bursts of any of the `formats`, which may be read until `memory_samples` after they have ended.
    pub(crate) fn expect<'a>(
        &mut self,
        formats: impl Iterator<Item = &'a BurstFormat>,
        memory_samples: usize,
    ) {
        let room = Room::for_any(formats, self.room.antennas);
        // The search trails the newest sample by a burst, and finds the preamble of one that has only begun.
        let longer_preamble = (self.look_ahead - LOOK_AHEAD) as usize;
        self.history.grow(memory_samples + 2 * room.symbols * SYMBOL + 16 * BLOCK + longer_preamble);
        if room != self.room {
            (self.reader, self.room) = (Reader::new(&self.settings, room), room);
        }
    }

    /// The silence after which a burst that ended with the last sample can be found and read.
    pub(crate) fn flush_samples(&self) -> usize {
        5 * BLOCK + DELAY + (self.look_ahead - LOOK_AHEAD) as usize
    }

    /// Takes up to `most` samples of each antenna from `offset` on, or silence where there is no antenna. Stops at
    /// the end of a block, and returns how many it took.
    pub(crate) fn write(&mut self, samples: &[&[Sample]], offset: usize, most: usize) -> usize {
        self.history.write(samples, offset, most)
    }

    /// Searches on towards `until`, and stops at the first sound header. With a genie there is no search.
    pub(crate) fn acquire(&mut self, until: i64) -> Option<Acquired> {
        let until = if self.settings.genie.is_some() {
            i64::MIN
        } else {
            until.min(self.history.end() - self.look_ahead)
        };
        self.acquisition.skip_to(self.history.start() + 4 * BLOCK as i64);
        loop {
            let detection = self.acquisition.run(&self.history, until)?;
            match self.reader.read_preamble(&self.history, &detection.at) {
                Ok(header) => return Some(Acquired::Ours(header, detection.at)),
                Err(Unread::Foreign(what)) if detection.clarity > FOREIGN_CLARITY => {
                    let now = detection.at.start;
                    if self.foreign_at.replace(now).is_some_and(|before| now - before < FOREIGN_SAMPLES) {
                        return Some(Acquired::Foreign(what));
                    }
                }
                Err(_) => {}
            }
        }
    }

    /// Reads the header of a preamble that is expected at `at`, from the `port` that sent the last burst. It gives
    /// `None` until all of that has arrived.
    pub(crate) fn header_at(&mut self, at: &Placement, port: u8) -> Option<Option<Header>> {
        (at.symbol(self.reader.longest_preamble() as f64) <= self.readable().end).then(|| {
            let read = self
                .reader
                .read_preamble(&self.history, at)
                .or_else(|_| self.reader.read_preamble_again(port));
            read.ok().filter(|header| header.port == port)
        })
    }

    /// The clock of a transmitter whose preamble was found at `at`, and has `position` in its own time.
    pub(crate) fn clock_of(&self, position: i64, at: Placement) -> Clock {
        Clock::found(position, at, self.settings.carrier_cycles)
    }

    /// Reads into `data` the burst that has `position` on `clock`, and gives the clock as that has corrected it.
    pub(crate) fn read(
        &mut self,
        burst: &BurstDescription<'_>,
        position: i64,
        mut clock: Clock,
        data: &mut BurstData,
    ) -> Clock {
        let expected = clock.place(position);
        data.make_room(self.room);
        if expected.start < self.readable().start - 16.0 {
            data.reset(burst.format, self.room.antennas);
        } else if let Some(genie) = &self.settings.genie {
            self.reader.read_ideal(&self.history, burst, &expected, genie.as_ref(), data);
        } else {
            clock.move_to(position);
            clock.update(&self.read_at(burst, &expected, &clock, data));
            let better = clock.place(position);
            if worth_reading_again(&expected, &better, burst.format.symbols()) {
                self.read_at(burst, &better, &clock, data);
            }
        }
        if data.heard() {
            let hit = data.variances(0).iter().filter(|cells| cells.least() > HIT * data.noise[0]);
            self.history.interference.hit_symbols += hit.count() as u64;
            self.history.interference.symbols += burst.format.data_symbols as u64;
        }
        clock
    }

    /// Reads a burst, and holds its headers against its description.
    fn read_at(
        &mut self,
        burst: &BurstDescription<'_>,
        at: &Placement,
        clock: &Clock,
        data: &mut BurstData,
    ) -> Residual {
        let residual = self.reader.read(&self.history, burst.format, at, clock.path_carrier_variance(), data);
        for (index, port) in data.ports.iter_mut().enumerate() {
            let version = port.header.ok().and_then(|header| header.extension).map(|it| it.version);
            let burst = BurstDescription { version: version.unwrap_or(0), ..*burst };
            match port.header {
                Ok(header) if header == burst.header(index, header.report) => {
                    (port.report, data.version) = (Some(header.report), version);
                }
                // A sound header that is not this burst's: whoever sent it follows another schedule.
                Ok(_) | Err(Unread::Foreign(_)) => {
                    data.reset(burst.format, self.room.antennas);
                    return Residual::default();
                }
                Err(Unread::Damaged) => {}
            }
        }
        residual
    }

    /// Forgets everything, and takes the next sample to be at `time`.
    pub(crate) fn restart(&mut self, time: i64) {
        self.history.restart(time);
        self.acquisition.skip_to(time - BLOCK as i64);
    }

    /// Spares the search everything before `time`.
    pub(crate) fn search_from(&mut self, time: i64) {
        self.acquisition.skip_to(time);
    }

    /// The times within which a burst must lie to be read.
    pub(crate) fn readable(&self) -> Range<f64> {
        (self.history.start() + 32) as f64..(self.history.end() - 32) as f64
    }

    /// The time of the next sample to be written.
    pub(crate) fn written(&self) -> i64 {
        self.history.written()
    }

    /// The end of the last whole block that has been written.
    pub(crate) fn now(&self) -> i64 {
        self.history.now()
    }

    /// The samples that it remembers.
    pub(crate) fn capacity(&self) -> i64 {
        self.history.capacity()
    }

    pub(crate) fn interference(&self) -> &Interference {
        &self.history.interference
    }
}

/// Whether a burst read at `used` suffered from not being read at `better`. It is so on acquisition.
fn worth_reading_again(used: &Placement, better: &Placement, symbols: usize) -> bool {
    (better.start - used.start).abs() > 1.5
        || (better.carrier - used.carrier).abs() * SYMBOL as f64 > 0.02
        || (better.drift - used.drift).abs() * (symbols * SYMBOL) as f64 > 0.015
}
