//! Counts the rows that have each value of a field.

use super::key::Kind;
use super::Filter;
use crate::table::Table;
use crate::{Progress, Result};
use itertools::Itertools;
use std::cmp::Reverse;

/// The commonest `limit` values among the live rows that pass a filter, commonest first and then in
/// their own order. Gives a MessagePack array with each value and then its count, or only its size
/// if its text would take more than `most_bytes`.
pub fn facets(
    table: &Table,
    field: &str,
    filter: Option<&Filter>,
    (limit, most_bytes): (usize, usize),
    progress: &Progress,
) -> Result<std::result::Result<Vec<u8>, usize>> {
    let selection = table.selection(filter, progress)?;
    let admitted = selection.as_ref().map_or(&table.live, |own| &own.slots);
    let mut indexes = Vec::new();
    for segment in table.segments.all() {
        let index = segment.field_indexes(&[field.into()], progress)?.remove(0);
        indexes.extend(index.map(|index| (segment.slots.start, index)));
    }
    let by_segment = indexes.iter().map(|(first_slot, index)| {
        let ranks = index.ranks_of_kind(Kind::Null).start..index.all_ranks().end;
        let counted = ranks.map(move |rank| {
            let rows = index.postings(rank..rank + 1).iter();
            let count = rows.filter(|&row| admitted.contains(first_slot + row));
            (rank, count.count())
        });
        let present = counted.filter(|&(_, count)| count > 0);
        present.map(move |(rank, count)| (index.key(rank), count))
    });
    let summed = by_segment.kmerge().coalesce(|a, b| match a.0 == b.0 {
        true => Ok((a.0, a.1 + b.1)),
        false => Err((a, b)),
    });
    let ranked = summed.map(|(key, count)| (Reverse(count), key));
    let commonest = Vec::from_iter(ranked.k_smallest(limit));
    let bytes = commonest.iter().map(|(_, key)| key.text.len()).sum();
    if bytes > most_bytes {
        return Ok(Err(bytes));
    }
    let mut packed = Vec::new();
    rmp::encode::write_array_len(&mut packed, 2 * commonest.len() as u32)
        .map_err(std::io::Error::from)?;
    for (Reverse(count), key) in commonest {
        key.write(&mut packed)?;
        super::Key::number(count as f64).write(&mut packed)?;
    }
    Ok(Ok(packed))
}
