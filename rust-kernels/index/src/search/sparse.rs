//! Exact inner products of sparse vectors, from the postings of each segment in turn.

use super::{Neighbour, Work};
use crate::segment::Segments;
use crate::sparse::Sparse;
use crate::table::Bitmap;
use crate::{Progress, Result};
use nearlist_simd::{key_id, key_score, score_key, Backend};

/// Scores are summed for so many slots at a time, which stay in cache.
const TILE: usize = 1 << 15;
/// The threshold of a search is brought up to date this often within a tile.
const STRETCH: usize = 1 << 10;
/// Visiting one score by itself costs as much as sweeping this many in order.
const SWEPT_PER_VISIT: usize = 16;
/// A query is scaled up by a power of two to about this size, so that small products do not vanish.
const QUERY_MAGNITUDE: f64 = (1u64 << 39) as f64;

/// What a query has yet to read of one list, and its weight for that list.
struct Cursor<'a> {
    slots: &'a [u32],
    values: &'a [f32],
    weight: f32,
    /// The slots that it read last.
    read: &'a [u32],
}

impl Cursor<'_> {
    /// Takes its products with the slots before `end` from their scores.
    fn advance(&mut self, end: usize, tile: &mut [f32; TILE]) {
        let (weight, mut count) = (self.weight, 0);
        // The slots ascend, so one comparison serves several.
        for (slots, values) in self.slots.chunks_exact(8).zip(self.values.chunks_exact(8)) {
            if slots[7] as usize >= end {
                break;
            }
            for (&slot, value) in slots.iter().zip(values) {
                tile[slot as usize % TILE] -= weight * value;
            }
            count += 8;
        }
        while let Some(&slot) = self.slots.get(count).filter(|&&slot| (slot as usize) < end) {
            tile[slot as usize % TILE] -= weight * self.values[count];
            count += 1;
        }
        (self.read, self.slots) = self.slots.split_at(count);
        self.values = &self.values[count..];
    }
}

/// The k lowest scores so far, and some more.
struct Best {
    keys: Vec<u64>,
    k: usize,
    /// No later slot with a score above this can be among them.
    bound: f32,
}

impl Best {
    fn offer(&mut self, score: f32, slot: u32) {
        if score <= self.bound {
            self.keys.push(score_key(score, slot));
        }
    }

    /// From now on, only later slots may be offered.
    fn tighten(&mut self) {
        if self.keys.len() >= self.k + self.k / 2 {
            self.bound = key_score(*self.keys.select_nth_unstable(self.k - 1).1).next_down();
            self.keys.truncate(self.k);
        }
    }

    /// Offers the admitted among the scores of the slots from `first` on, and clears them all.
    fn sweep(&mut self, backend: Backend, scores: &mut [f32], first: usize, admitted: &Bitmap) {
        let (mut rest, mut start, mut found) = (scores, first, Vec::new());
        while !rest.is_empty() {
            // Until there is a threshold every slot is collected, so the stretches start short.
            let stretch;
            (stretch, rest) = rest.split_at_mut(rest.len().min(STRETCH).min(start.max(64)));
            backend.collect_at_most(stretch, self.bound, &mut found);
            let keys = found.drain(..).map(|key| key + start as u64);
            self.keys
                .extend(keys.filter(|&key| admitted.contains(key_id(key))));
            self.tighten();
            stretch.fill(0.0);
            start += stretch.len();
        }
    }
}

/// The working memory of a search. It is all zeros between searches.
pub(super) struct Scores(Box<[f32; TILE]>);

impl Default for Scores {
    fn default() -> Self {
        Self(Box::new([0.0; TILE]))
    }
}

fn scale_of(query: Sparse) -> f64 {
    let largest = query
        .values
        .iter()
        .fold(0.0, |most, value| value.abs().max(most));
    let doublings = (QUERY_MAGNITUDE / f64::from(largest)).log2();
    2f64.powi(doublings.clamp(0.0, 200.0) as i32)
}

/// A query's cursors in each segment.
fn cursors_of<'a>(
    segments: &'a Segments,
    query: Sparse,
    scale: f64,
    work: &mut Work,
) -> Result<Vec<Vec<Cursor<'a>>>> {
    let mut cursors = Vec::from_iter(segments.all().iter().map(|_| Vec::new()));
    for (&coordinate, &weight) in query.indices.iter().zip(query.values) {
        let before = work.rows;
        for (segment, own) in segments.all().iter().zip(&mut cursors) {
            if let Some((slots, values)) = segment.postings(coordinate)? {
                work.rows += slots.len();
                own.push(Cursor {
                    slots,
                    values,
                    weight: (f64::from(weight) * scale) as f32,
                    read: &[],
                });
            }
        }
        work.lists += usize::from(work.rows > before);
    }
    Ok(cursors)
}

/// The admitted slots with the k highest products, best first and the earlier first among equals,
/// each with its product negated. One that shares no coordinate with the query scores 0.
pub(super) fn search(
    (backend, segments): (Backend, &Segments),
    (query, k): (Sparse, usize),
    admitted: &Bitmap,
    Scores(tile): &mut Scores,
    (work, progress): (&mut Work, &Progress),
) -> Result<impl Iterator<Item = Neighbour>> {
    let scale = scale_of(query);
    let slots = segments.slots() as usize;
    let tiles = slots / TILE + segments.all().len();
    progress.afford(SWEPT_PER_VISIT * query.indices.len() * tiles + slots / 8)?;
    let before = work.rows;
    let cursors = cursors_of(segments, query, scale, work)?;
    progress.afford(work.rows - before)?;

    let mut best = Best {
        keys: Vec::new(),
        k: k.max(1),
        bound: f32::MAX,
    };
    let are_few = admitted.count() * SWEPT_PER_VISIT < slots;
    let mut few_admitted = are_few.then(|| admitted.slots_from(0).peekable());
    for (segment, mut cursors) in segments.all().iter().zip(cursors) {
        let mut first = segment.slots.start as usize;
        while first < segment.slots.end as usize {
            let end = (first + 1)
                .next_multiple_of(TILE)
                .min(segment.slots.end as usize);
            let own = first % TILE..first % TILE + (end - first);
            cursors
                .iter_mut()
                .for_each(|cursor| cursor.advance(end, tile));
            let touched: usize = cursors.iter().map(|cursor| cursor.read.len()).sum();
            if let Some(slots) = &mut few_admitted {
                while let Some(slot) = slots.next_if(|&slot| (slot as usize) < end) {
                    best.offer(tile[slot as usize % TILE], slot);
                }
                tile[own].fill(0.0);
            } else if best.bound < 0.0 && touched * SWEPT_PER_VISIT < end - first {
                // A score of 0 is now too poor, so a slot that is in two lists is offered once.
                for &slot in cursors.iter().flat_map(|cursor| cursor.read) {
                    let score = std::mem::take(&mut tile[slot as usize % TILE]);
                    if score <= best.bound && admitted.contains(slot) {
                        best.offer(score, slot);
                    }
                }
            } else {
                best.sweep(backend, &mut tile[own], first, admitted);
            }
            best.tighten();
            first = end;
        }
    }
    best.keys.sort_unstable();
    Ok(best.keys.into_iter().take(k).map(move |key| Neighbour {
        slot: key_id(key),
        value: f64::from(key_score(key)) / scale,
    }))
}
