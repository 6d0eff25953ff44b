//! Decides which pieces of the sequence each query reads, and bounds the attention to the others.
//!
//! A query always reads a prefix and a recent window. What lies between is its *middle*, which is
//! cut into *units*: blocks of positions, or the parts of lists that fall within it.

use super::read::Piece;
use super::reading::{Query, Reading};
use super::sequence::Sequence;
use crate::matrices::dot;
use nearlist_simd::{key_id, key_score, score_key};
use rayon::prelude::*;
use std::collections::HashMap;
use std::ops::Range;

/// Tables of the tail cover whole steps of this many rows, so that a decoder seldom extends them.
pub const TAIL_STEP: usize = 256;

#[derive(Clone, Copy, PartialEq)]
pub enum Select {
    All,
    /// The best by their mean key (MoBA, Lu et al., 2025), or by the box around their keys (Quest).
    Blocks {
        count: usize,
        by_bound: bool,
    },
    Lists {
        count: usize,
        by_router: bool,
    },
    /// ReAttention (Liu et al., 2025): each query names k rows, and those named most become spans.
    Votes {
        k: usize,
        keep: usize,
        span: usize,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tail {
    Drop,
    Monopole,
    Dipole,
}

#[derive(Clone, Copy)]
pub struct Request {
    pub scale: f64,
    pub prefix: usize,
    pub recent: usize,
    pub select: Select,
    /// The values of a piece are skipped if its best weight is below this share of the best of all
    /// (BLASST, Yuan et al., 2025). With `skip_by_length`, that is over the number of rows.
    pub skip: f64,
    pub skip_by_length: bool,
    pub tail: Tail,
    /// A query whose window has at least this log-sum-exp reads no further (after L2A).
    pub sufficient: f64,
    pub reports_rows: bool,
}

/// What differs from query to query.
#[derive(Clone, Copy)]
pub struct Limits<'a> {
    /// How many rows each may see.
    pub ends: &'a [u32],
    /// Whether each may read beyond its window.
    pub gates: &'a [u8],
}

impl Request {
    pub(super) fn middle(&self, end: usize, block: usize) -> Range<usize> {
        // Only whole blocks are ranked, so that no key from the future has a say.
        let step = match (self.select, self.tail) {
            (Select::Blocks { .. }, _) => block,
            (_, Tail::Drop) => 1,
            _ => TAIL_STEP,
        };
        let start = self.prefix.min(end);
        start..(end.saturating_sub(self.recent) / step * step).max(start)
    }
}

impl Sequence {
    /// Runs of positions, cut at the edges of blocks.
    pub(super) fn runs(&self, rows: Range<usize>) -> impl Iterator<Item = Piece> {
        let block = self.shape.block;
        let edges = (rows.start / block * block..rows.end).step_by(block);
        let runs =
            edges.map(move |edge| Piece::run(edge.max(rows.start)..rows.end.min(edge + block)));
        runs.filter(|piece| piece.rows() > 0)
    }

    /// Where in a list its rows within a range of positions lie.
    pub(super) fn within(members: &[u32], rows: &Range<usize>) -> Range<usize> {
        let edge = |position: usize| match members {
            [first, ..] if *first as usize >= position => 0,
            [.., last] if (*last as usize) < position => members.len(),
            _ => members.partition_point(|&row| (row as usize) < position),
        };
        edge(rows.start)..edge(rows.end)
    }

    /// The rows of a unit within a middle: positions, or places in its list.
    fn extent(&self, request: &Request, unit: usize, middle: &Range<usize>) -> Range<usize> {
        match (request.select, &self.lists) {
            (Select::Lists { .. }, Some(lists)) => Self::within(&lists.members[unit], middle),
            _ => {
                (unit * self.shape.block).max(middle.start)
                    ..((unit + 1) * self.shape.block).min(middle.end)
            }
        }
    }

    pub(super) fn pieces_of(
        &self,
        request: &Request,
        unit: u32,
        middle: &Range<usize>,
    ) -> impl Iterator<Item = Piece> {
        let list = matches!(request.select, Select::Lists { .. }).then_some(unit);
        self.runs(self.extent(request, unit as usize, middle))
            .map(move |piece| Piece { list, ..piece })
    }

