//! Runs a tree search on one frame, and counts its errors and its work.

use crate::code::Modulation;
use crate::detect::{Alphabet, TreeDetector, TreeSettings};
use crate::error::{Error, Result};
use crate::sim::counts::Counts;

/// How the destination searches.
#[derive(Clone, Debug, Default)]
pub(crate) struct Detection {
    pub tree: TreeSettings,
    /// Searches all of Zⁿ, as if the constellation had no edge.
    pub lattice: bool,
    /// Finds every bit's LLR, and decides by its sign.
    pub soft: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Detector {
    tree: TreeDetector,
    modulation: Modulation,
    lattice: bool,
    soft: bool,
    /// In the model's column order.
    levels: Vec<i32>,
    llrs: Vec<f64>,
    lattice_h: Vec<f64>,
    lattice_y: Vec<f64>,
}

impl Detector {
    pub(super) fn new(symbols: usize, modulation: Modulation, detection: &Detection) -> Result<Self> {
        let Detection { ref tree, lattice, soft } = *detection;
        if lattice && soft {
            return Err(Error::bad_input("soft output needs bit labels, and the points of Z^n have none"));
        }
        let alphabet = if lattice { Alphabet::Integers } else { Alphabet::Qam(modulation) };
        Ok(Self {
            tree: TreeDetector::new(2 * symbols, alphabet, tree)?,
            modulation,
            lattice,
            soft,
            levels: vec![0; 2 * symbols],
            llrs: vec![0.0; 2 * symbols * modulation.axis_bits()],
            lattice_h: Vec::new(),
            lattice_y: Vec::new(),
        })
    }

    /// Detects a frame, and compares it with the levels that were sent.
    pub(super) fn judge(
        &mut self,
        h: &[f64],
        y: &[f64],
        noise_power: f64,
        sent: &[i32],
        counts: &mut Counts,
    ) {
        let (h, y) = if self.lattice {
            self.shift_to_integers(h, y);
            (&self.lattice_h[..], &self.lattice_y[..])
        } else {
            (h, y)
        };
        self.tree.set_channel(h, noise_power / 2.0);
        let bits = self.modulation.axis_bits();
        let work = if self.soft {
            let work = self.tree.soft(y, &mut self.llrs);
            for (level, llrs) in self.levels.iter_mut().zip(self.llrs.chunks_exact(bits)) {
                let label = llrs.iter().fold(0, |label, &llr| label << 1 | usize::from(llr < 0.0));
                *level = Modulation::level(label) as i32;
            }
            work
        } else {
            self.tree.hard(y, &mut self.levels)
        };
        counts.add_search(work);

        // A lattice point past the constellation's edge takes the edge's label, and at least one bit error.
        let label = |level: i32| Modulation::label(level.clamp(0, (1 << bits) - 1) as usize) as u32;
        let wrong = |sent: i32, found: i32| (label(sent) ^ label(found)).max(u32::from(sent != found));
        let (re, im) = self.levels.split_at(sent.len() / 2);
        let symbols = sent.chunks_exact(2).zip(re.iter().zip(im));
        counts.add_frame(
            symbols.map(|(sent, (&re, &im))| wrong(sent[0], re) << bits | wrong(sent[1], im)),
            2 * bits,
        );
    }

    /// Writes the model in terms of the levels, which are integers.
    fn shift_to_integers(&mut self, h: &[f64], y: &[f64]) {
        let (lowest, step) = (self.modulation.amplitude(0), 2.0 * self.modulation.scale());
        let rows = h.chunks_exact(self.levels.len());
        self.lattice_y.clear();
        self.lattice_y.extend(y.iter().zip(rows).map(|(y, row)| y - lowest * row.iter().sum::<f64>()));
        self.lattice_h.clear();
        self.lattice_h.extend(h.iter().map(|entry| entry * step));
    }
}
