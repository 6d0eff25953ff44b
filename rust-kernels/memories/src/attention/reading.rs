use super::partial::Partial;
use std::ops::Range;

#[derive(Clone)]
pub(super) enum Query {
    Dense(Vec<f32>),
    /// Its logit for every row, from the postings.
    Sparse(Vec<f64>),
}

impl Query {
    pub fn dense(&self) -> &[f32] {
        match self {
            Self::Dense(query) => query,
            Self::Sparse(_) => &[],
        }
    }
}

/// One query's progress through a read.
#[derive(Clone)]
pub struct Reading {
    pub(super) query: Query,
    pub(super) route: Vec<f32>,
    pub(super) end: usize,
    pub(super) middle: Range<usize>,
    /// What it has scored of its middle.
    pub(super) units: Vec<u32>,
    pub(super) spans: Vec<Range<usize>>,
    pub(super) bounds: Vec<f32>,
    pub(super) highest: f64,
    /// The logarithm of the most that the skipped rows weigh.
    pub(super) skipped: f64,
    /// Over the rows whose values were read.
    pub exact: Partial,
    /// With the estimate of the tail.
    pub whole: Partial,
    pub missed_mass_bound: f64,
    /// Whether it read beyond its window.
    pub is_open: bool,
    /// Those of `exact`, ascending, if they were asked for.
    pub rows: Vec<u32>,
}

impl Reading {
    pub(super) fn new(
        value_dimension: usize,
        query: Query,
        route: &[f32],
        end: usize,
        middle: Range<usize>,
        is_open: bool,
    ) -> Self {
        Self {
            query,
            route: route.to_vec(),
            end,
            middle,
            units: Vec::new(),
            spans: Vec::new(),
            bounds: Vec::new(),
            highest: f64::NEG_INFINITY,
            skipped: f64::NEG_INFINITY,
            exact: Partial::empty(value_dimension),
            whole: Partial::empty(0),
            missed_mass_bound: 0.0,
            is_open,
            rows: Vec::new(),
        }
    }
}
