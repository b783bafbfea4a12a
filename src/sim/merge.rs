//! Adds up the shards of one sweep.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::counts::Counts;
use super::point::{Point, Shard};
use super::results;
use crate::error::{Error, Result};

/// One SNR's shards so far, and the file that each came from.
struct Pile<'a> {
    sum: Point,
    sources: BTreeMap<u64, &'a Path>,
}

/// Merges result files. Unless `partial`, every shard must be there and complete at every SNR.
pub(crate) fn merge(files: &[PathBuf], partial: bool) -> Result<Vec<Point>> {
    let mut piles: Vec<Pile> = Vec::new();
    let mut places = BTreeMap::new();
    for file in files {
        for point in results::read(file)? {
            let place = *places.entry(point.snr_db.to_bits()).or_insert_with(|| {
                let sum = Point { counts: Counts::default(), ..point.clone() };
                piles.push(Pile { sum, sources: BTreeMap::new() });
                piles.len() - 1
            });
            // A file that was extended has its own limits at each SNR.
            let difference = piles[0].sum.sequence.difference(&point.sequence);
            if let Some(difference) = difference.or_else(|| mismatch(&piles[place].sum, &point)) {
                let (file, first) = (file.display(), files[0].display());
                return Err(Error::bad_input(format_args!("{file} does not match {first}: {difference}")));
            }
            add(&mut piles[place], &point, file, partial)?;
        }
    }
    piles.into_iter().map(|pile| close(pile, partial)).collect()
}

fn mismatch(first: &Point, other: &Point) -> Option<String> {
    let numbers = [
        ("number of shards", first.shard.count, other.shard.count),
        ("--max-trials", first.limits.max_trials, other.limits.max_trials),
        ("--min-errors", first.limits.min_errors, other.limits.min_errors),
    ];
    let differing = numbers.into_iter().find(|(_, ours, theirs)| ours != theirs);
    differing.map(|(what, ours, theirs)| format!("its {what} is {theirs}, not {ours}"))
}

fn add<'a>(Pile { sum, sources }: &mut Pile<'a>, point: &Point, file: &'a Path, partial: bool) -> Result<()> {
    let Point { snr_db, shard, .. } = point;
    if !point.complete && !partial {
        return Err(Error::bad_input(format_args!(
            "{} is unfinished at {snr_db} dB: run its command again to resume it, or merge with --partial",
            file.display()
        )));
    }
    if let Some(earlier) = sources.insert(shard.index, file) {
        let (file, earlier) = (file.display(), earlier.display());
        return Err(Error::bad_input(format_args!(
            "shard {shard} is repeated: {earlier} and {file} both hold it at {snr_db} dB"
        )));
    }
    sum.counts = sum.counts.plus(point.counts);
    sum.complete &= point.complete;
    sum.gaps |= point.gaps;
    Ok(())
}

fn close(Pile { mut sum, sources }: Pile, partial: bool) -> Result<Point> {
    let count = sum.shard.count;
    let missing = count - sources.len() as u64;
    if missing > 0 && !partial {
        let absent = (0..count).filter(|index| !sources.contains_key(index));
        let listed: Vec<_> = absent.take(10).map(|index| format!("{index}/{count}")).collect();
        let more = if missing > listed.len() as u64 { " and more" } else { "" };
        return Err(Error::bad_input(format_args!(
            "shards are missing at {} dB: {}{more}. Add their files, or merge with --partial",
            sum.snr_db,
            listed.join(", ")
        )));
    }
    sum.complete &= missing == 0;
    sum.gaps |= count > 1 && sum.counts.trials != sum.limits.max_trials;
    sum.shard = Shard::WHOLE;
    Ok(sum)
}
