//! The queries of a calibration, each with what it should find.

use super::KS;
use crate::model::Model;
use crate::search::{Hits, Nearest, Neighbour};
use crate::table::{Bitmap, RerankRows, RowQuery};
use crate::{Metric, Result};
use nearlist_simd::Row;

/// Distances this close, relatively, differ by rounding alone.
const TIE: f64 = 1e-6;
/// Rows this close, as a share of a list's mean squared radius, are duplicates.
const COPY: f64 = 1e-6;

pub struct Case {
    pub(super) query: Vec<f32>,
    /// The row that the query was taken from, and its duplicates.
    pub(super) copies: Vec<u32>,
    /// Nearest first.
    pub(super) truth: Vec<u32>,
    /// See `first_k_to_return`.
    pub(super) first_k: Vec<usize>,
}

/// A row that stands in for a query does not count as its own neighbour. Nor do its duplicates,
/// which would make it look far easier than a real query.
fn copies_of(model: &Model, query: &[f32], own_slot: u32, truth: &[Neighbour]) -> Vec<u32> {
    let (own, spreads) = (
        model.space.rank_value(query, Row::F32(query), 1.0),
        &model.values.spreads,
    );
    let margin = match model.space.metric {
        Metric::Dot => 10.0 * TIE * own.abs(),
        _ => {
            COPY * f64::from(spreads.iter().sum::<f32>() / spreads.len() as f32)
                * model.projection.score_unit(query)
        }
    };
    let copies = truth.iter().filter(|hit| (hit.value - own).abs() <= margin);
    copies.map(|hit| hit.slot).chain([own_slot]).collect()
}

/// For each true neighbour, the position in `KS` from which on a search would return it if it
/// were a candidate. Compact rerank rows can put it behind a farther one.
fn first_k_to_return(
    rows: Option<RerankRows>,
    query: &[f32],
    truth: &[u32],
    nearer: &[usize],
) -> Result<Vec<usize>> {
    let mut ranks: Vec<usize> = (0..truth.len()).collect();
    if let Some(store) = rows {
        let (mut loaded, mut nearest) = (RowQuery::default(), Nearest::new(ranks.len()));
        store.load_query(query, &mut loaded);
        for (&slot, rank) in truth.iter().zip(0..) {
            nearest.push(store.rank_value(&mut loaded, slot)?, rank);
        }
        for (reranked, neighbour) in nearest.sorted().enumerate() {
            ranks[neighbour.slot as usize] = reranked.max(nearer[neighbour.slot as usize]);
        }
    }
    let first_k = |&rank: &usize| KS.partition_point(|&k| k <= rank);
    Ok(ranks.iter().map(first_k).collect())
}

/// `truth` holds the exact neighbours of the prepared `queries`, and `own_slots` is empty unless
/// they are rows of the collection. `rows` are what candidates are reranked on, if they are compact.
pub fn cases(
    model: &Model,
    (live, rows): (&Bitmap, Option<RerankRows>),
    (queries, own_slots): (&[f32], &[u32]),
    truth: &Hits,
) -> Result<Vec<Case>> {
    let case = |(at, (query, truth)): (usize, (&[f32], &[Neighbour]))| {
        let copies = own_slots
            .get(at)
            .map_or(Vec::new(), |&own| copies_of(model, query, own, truth));
        let counted = truth
            .iter()
            .filter(|hit| !copies.contains(&hit.slot) && live.contains(hit.slot));
        let (truth, values): (Vec<u32>, Vec<f64>) =
            counted.map(|hit| (hit.slot, hit.value)).unzip();
        // How many are strictly nearer than each: a tie with the k-th counts as a hit.
        let nearer = |own: &f64| values.partition_point(|other| *other < own - TIE * own.abs());
        let nearer: Vec<usize> = values.iter().map(nearer).collect();
        Ok(Case {
            first_k: first_k_to_return(rows, query, &truth, &nearer)?,
            query: query.to_vec(),
            copies,
            truth,
        })
    };
    queries
        .chunks_exact(model.space.dimension)
        .zip(truth.each())
        .enumerate()
        .map(case)
        .collect()
}
