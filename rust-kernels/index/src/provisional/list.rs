//! One provisional list, and how rows are shared out among new ones.

use super::Frame;
use crate::model::kmeans;
use crate::Metric;
use nearlist_simd::Blocks;
use std::sync::Arc;

const SPLITTING_ROUNDS: usize = 4;

/// A slot and its scaled vector.
pub(super) type Row<'a> = (u32, &'a [f32]);

pub(super) fn vectors_of<'a>(rows: &[Row<'a>]) -> Vec<&'a [f32]> {
    rows.iter().map(|&(_, vector)| vector).collect()
}

/// With centre c and residual r, a scan scores a row ‖r‖² − 2r·(q − c), or under `Dot` −2r·q.
#[derive(Clone)]
pub struct ProvisionalList {
    pub centre: Vec<f32>,
    pub blocks: Blocks,
    sums: Sums,
}

/// Over the residuals of a list's rows.
#[derive(Clone, Default)]
struct Sums {
    energy: f64,
    squared_energy: f64,
    /// The squared inner products of some pairs of them.
    squared_products: f64,
    pairs: usize,
    /// See `Code::error`.
    error: f32,
}

/// How a list's rows lie around its centre, as far as that tells how near they come to a query.
#[derive(Clone, Copy)]
pub struct Shape {
    pub rows: f32,
    /// The mean of their squared distances from the centre, and its variance.
    pub spread: f32,
    pub spread_variance: f32,
    /// Their variance along a direction like their own. It is larger the fewer dimensions they fill.
    pub variance_along: f32,
}

impl ProvisionalList {
    fn new(frame: &Frame, rows: &[Row]) -> Self {
        let mut list = Self {
            centre: kmeans::mean(&vectors_of(rows)),
            blocks: frame.coder.empty_blocks(),
            sums: Sums::default(),
        };
        list.extend(frame, rows);
        list
    }

    pub(super) fn extend(&mut self, frame: &Frame, rows: &[Row]) {
        let Frame { space, coder, .. } = frame;
        let mut centre = Vec::new();
        let mut residual = Vec::new();
        let mut previous = Vec::new();
        coder.rotate(&self.centre, &frame.origin, &mut centre);
        self.blocks.reserve(rows.len());
        for &(slot, vector) in rows {
            coder.rotate(vector, &self.centre, &mut residual);
            let code = coder.encode(&residual);
            let energy = space.backend.dot(&residual, &residual);
            let bias = match space.metric {
                Metric::Dot => 0.0,
                _ => energy + 2.0 * code.factor * space.backend.dot(&code.levels, &centre),
            };
            self.blocks.push(slot, &code.bytes, bias, Some(code.factor));
            self.sums.energy += f64::from(energy);
            self.sums.squared_energy += f64::from(energy).powi(2);
            self.sums.error += code.error;
            if !previous.is_empty() {
                let product = space.backend.dot(&residual, &previous);
                self.sums.squared_products += f64::from(product).powi(2);
                self.sums.pairs += 1;
            }
            std::mem::swap(&mut residual, &mut previous);
        }
    }

    pub(super) fn shape(&self) -> Shape {
        let sums = &self.sums;
        let rows = self.blocks.len() as f64;
        let spread = sums.energy / rows;
        let pairs = sums.pairs.max(1) as f64;
        let measured = sums.squared_products / pairs / spread.max(1e-30);
        // A few pairs can be across each other by chance.
        let least = spread / (pairs * pairs).min(self.centre.len() as f64);
        Shape {
            rows: rows as f32,
            spread: spread as f32,
            spread_variance: (sums.squared_energy / rows - spread * spread).max(0.0) as f32,
            variance_along: measured.max(least) as f32,
        }
    }

    pub fn mean_error(&self) -> f32 {
        self.sums.error / self.blocks.len() as f32
    }

    pub(super) fn memory_bytes(&self) -> usize {
        size_of_val(&self.centre[..]) + self.blocks.memory_bytes()
    }
}

/// Lists of at most `longest` rows each, which together hold the given ones.
pub(super) fn cluster(frame: &Frame, rows: Vec<Row>, longest: usize) -> Vec<Arc<ProvisionalList>> {
    let mut lists = Vec::new();
    let mut groups = vec![rows];
    while let Some(rows) = groups.pop() {
        if rows.len() <= longest {
            lists.extend((!rows.is_empty()).then(|| Arc::new(ProvisionalList::new(frame, &rows))));
            continue;
        }
        let count = (rows.len() * 3 / 2).div_ceil(longest);
        let backend = frame.space.backend;
        let (_, assigned) = kmeans::lloyd(backend, &vectors_of(&rows), count, SPLITTING_ROUNDS);
        let members = kmeans::members(&assigned, count);
        if members.iter().any(|own| own.len() == rows.len()) {
            // They are all alike.
            groups.extend(rows.chunks(rows.len().div_ceil(count)).map(<[_]>::to_vec));
        } else {
            let rows_of = |own: &Vec<u32>| own.iter().map(|&at| rows[at as usize]).collect();
            groups.extend(members.iter().map(rows_of));
        }
    }
    lists
}
