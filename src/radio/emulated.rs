//! A radio whose antenna is the emulator.

use std::collections::VecDeque;

use super::{Pace, Radio, RadioEvent, RadioNeeds, Received};
use crate::dsp::Sample;
use crate::emulator::{Client, Message, Welcome};
use crate::error::{Error, Result};

/// Faults beyond this many are lost if nobody collects them.
const MOST_EVENTS: usize = 1024;

/// Takes a station of the emulator at `address`, whose network must be the one that the node expects.
pub(crate) fn connect(address: &str, station: &str, needs: &RadioNeeds) -> Result<Box<dyn Radio>> {
    let mut client = Client::connect(address, station)?;
    let Message::Welcome(welcome) = client.answer()? else {
        return Err(Error::failed(format_args!("the emulator at {address} did not welcome {station}")));
    };
    let timing = |timed| if timed { "aligned" } else { "turns" }.to_owned();
    let antennas = |rx, tx| format!("{rx} to receive and {tx} to transmit");
    for (what, ours, theirs) in [
        ("air.sample_rate_hz", needs.sample_rate_hz.to_string(), welcome.sample_rate_hz.to_string()),
        ("air.frequency_hz", needs.frequency_hz.to_string(), welcome.frequency_hz.to_string()),
        ("air.timing", timing(needs.timed), timing(welcome.timed)),
        (
            "the count of antennas",
            antennas(needs.rx_antennas, needs.tx_antennas),
            antennas(welcome.rx_antennas, welcome.tx_antennas),
        ),
    ] {
        if ours != theirs {
            return Err(Error::bad_input(format_args!(
                "{what} is {ours} for {station}, but {theirs} at the emulator; give both the same configuration"
            )));
        }
    }
    let events = VecDeque::with_capacity(MOST_EVENTS);
    Ok(Box::new(Emulated { client, welcome, asked: false, expected_time: None, ended: false, events }))
}

struct Emulated {
    client: Client,
    welcome: Welcome,
    /// Whether the next block has been asked for.
    asked: bool,
    expected_time: Option<i64>,
    ended: bool,
    events: VecDeque<RadioEvent>,
}

impl Emulated {
    fn note(&mut self, event: RadioEvent) {
        if self.events.len() < MOST_EVENTS {
            self.events.push_back(event);
        }
    }

    /// Deals with a failure to send. An emulator that has shut down in good order left word of it to be read.
    fn forgive(&mut self, failure: Error) -> Result<()> {
        while !self.ended {
            match self.client.receive() {
                Ok(Some(message)) => self.ended = message == Message::End,
                Err(refusal @ Error::BadInput(_)) => return Err(refusal),
                Ok(None) | Err(_) => return Err(failure),
            }
        }
        Ok(())
    }
}

impl Radio for Emulated {
    fn pace(&self) -> Pace {
        if self.welcome.real_time { Pace::WallClock } else { Pace::Patient }
    }

    fn horizon_samples(&self) -> i64 {
        self.welcome.horizon_samples as i64
    }

    fn read(&mut self, buffers: &mut [Vec<Sample>]) -> Result<Received> {
        if !self.ended && !std::mem::replace(&mut self.asked, true) {
            self.client.send(&Message::Next).or_else(|failure| self.forgive(failure))?;
        }
        while !self.ended {
            match self.client.receive()? {
                None => return Ok(Received::Nothing),
                Some(Message::Block { time, samples })
                    if samples.antennas == self.welcome.rx_antennas && self.expected_time <= Some(time) =>
                {
                    let count = samples.count;
                    samples.copy_to(buffers);
                    let lost_samples = self.expected_time.map_or(0, |expected| time.abs_diff(expected));
                    if lost_samples > 0 && self.welcome.rx_antennas > 0 {
                        self.note(RadioEvent::Overflow { lost_samples });
                    }
                    (self.asked, self.expected_time) = (false, Some(time + count as i64));
                    return Ok(Received::Samples { time, count });
                }
                Some(Message::Late { .. }) => self.note(RadioEvent::Late),
                Some(Message::End) => self.ended = true,
                Some(_) => return Err(Error::failed("the emulator sent a message that is out of place")),
            }
        }
        Ok(Received::End)
    }

    fn transmit(&mut self, time: i64, antennas: &[&[Sample]]) -> Result<()> {
        if self.ended {
            return Ok(());
        }
        self.client.send_burst(time, antennas).or_else(|failure| self.forgive(failure))
    }

    fn next_event(&mut self) -> Option<RadioEvent> {
        self.events.pop_front()
    }

    fn close(&mut self) -> Result<()> {
        if !self.ended {
            self.client.send(&Message::Leave).or_else(|failure| self.forgive(failure))?;
        }
        while !self.ended {
            match self.client.answer()? {
                Message::Late { .. } => self.note(RadioEvent::Late),
                message => self.ended = message == Message::End,
            }
        }
        Ok(())
    }
}
