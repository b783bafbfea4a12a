//! The simulator's tree searches on the air. They go their own way in each lane, so the lanes take turns.

use fearless_simd::prelude::*;

use super::qr::QrFactors;
use super::settings::DetectorSettings;
use crate::code::Modulation;
use crate::detect::tally::{DetectorTally, Route};
use crate::detect::tree::{Algorithm, Pivot, TreeDetector};

pub(super) struct LaneByLane {
    route: Route,
    tree: TreeDetector,
    llrs: Vec<f64>,
}

impl LaneByLane {
    /// `None` if the settings name no search.
    pub(super) fn new(size: usize, modulation: Modulation, settings: DetectorSettings) -> Option<Self> {
        let DetectorSettings { branches, max_nodes, max_llr, .. } = settings;
        let named = settings.detector.algorithm()?;
        let algorithm = if named.has_width() && branches == 1 { Algorithm::Babai } else { named };
        Some(Self {
            route: match algorithm {
                Algorithm::MStack => Route::MStack,
                Algorithm::Stack => Route::Stack,
                Algorithm::QrdStack => Route::QrdStack,
                Algorithm::Sphere => Route::Sphere,
                Algorithm::Babai => Route::Babai,
            },
            tree: TreeDetector::real_time(size, modulation, algorithm, branches, max_nodes, max_llr.into()),
            llrs: vec![0.0; size * modulation.axis_bits()],
        })
    }

    /// Finds LLRs in the order of the tree's levels, and gives the number of lanes that met the cap on nodes.
    #[inline(never)]
    pub(super) fn soft<S: Simd>(
        &mut self,
        qr: &QrFactors<S>,
        llrs: &mut [S::f32s],
        tally: &mut DetectorTally,
    ) -> u64 {
        let mut capped = 0;
        for lane in 0..S::f32s::LEN {
            let one = |vector: &S::f32s| f64::from(vector[lane]);
            let pivots = qr.pivots.iter().zip(&qr.target).map(|(pivot, target)| Pivot {
                weight: one(&pivot.weight),
                centring: one(&pivot.centring),
                target: one(target),
            });
            let work =
                self.tree.soft_factored(one(&qr.lambda), pivots, |at| one(&qr.upper[at]), &mut self.llrs);
            llrs.iter_mut().zip(&self.llrs).for_each(|(all, &llr)| all[lane] = llr as f32);
            tally.add_searches(self.route, 1, work);
            capped += u64::from(work.capped);
        }
        capped
    }
}
