//! The layered decoder of one code block.
//!
//! Each bit holds its posterior: the channel's soft value plus the latest reply of each of its checks. The rows of
//! the graph take turns. A row takes its old replies out of its bits, hears what is left, and adds its new replies,
//! so the next row already gains from them. The checks of a row share no bit, and run side by side in vectors.
//! Extension parity has only one check, so it is read from the channel and never updated.

use fearless_simd::{dispatch, i8x64, prelude::*, u8x64};

use super::checks::{Checks, LANES};
use super::graph::{CORE_ROWS, Edge, Graph, MAX_DEGREE, MAX_LIFTING, PUNCTURED_COLUMNS};
use super::posteriors::{Aligned, Places, Posteriors};
use crate::dsp::simd::Level;

const MAX_ITERATIONS: usize = 30;
/// Only this many first iterations may leave out the core rows.
const WARM_UP_ITERATIONS: usize = 3;
/// The shares of the core's checks that fail when the decisions are still far from right, and nearly right.
const MANY_FAILING: f32 = 0.33;
const FEW_FAILING: f32 = 0.1;

/// What a core row hears in place of extension parity.
static SURE: [i8; MAX_LIFTING] = [i8::MAX; _];

type Message = Aligned<LANES>;

/// The rows that take their turns in one iteration. Choosing saves a fifth of the work.
#[derive(Clone, Copy, PartialEq)]
enum Pass {
    /// The core rows are long, so they cost the most and say the least while their bits are weak.
    Extension,
    All,
    /// The last errors are in bits that few extension rows reach.
    Core,
}