    /// Gives each reading the most that each of its units could weigh, as a logarithm.
    pub(super) fn bound_units(&self, request: &Request, readings: &mut [Reading]) {
        let summaries = match (request.select, &self.lists) {
            (Select::Lists { .. }, Some(lists)) => &lists.summaries,
            _ => &self.blocks,
        };
        let corners: Vec<&[f32]> = summaries.corners().collect();
        let mut wanting: Vec<&mut Reading> = readings
            .iter_mut()
            .filter(|reading| request.select != Select::All || !reading.is_open)
            .collect();
        wanting.par_chunks_mut(12).for_each(|readings| {
            let signed = |reading: &&mut Reading| {
                let query = reading.query.dense();
                query
                    .iter()
                    .map(|value| value.max(0.0))
                    .chain(query.iter().map(|value| value.min(0.0)))
                    .collect()
            };
            let signed: Vec<Vec<f32>> = readings.iter().map(signed).collect();
            let mut highest = vec![0.0; readings.len() * corners.len()];
            if !self.shape.is_sparse {
                self.backend.score_rows(
                    &signed.iter().map(Vec::as_slice).collect::<Vec<_>>(),
                    &corners,
                    &mut highest,
                );
            }
            for (at, reading) in readings.iter_mut().enumerate() {
                reading.bounds = match &reading.query {
                    Query::Sparse(logits) => logits
                        .chunks(self.shape.block)
                        .map(|block| {
                            (block.iter().copied().fold(f64::MIN, f64::max) as f32).next_up()
                        })
                        .collect(),
                    Query::Dense(query) => {
                        // A corner may be √d times as long as a key, and its product is rounded.
                        let slack = 1e-6
                            * (dot(query, query) * query.len() as f64).sqrt()
                            * self.longest_key;
                        let own = &highest[at * corners.len()..][..corners.len()];
                        own.iter()
                            .map(|&bound| (request.scale * (f64::from(bound) + slack)) as f32)
                            .collect()
                    }
                };
            }
        });
    }

    /// The logarithm of the most that the rows of the middle which a reading has not scored could weigh.
    pub(super) fn unread_bound(&self, request: &Request, reading: &Reading) -> f64 {
        let sizes = (0..reading.bounds.len())
            .map(|unit| self.extent(request, unit, &reading.middle).len() as f32);
        let mut sizes: Vec<f32> = sizes.collect();
        reading
            .units
            .iter()
            .for_each(|&unit| sizes[unit as usize] = 0.0);
        for piece in reading
            .spans
            .iter()
            .flat_map(|span| self.runs(span.clone()))
        {
            sizes[piece.start as usize / self.shape.block] -= piece.rows() as f32;
        }
        let bounds = reading.bounds.iter().zip(&sizes);
        let mut weights: Vec<f32> = bounds
            .map(|(&bound, &size)| if size > 0.0 { bound } else { f32::NEG_INFINITY })
            .collect();
        let highest = weights.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        if highest == f32::NEG_INFINITY {
            return f64::NEG_INFINITY;
        }
        self.backend.exponentiate(&mut weights, highest);
        f64::from(highest) + (dot(&weights, &sizes) * (1.0 + 1e-5)).ln()
    }

    /// The `count` units with the highest scores among those that have rows in a middle, ascending.
    fn best_units(
        &self,
        request: &Request,
        scores: &[f32],
        middle: &Range<usize>,
        count: usize,
    ) -> Vec<u32> {
        let units = scores
            .iter()
            .zip(0..)
            .filter(|&(_, unit)| !self.extent(request, unit as usize, middle).is_empty());
        let mut keys: Vec<u64> = units.map(|(score, unit)| score_key(-score, unit)).collect();
        keep_lowest(&mut keys, count);
        let mut units: Vec<u32> = keys.into_iter().map(key_id).collect();
        units.sort_unstable();
        units
    }

