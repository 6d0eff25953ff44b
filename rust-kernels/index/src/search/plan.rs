//! How a search is carried out, and how much work it does.

use super::routing::{Probes, Routing};

#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub k: usize,
    pub method: Method,
}

#[derive(Clone, Copy, Debug)]
pub enum Method {
    /// Measures every matching row: its stored vector, or else its compact copy if there is one.
    Measure { is_precise: bool },
    /// Scans the index. A query within the radius of an anchor takes its shortlist instead.
    Probe {
        plan: ProbePlan,
        matches: Matches,
        shortlist_radius: Option<f32>,
    },
}

/// How a search of the index finds the rows that match its filter.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Matches {
    /// It lists them all and scores each by its code, and scans no list.
    Listed,
    /// The scan tests only the rows that survive its threshold. About this share of them match.
    Tested { share: f64 },
    /// The scan masks the others with a bitmap.
    Marked,
    /// The scan reads copies of the lists that hold them alone.
    Packed,
}

#[derive(Clone, Copy, Debug)]
pub struct ProbePlan {
    pub k: usize,
    /// How many rows to keep for reranking.
    pub candidates: usize,
    /// How many of the best get a second score, from tables that are not rounded. It may be 0.
    pub refined: usize,
    pub routing: Routing,
    pub probes: Probes,
    /// The share of the hits that may be left in provisional lists which are not read.
    pub missed_share: f32,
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
            missed_share: 0.0,
            settling: None,
            on_device: false,
        }
    }
}
