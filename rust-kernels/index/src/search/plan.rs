//! How a search is carried out, and how much work it does.

use super::routing::{Probes, Routing};
use crate::model::Model;
use nearlist_simd::{Depth, Margin};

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
    /// How many rows to keep for reranking, at least.
    pub candidates: usize,
    /// Lets each query's own scores add to those.
    pub contenders: Option<Contenders>,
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

/// The rows whose codes score so close to the k-th best that their vectors may be nearer.
#[derive(Clone, Copy, Debug)]
pub struct Contenders {
    /// See `Model::margin`.
    pub margin: f32,
    pub most: usize,
}

/// Lets a query's own hits show that the planned lists were not enough for it.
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
            contenders: None,
            refined: 0,
            routing,
            probes,
            missed_share: 0.0,
            settling: None,
            on_device: false,
        }
    }

    /// The plan for a query that is to get more work.
    pub fn raised(mut self, raise: Raise) -> Self {
        if let Probes::Within { widen, .. } = &mut self.probes {
            *widen *= raise.lists;
        }
        let grown = |count: usize, factor: f32| (count as f32 * factor) as usize;
        match &mut self.contenders {
            Some(contenders) => {
                contenders.margin *= raise.margin;
                contenders.most = grown(contenders.most, raise.lists.sqrt());
            }
            // Where codes alone rank the rows, more candidates would find no more.
            None if self.refined > 0 => {}
            None => self.candidates = grown(self.candidates, raise.lists),
        }
        self
    }

    /// Which rows a query keeps, if `added` is how many more than usual.
    pub(super) fn depth(&self, model: &Model, added: usize) -> Depth {
        let least = self.candidates + added;
        let margin = |own: Contenders| -> Margin { model.margin(self.k, own.margin) };
        Depth {
            least,
            most: self.contenders.map_or(least, |own| own.most + added),
            margin: self.contenders.map(margin),
        }
    }
}

/// What the lists to probe and the margin of the contenders are multiplied by.
#[derive(Clone, Copy, Debug)]
pub struct Raise {
    pub lists: f32,
    pub margin: f32,
}