    /// Sets the units of the readings whose gates are open.
    pub(super) fn choose_units(&self, request: &Request, readings: &mut [Reading]) {
        let sums: Vec<&[f32]> = match request.select {
            Select::Blocks {
                by_bound: false, ..
            } => self.blocks.sums().collect(),
            _ => Vec::new(),
        };
        readings.par_chunks_mut(12).for_each(|readings| {
            let mut means = vec![0.0; readings.len() * sums.len()];
            self.backend.score_rows(
                &readings
                    .iter()
                    .map(|reading| reading.query.dense())
                    .collect::<Vec<_>>(),
                &sums,
                &mut means,
            );
            for (at, reading) in readings
                .iter_mut()
                .enumerate()
                .filter(|(_, reading)| reading.is_open)
            {
                let best = |scores: &[f32], count: usize| {
                    self.best_units(request, scores, &reading.middle, count)
                };
                reading.units = match (request.select, &self.lists) {
                    (
                        Select::Blocks {
                            count,
                            by_bound: true,
                        },
                        _,
                    ) => best(&reading.bounds, count),
                    (Select::Blocks { count, .. }, _) => {
                        best(&means[at * sums.len()..][..sums.len()], count)
                    }
                    (Select::Lists { count, by_router }, Some(lists)) => best(
                        &lists.scores(self.backend, &reading.route, by_router),
                        count,
                    ),
                    _ => Vec::new(),
                };
            }
        });
    }

    /// The spans that the routes vote for, in order and without overlaps. Rows are ranked by their
    /// votes, then by their best product, then by position, and each is the centre of its span.
    pub(super) fn voted_spans(
        &self,
        routes: &[&[f32]],
        middle: &Range<usize>,
        [k, keep, span]: [usize; 3],
    ) -> Vec<Range<usize>> {
        let (all, dimension) = self.routes();
        let starts: Vec<usize> = middle.clone().step_by(1 << 15).collect();
        let parts = starts.par_iter().map(|&start| {
            let (mut named, mut bounds) =
                (vec![Vec::new(); routes.len()], vec![f32::MAX; routes.len()]);
            let (mut scores, mut found) = (vec![0.0; 96 * routes.len()], Vec::new());
            for first in (start..middle.end.min(start + (1 << 15))).step_by(96) {
                let end = middle.end.min(start + (1 << 15)).min(first + 96);
                let rows: Vec<&[f32]> = all[first * dimension..end * dimension]
                    .chunks_exact(dimension)
                    .collect();
                self.backend.score_rows(routes, &rows, &mut scores);
                for ((scores, named), bound) in scores
                    .chunks_exact_mut(rows.len())
                    .zip(&mut named)
                    .zip(&mut bounds)
                {
                    scores.iter_mut().for_each(|score| *score = 0.0 - *score);
                    self.backend.collect_at_most(scores, *bound, &mut found);
                    named.extend(found.drain(..).map(|key| key + first as u64));
                    if named.len() >= 2 * k {
                        *bound = key_score(*named.select_nth_unstable(k - 1).1);
                        named.truncate(k);
                    }
                }
            }
            named
        });
        let parts: Vec<Vec<Vec<u64>>> = parts.collect();
        let mut tally: HashMap<u32, (usize, u64)> = HashMap::new();
        for voter in 0..routes.len() {
            let mut named: Vec<u64> = parts
                .iter()
                .flat_map(|part| &part[voter])
                .copied()
                .collect();
            keep_lowest(&mut named, k);
            for key in named {
                let entry = tally.entry(key_id(key)).or_insert((0, key));
                *entry = (entry.0 + 1, entry.1.min(key));
            }
        }
        let mut ranked: Vec<(usize, u64)> = tally.into_values().collect();
        ranked.sort_unstable_by(|a, b| b.0.cmp(&a.0).then(a.1.cmp(&b.1)));
        let mut centres: Vec<usize> = ranked
            .iter()
            .take(keep)
            .map(|&(_, key)| key_id(key) as usize)
            .collect();
        centres.sort_unstable();
        let mut spans: Vec<Range<usize>> = Vec::new();
        for centre in centres {
            let own = centre.saturating_sub(span / 2).max(middle.start)
                ..(centre + span.div_ceil(2)).min(middle.end);
            match spans.last_mut() {
                Some(last) if last.end >= own.start => last.end = own.end,
                _ => spans.push(own),
            }
        }
        spans
    }
}

fn keep_lowest(keys: &mut Vec<u64>, count: usize) {
    if keys.len() > count {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
}
