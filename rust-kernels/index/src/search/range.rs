//! The edge of a range search. Compact rows give distances with a small error, so a hit that close
//! to the edge is measured again on its stored vector before it is kept or dropped.

use super::{Hits, Neighbour};
use crate::table::{RerankRows, RowQuery, Table};
use crate::{Metric, Result};

/// How far from the edge a hit's distance can be, and yet belong on the other side.
fn margin(table: &Table, query: &[f32], hits: &[Neighbour], edge: f64, row_error: f64) -> f64 {
    let radius = edge.abs();
    match table.space.metric {
        Metric::L2 => row_error * (table.space.norm(query) + radius),
        Metric::Cosine => row_error * ((2.0 * radius).sqrt() + row_error),
        // The rows' lengths are unknown here, so the largest product stands in for them.
        Metric::Dot => {
            2.0 * row_error * hits.first().map_or(0.0, |hit| radius.max(hit.value.abs()))
        }
    }
}

/// Measures again the hits of prepared queries that may be on the wrong side of `edge`. A row is
/// within `row_error` of its vector, as a share of that vector's length.
pub(super) fn settle_edge(
    table: &Table,
    queries: &[f32],
    hits: &mut Hits,
    edge: f64,
    row_error: f64,
) -> Result<()> {
    let stored = RerankRows::new(table, None);
    let mut loaded = RowQuery::default();
    for (query, own) in queries
        .chunks_exact(table.space.dimension)
        .zip(hits.each_mut())
    {
        let margin = margin(table, query, own, edge, row_error);
        stored.load_query(query, &mut loaded);
        for hit in own.iter_mut() {
            if (table.space.metric.distance(hit.value) - edge).abs() <= margin {
                hit.value = stored.rank_value(&mut loaded, hit.slot)?;
            }
        }
        own.sort_by(|a, b| a.value.total_cmp(&b.value));
    }
    Ok(())
}
