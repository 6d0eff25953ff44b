//! Exact inner products of sparse vectors, from their postings.

use super::{Hits, Request, Work};
use crate::postings::{afford_terms, Accumulator, Ranking, Term};
use crate::search::Neighbour;
use crate::sparse::{Products, Sparse};
use crate::table::Bitmap;
use crate::Result;
use itertools::Itertools;

/// A query is scaled up by a power of two to about this size, so that small products do not vanish.
const QUERY_MAGNITUDE: f64 = (1u64 << 39) as f64;

fn scale_of(query: Sparse) -> f64 {
    let largest = query
        .values
        .iter()
        .fold(0.0, |most, value| value.abs().max(most));
    let doublings = (QUERY_MAGNITUDE / f64::from(largest)).log2();
    2f64.powi(doublings.clamp(0.0, 200.0) as i32)
}

/// Adds the admitted slots with the k highest products to `hits`, each with its product negated. One
/// that shares no coordinate with the query scores 0.
pub(super) fn search(
    request: Request,
    query: Sparse,
    admitted: &Bitmap,
    memory: &mut Option<Accumulator>,
    hits: &mut Hits,
    work: &mut Work,
) -> Result<()> {
    let segments = &request.table.segments;
    afford_terms(request.progress, segments, query.indices.len())?;
    let scale = scale_of(query);
    let postings: Vec<_> = (segments.all().iter().map(|own| own.postings())).try_collect()?;
    let mut terms = Vec::with_capacity(query.indices.len());
    for (&coordinate, &weight) in query.indices.iter().zip(query.values) {
        let lists = postings.iter().map(|own| own.list(coordinate.into()));
        let term = Term {
            weight: (f64::from(weight) * scale) as f32,
            lists: lists.try_collect()?,
        };
        work.rows += term.postings();
        work.lists += usize::from(term.postings() > 0);
        terms.push(term);
    }
    let ranking = Ranking {
        backend: request.table.space.backend,
        scoring: Products,
        k: request.plan.k,
        least_score: f32::MIN,
        admitted,
        progress: request.progress,
    };
    let unscaled = |hit: Neighbour| Neighbour {
        value: hit.value / scale,
        ..hit
    };
    hits.add(ranking.run(segments, terms, memory)?.map(unscaled));
    Ok(())
}
