//! Ties air time to the wall clock.

use std::time::{Duration, Instant};

/// After a stall of its own the emulator hands out this much at once, and the rest at `CATCH_UP_SPEED`.
/// A flood would make bursts late through no fault of the nodes.
const BURST: Duration = Duration::from_millis(8);
const CATCH_UP_SPEED: f64 = 1.5;
/// Lag beyond this is written off.
const MOST_LAG: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pacer {
    /// When the next block is due, and when catching up allows it. None while time stands still.
    deadlines: Option<(Instant, Instant)>,
    pub worst_lag: Duration,
    pub written_off: Duration,
}

impl Pacer {
    /// How long the next block must still wait.
    pub(super) fn wait(&self, now: Instant) -> Duration {
        self.deadlines
            .map_or(Duration::ZERO, |(due, allowed)| due.max(allowed).saturating_duration_since(now))
    }

    /// Notes that a block worth `length` of wall time has gone out.
    pub(super) fn step(&mut self, now: Instant, length: Duration) {
        let (due, allowed) = self.deadlines.unwrap_or((now, now));
        let lag = now.saturating_duration_since(due);
        let excess = lag.saturating_sub(MOST_LAG);
        self.worst_lag = self.worst_lag.max(lag);
        self.written_off += excess;
        let allowed = allowed + now.saturating_duration_since(allowed).saturating_sub(BURST);
        self.deadlines = Some((due + excess + length, allowed + length.div_f64(CATCH_UP_SPEED)));
    }

    pub(super) fn pause(&mut self) {
        self.deadlines = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BLOCK: Duration = Duration::from_millis(2);

    /// How many blocks go out while a made-up clock runs for a while.
    fn run(pacer: &mut Pacer, now: &mut Instant, milliseconds: u64) -> u64 {
        let end = *now + Duration::from_millis(milliseconds);
        let mut blocks = 0;
        while *now + pacer.wait(*now) < end {
            *now += pacer.wait(*now);
            pacer.step(*now, BLOCK);
            blocks += 1;
        }
        *now = end;
        blocks
    }

    #[test]
    fn a_short_stall_is_made_up_gently_and_a_long_one_is_written_off() {
        let (mut pacer, mut now) = (Pacer::default(), Instant::now());
        assert_eq!(run(&mut pacer, &mut now, 1000), 500);
        now += Duration::from_millis(100);
        let rush = run(&mut pacer, &mut now, 1);
        assert!(rush <= 7, "{rush}");
        assert_eq!(rush + run(&mut pacer, &mut now, 899), 500);
        assert_eq!((pacer.worst_lag.as_millis(), pacer.written_off), (100, Duration::ZERO));
        now += Duration::from_secs(3);
        assert_eq!(run(&mut pacer, &mut now, 4000), 2500);
        assert_eq!(pacer.written_off, Duration::from_secs(2));
    }
}
