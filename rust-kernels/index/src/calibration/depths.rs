//! The choices of how many rows to rerank, from few to many.

use super::{KS, MAX_CANDIDATES};
use crate::model::Model;

const NARROWEST_MARGIN: f32 = 0.002;
const WIDEST_MARGIN: f32 = 4.0;

/// A row that a wide scan has found.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub score: f32,
    pub list_rank: u32,
    /// The position in `KS` from which on it is a true neighbour.
    pub first_k: usize,
}

pub enum Depths {
    /// So many candidates for every query.
    Counts(Vec<usize>),
    /// The best k, and those within this margin of them. The first margin stands for none.
    Margins(Vec<f32>),
}

impl Depths {
    pub fn new(by_margins: bool) -> Self {
        if by_margins {
            let wider = |margin: &f32| Some(margin * 1.06 + NARROWEST_MARGIN);
            let margins = std::iter::successors(Some(0.0), wider);
            return Self::Margins(margins.take_while(|&own| own < WIDEST_MARGIN).collect());
        }
        // Steps of about a seventh, through every measured k.
        let steps = std::iter::successors(Some(1), |&count| Some(count + 1 + count / 8));
        let mut counts: Vec<usize> = steps.take_while(|&count| count < MAX_CANDIDATES).collect();
        counts.extend(KS.iter().chain([&MAX_CANDIDATES]));
        counts.sort_unstable();
        counts.dedup();
        Self::Counts(counts)
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Counts(counts) => counts.len(),
            Self::Margins(margins) => margins.len(),
        }
    }

    /// Adds some of the candidates, which come best first, each to the least depth that takes it.
    pub(super) fn count(
        &self,
        model: &Model,
        candidates: &[Candidate],
        k: usize,
        is_counted: impl Fn(&Candidate) -> bool,
        counts: &mut [u32],
    ) {
        let takes = |depth: usize, position: usize| match self {
            Self::Counts(counts) => position < counts[depth],
            Self::Margins(_) if position < k => true,
            Self::Margins(margins) => {
                let margin = model.margin(k, margins[depth]);
                depth > 0 && candidates[position].score <= margin.above(candidates[k - 1].score)
            }
        };
        let mut depth = 0;
        for position in (0..candidates.len()).filter(|&at| is_counted(&candidates[at])) {
            while depth < counts.len() && !takes(depth, position) {
                depth += 1;
            }
            match counts.get_mut(depth) {
                Some(count) => *count += 1,
                None => return,
            }
        }
    }
}
