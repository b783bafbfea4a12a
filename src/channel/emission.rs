//! What one station has sent, kept until everyone has heard it. Silence is not kept.

use std::collections::VecDeque;
use std::ops::Range;

use super::fading::Hold;
use super::front_end::FrontEnd;
use crate::dsp::{Sample, copy};

/// Silence is looked for in stretches of this many samples.
const GRAIN: usize = 64;
const SEGMENT_SAMPLES: usize = 8192;
/// The most segments that a station may have waiting, which is 2²⁶ samples on each antenna.
const MOST_SEGMENTS: usize = 8192;

/// A stretch of signal, with silence taken to lie on both sides. Segments add, so a burst may be cut anywhere.
#[derive(Debug)]
pub(super) struct Segment {
    pub span: Range<i64>,
    pub hold: Hold,
    /// One antenna after another.
    samples: Vec<Sample>,
}

impl Segment {
    /// An antenna's samples over `wanted`, copied into `scratch` if that reaches outside the segment.
    pub(super) fn window<'a>(
        &'a self,
        antenna: usize,
        wanted: Range<i64>,
        scratch: &'a mut Vec<Sample>,
    ) -> &'a [Sample] {
        let Range { start, end } = self.span;
        let samples = &self.samples[antenna * (end - start) as usize..];
        let inside = wanted.start.clamp(start, end)..wanted.end.clamp(start, end);
        let present = &samples[(inside.start - start) as usize..(inside.end - start) as usize];
        if inside == wanted {
            return present;
        }
        scratch.clear();
        scratch.resize((wanted.end - wanted.start) as usize, Sample::ZERO);
        if !present.is_empty() {
            scratch[(inside.start - wanted.start) as usize..][..present.len()].copy_from_slice(present);
        }
        scratch
    }
}

#[derive(Debug, Default)]
pub(super) struct Emission {
    /// In order of their starts.
    segments: VecDeque<Segment>,
    /// The spells in which the station is turned to transmit, in order and apart.
    spells: VecDeque<Range<i64>>,
    spare: Vec<Vec<Sample>>,
}

impl Emission {
    pub(super) fn has_room_for(&self, length: usize) -> bool {
        self.segments.len().max(self.spells.len()) + length / SEGMENT_SAMPLES < MOST_SEGMENTS
    }

    /// Adds samples that start at `time`, with the faults of `front_end`.
    pub(super) fn add(&mut self, time: i64, antennas: &[&[Sample]], hold: Hold, front_end: &mut FrontEnd) {
        let length = antennas[0].len();
        let silent =
            |at: usize| antennas.iter().all(|samples| is_silent(&samples[at..length.min(at + GRAIN)]));
        let mut next = 0;
        while let Some(start) = (next..length).step_by(GRAIN).find(|&at| !silent(at)) {
            let limit = length.min(start + SEGMENT_SAMPLES);
            next = (start..limit).step_by(GRAIN).find(|&at| silent(at)).unwrap_or(limit);
            let mut samples = self.spare.pop().unwrap_or_default();
            samples.clear();
            antennas.iter().for_each(|antenna| copy::append(&mut samples, &antenna[start..next]));
            let span = time + start as i64..time + next as i64;
            front_end.transmit(span.start, &mut samples, next - start);
            let place = self.segments.partition_point(|segment| segment.span.start <= span.start);
            self.segments.insert(place, Segment { span, hold, samples });
        }
    }

    /// Notes that the station is turned to transmit over `spell`.
    pub(super) fn key(&mut self, spell: Range<i64>) {
        match self.spells.back_mut() {
            Some(last) if spell.start <= last.end => last.end = last.end.max(spell.end),
            _ => self.spells.push_back(spell),
        }
    }

    /// When the last burst ends, if there has been one.
    pub(super) fn end(&self) -> Option<i64> {
        self.spells.back().map(|spell| spell.end)
    }

    pub(super) fn segments_within(&self, times: Range<i64>) -> impl Iterator<Item = &Segment> {
        let first = self.segments.partition_point(|it| it.span.start + SEGMENT_SAMPLES as i64 <= times.start);
        let near = self.segments.range(first..).take_while(move |segment| segment.span.start < times.end);
        near.filter(move |segment| segment.span.end > times.start)
    }

    /// The parts of `times` that the station spends turned to transmit.
    pub(super) fn spells_within(&self, times: Range<i64>) -> impl Iterator<Item = Range<i64>> {
        let first = self.spells.partition_point(|spell| spell.end <= times.start);
        let near = self.spells.range(first..).take_while(move |spell| spell.start < times.end);
        near.map(move |spell| spell.start.max(times.start)..spell.end.min(times.end))
    }

    /// Lets go of what ends by `time`.
    pub(super) fn forget(&mut self, time: i64) {
        let spent = self.segments.iter().take_while(|segment| segment.span.end <= time).count();
        self.spare.extend(self.segments.drain(..spent).map(|segment| segment.samples));
        while self.spells.len() > 1 && self.spells[0].end <= time {
            self.spells.pop_front();
        }
    }

    /// Takes back everything from `time` on.
    pub(super) fn cut(&mut self, time: i64) {
        let kept = self.segments.partition_point(|segment| segment.span.start < time);
        self.spare.extend(self.segments.drain(kept..).map(|segment| segment.samples));
        for segment in self.segments.iter_mut().filter(|segment| segment.span.end > time) {
            let Range { start, end } = segment.span;
            for antenna in segment.samples.chunks_mut((end - start) as usize) {
                antenna[(time - start) as usize..].fill(Sample::ZERO);
            }
        }
        self.spells.retain(|spell| spell.start < time);
        if let Some(last) = self.spells.back_mut() {
            last.end = last.end.min(time);
        }
    }
}

fn is_silent(samples: &[Sample]) -> bool {
    // The first sample settles it for a signal. The rest are looked at without a branch, so as to vectorise.
    let any_bits = || bytemuck::cast_slice::<Sample, u32>(samples).iter().fold(0, |bits, part| bits | part);
    samples[0] == Sample::ZERO && any_bits() << 1 == 0
}
