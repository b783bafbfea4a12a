//! A measurement's results, for people.

use crate::sim::rounds::{Measured, link_names};

/// A value and its interval, with the decimals that the interval's width earns.
fn with_interval(value: f64, [low, high]: [f64; 2]) -> [String; 2] {
    let decimals = (1.0 - (high - low).log10().floor()).clamp(0.0, 9.0) as usize;
    [format!("{value:.decimals$}"), format!("{low:.decimals$} to {high:.decimals$}")]
}

pub(super) fn table(rows: &[Measured]) -> String {
    let links = link_names(rows);
    let headings = ["scheme", "down dB", "packets", "lost", "lost %", "95 % interval", "kbit/s"];
    let mut lines = vec![headings.map(String::from).to_vec()];
    lines[0].extend(links.iter().map(|link| format!("{link} dB")));
    for row in rows {
        let mut cells = vec![
            row.scheme.clone(),
            row.attenuation_db.to_string(),
            row.trials.to_string(),
            row.errors.to_string(),
        ];
        cells.extend(with_interval(100.0 * row.per, row.ci95.map(|end| 100.0 * end)));
        cells.push(format!("{:.0}", row.goodput_bps / 1e3));
        cells.extend(
            links.iter().map(|link| row.snr_db(link).map_or("-".into(), |snr_db| format!("{snr_db:.1}"))),
        );
        lines.push(cells);
    }
    let width = |column: usize| lines.iter().map(|cells| cells[column].len()).max().unwrap_or(0);
    let pad = |(column, cell): (usize, &String)| match column {
        0 => format!("{cell:<0$}", width(column)),
        _ => format!("  {cell:>0$}", width(column)),
    };
    lines
        .iter()
        .map(|cells| cells.iter().enumerate().map(pad).collect::<String>())
        .collect::<Vec<_>>()
        .join("\n")
}
