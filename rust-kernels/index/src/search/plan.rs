//! How much work a search of the index does.

use super::routing::{Probes, Routing};

#[derive(Clone, Copy, Debug)]
pub struct ProbePlan {
    pub k: usize,
    /// How many rows to keep for reranking.
    pub candidates: usize,
    /// How many of the best get a second score, from tables that are not rounded. It may be 0.
    pub refined: usize,
    pub routing: Routing,
    pub probes: Probes,
    /// With a filter, whether to scan copies of the lists that hold the matching rows alone.
    pub packed: bool,
    pub settling: Option<Settling>,
    /// Whether to scan on the model's device, if it can take the batch.
    pub on_device: bool,
}

/// Makes up for a search that calibration did not cover.
#[derive(Clone, Copy, Debug)]
pub struct Settling {
    /// Probing goes on, doubling the matching rows seen, for as long as each doubling brings more
    /// than this many new rows into the top k.
    pub tolerance: usize,
    /// The least matching rows to see, and the candidates to add, if none lie near the query.
    pub displaced_rows: usize,
    pub displaced_candidates: usize,
}

impl ProbePlan {
    /// A plan for a search without a filter.
    pub fn plain(k: usize, candidates: usize, routing: Routing, probes: Probes) -> Self {
        Self {
            k,
            candidates,
            refined: 0,
            routing,
            probes,
            packed: false,
            settling: None,
            on_device: false,
        }
    }
}