impl Pass {
    fn next(self, iteration: usize, failing: f32) -> Self {
        if failing > MANY_FAILING && iteration < WARM_UP_ITERATIONS {
            Self::Extension
        } else if failing < FEW_FAILING && self != Self::Core {
            Self::Core
        } else {
            Self::All
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Decoder {
    level: Level,
    graph: Graph,
    /// The rows in the order of their turns.
    schedule: Vec<usize>,
    /// Those that take part. A row whose parity was never heard has nothing to tell.
    active: Vec<usize>,
    posteriors: Posteriors,
    /// What was last added to the bits, for each active row, each vector of its checks, and each edge.
    messages: Vec<Message>,
    decisions: Vec<u8>,
}

impl Decoder {
    pub(super) fn new(level: Level) -> Self {
        Self {
            level,
            graph: Graph::default(),
            schedule: Vec::new(),
            active: Vec::new(),
            posteriors: Posteriors::new(),
            messages: Vec::new(),
            decisions: Vec::new(),
        }
    }

    pub(super) fn graph(&self) -> &Graph {
        &self.graph
    }

    pub(super) fn set_graph(&mut self, graph: Graph) {
        // A row with two punctured columns can say nothing until others have filled one in, and short rows
        // say the most. This order needs a sixth fewer iterations than the standard's numbering.
        let punctured = |edges: &[Edge]| edges.iter().filter(|edge| edge.column < PUNCTURED_COLUMNS).count();
        self.schedule = (0..graph.rows.len()).collect();
        self.schedule.sort_by_cached_key(|&row| (punctured(&graph.rows[row]), graph.rows[row].len()));
        self.active.clone_from(&self.schedule);
        self.posteriors.reshape(graph.info_columns + CORE_ROWS, graph.lifting);
        let messages = graph.rows.iter().flatten().count() * graph.lifting.div_ceil(LANES);
        self.messages.resize(messages.max(self.messages.len()), Aligned([0; LANES]));
        self.decisions.resize(graph.info_columns * graph.lifting, 0);
        self.graph = graph;
    }

    /// `soft` is a codeword and a vector's width more. Gives the bits of the information columns, and whether
    /// they pass the checks of the core rows.
    pub(super) fn decode(&mut self, soft: &[i8]) -> (&[u8], bool) {
        let graph = &self.graph;
        let heard =
            |row| soft[graph.extension(row)..][..graph.lifting].iter().fold(0, |any, soft| any | soft) != 0;
        self.active.clear();
        self.active.extend(self.schedule.iter().filter(|&&row| row < CORE_ROWS || heard(row)));
        let edges: usize = self.active.iter().map(|&row| graph.rows[row].len()).sum();
        self.messages[..edges * graph.lifting.div_ceil(LANES)].fill(Aligned([0; LANES]));
        self.posteriors.reset(soft);
        let converged = dispatch!(self.level, simd => self.iterate(simd, soft));
        self.posteriors.decide(&mut self.decisions);
        (&self.decisions, converged)
    }

    #[inline(always)]
    fn iterate<S: Simd>(&mut self, simd: S, soft: &[i8]) -> bool {
        let Self { graph, posteriors, .. } = self;
        let vectors = graph.lifting.div_ceil(LANES);
        let mut pass = Pass::All;
        for iteration in 0..MAX_ITERATIONS {
            let failing = failures(simd, graph, posteriors, 0, 0) as f32 / LANES.min(graph.lifting) as f32;
            pass = pass.next(iteration, failing);
            let mut later = &mut self.messages[..];
            for &row in &self.active {
                let edges = &graph.rows[row];
                let messages;
                (messages, later) = later.split_at_mut(vectors * edges.len());
                let is_core = row < CORE_ROWS;
                if pass == if is_core { Pass::Extension } else { Pass::Core } {
                    continue;
                }
                let parity = if is_core { &SURE } else { &soft[graph.extension(row)..] };
                update(simd, edges, &parity.as_chunks().0[..vectors], posteriors, messages);
                if is_core && failing <= MANY_FAILING && core_holds(simd, graph, posteriors) {
                    return true;
                }
            }
        }
        false
    }
}

/// One row's turn.
#[inline(always)]
fn update<S: Simd>(
    simd: S,
    edges: &[Edge],
    parity: &[[i8; LANES]],
    posteriors: &mut Posteriors,
    messages: &mut [Message],
) {
    let degree = edges.len();
    let places = &mut [Places::default(); MAX_DEGREE][..degree];
    let replies = &mut [None; MAX_LIFTING / LANES][..parity.len()];
    for (places, &edge) in places.iter_mut().zip(edges) {
        *places = posteriors.places(simd, edge);
    }
    for vector in 0..parity.len() {
        let mut checks = Checks::new(i8x64::load_array_ref(simd, &parity[vector]));
        for (Aligned(message), places) in messages[vector * degree..][..degree].iter_mut().zip(&*places) {
            let value =
                posteriors.load(simd, places, vector).saturating_sub(i8x64::load_array_ref(simd, message));
            checks.hear(value);
            // Until the checks reply, a message holds what its bit said.
            *message = value.to_array();
        }
        replies[vector] = Some(checks.replies());
    }
    for vector in 0..parity.len() {
        let Some(replies) = replies[vector] else { continue };
        for (Aligned(message), places) in messages[vector * degree..][..degree].iter_mut().zip(&*places) {
            let value = i8x64::load_array_ref(simd, message);
            let posterior = value.saturating_add(replies.to(value));
            posteriors.store(places, vector, posterior);
            // Taking out more than saturation let in would wear a sure bit down.
            *message = (posterior - value).to_array();
        }
    }
    for &edge in edges {
        posteriors.finish(edge);
    }
}

/// The core rows cover every bit that is wanted.
#[inline(always)]
fn core_holds<S: Simd>(simd: S, graph: &Graph, posteriors: &Posteriors) -> bool {
    for vector in 0..graph.lifting.div_ceil(LANES) {
        for row in 0..CORE_ROWS {
            if failures(simd, graph, posteriors, row, vector) > 0 {
                return false;
            }
        }
    }
    true
}

/// How many checks fail in one vector of a core row. A posterior of zero is no decision, and fails its checks.
#[inline(always)]
fn failures<S: Simd>(simd: S, graph: &Graph, posteriors: &Posteriors, row: usize, vector: usize) -> usize {
    let (mut parity, mut least) = (i8x64::splat(simd, 0), u8x64::splat(simd, 1));
    for &edge in &graph.rows[row] {
        let values = posteriors.load(simd, &posteriors.places(simd, edge), vector);
        parity ^= values;
        least = least.min(values.cast_unsigned());
    }
    let past_the_end = ((vector + 1) * LANES).saturating_sub(graph.lifting);
    ((parity.simd_lt(0) | least.simd_eq(0)).to_bitmask() << past_the_end).count_ones() as usize
}
