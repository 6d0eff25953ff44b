//! The read loop. Each piece is loaded once for all the queries that read it: first the keys of every
//! piece, which tells each query its highest logit, and then the values that are not negligible. If
//! none are to be skipped it takes a few pieces at a time, whose logits stay in the cache.

use super::partial::Partial;
use super::reading::{Query, Reading};
use super::selection::Request;
use super::sequence::Sequence;
use crate::matrices::{dot, log_add};
use nearlist_simd::prefetch;
use rayon::prelude::*;
use std::ops::Range;

/// A thread takes pieces with about so many logits at a time.
const SHARE: usize = 1 << 15;
/// Where |query| × |key| × scale may be larger, float32 is too coarse for logits, and those within
/// `SIGNIFICANT` of the highest are worked out again in float64.
const COARSE: f64 = 48.0;
const SIGNIFICANT: f32 = 10.0;

/// At most a block of rows: a run of positions, or of the members of a list.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Piece {
    pub list: Option<u32>,
    pub start: u32,
    pub end: u32,
}

impl Piece {
    pub fn run(rows: Range<usize>) -> Self {
        Self {
            list: None,
            start: rows.start as u32,
            end: rows.end as u32,
        }
    }

    pub fn rows(&self) -> usize {
        (self.end - self.start) as usize
    }
}

/// Rows loaded, each counted once for all the queries that shared it, and products of a query and a key.
#[derive(Clone, Copy, Default)]
pub struct Work {
    pub keys: usize,
    pub values: usize,
    pub products: usize,
}

/// A piece, and the position of a reading in its group.
pub(super) type Visit = (Piece, u32);

/// What one thread's pieces add to a reading, relative to its highest logit.
#[derive(Clone, Default)]
struct Sums {
    weight: f64,
    values: Vec<f64>,
    skipped: f64,
    rows: Vec<u32>,
}

fn shares_of<'a>(pieces: &'a [&'a [Visit]]) -> Vec<&'a [&'a [Visit]]> {
    let mut logits = 0;
    let is_last = |visits: &&[Visit]| {
        logits += (visits.len() + 2) * visits[0].0.rows();
        logits >= SHARE && std::mem::take(&mut logits) > 0
    };
    pieces.split_inclusive(is_last).collect()
}

fn highest_of(values: &[f32]) -> f32 {
    // Separate maxima let the compiler vectorise.
    let mut lanes = [f32::MIN; 8];
    for part in values.chunks(8) {
        lanes
            .iter_mut()
            .zip(part)
            .for_each(|(high, &value)| *high = if value > *high { value } else { *high });
    }
    lanes.into_iter().fold(f32::MIN, f32::max)
}

impl Sequence {
    fn positions(&self, piece: Piece, out: &mut Vec<u32>) {
        out.clear();
        match (piece.list, &self.lists) {
            (Some(list), Some(lists)) => {
                out.extend(&lists.members[list as usize][piece.start as usize..piece.end as usize])
            }
            _ => out.extend(piece.start..piece.end),
        }
    }

    /// The logits of the visits, one after another, and the highest of each.
    fn score(&self, scale: f64, readings: &[Reading], pieces: &[&[Visit]]) -> (Vec<f32>, Vec<f32>) {
        let mut logits = vec![
            0.0;
            pieces
                .iter()
                .map(|visits| visits.len() * visits[0].0.rows())
                .sum()
        ];
        let (mut rest, mut highest, mut rows) = (&mut logits[..], Vec::new(), Vec::new());
        let (mut keys, mut queries) = (Vec::new(), Vec::new());
        for visits in pieces {
            let piece = visits[0].0;
            let own;
            (own, rest) = rest.split_at_mut(visits.len() * piece.rows());
            self.positions(piece, &mut rows);
            if self.shape.is_sparse {
                for (&(_, reading), own) in visits.iter().zip(own.chunks_exact_mut(piece.rows())) {
                    own.iter_mut().zip(&rows).for_each(|(logit, &row)| {
                        *logit = self.logit(scale, &readings[reading as usize], row) as f32
                    });
                }
            } else {
                keys.clear();
                keys.extend(rows.iter().map(|&row| self.key(row as usize)));
                keys.iter()
                    .filter(|_| piece.list.is_some())
                    .for_each(|key| prefetch(key));
                queries.clear();
                queries.extend(
                    visits
                        .iter()
                        .map(|&(_, reading)| readings[reading as usize].query.dense()),
                );
                self.backend.score_rows(&queries, &keys, own);
                own.iter_mut().for_each(|logit| *logit *= scale as f32);
            }
            highest.extend(own.chunks_exact(piece.rows()).map(highest_of));
        }
        (logits, highest)
    }

    fn logit(&self, scale: f64, reading: &Reading, row: u32) -> f64 {
        match &reading.query {
            Query::Dense(query) => scale * dot(query, self.key(row as usize)),
            Query::Sparse(logits) => logits[row as usize],
        }
    }

    /// About how far a float32 logit of a reading may be off, or 0 if that does not matter.
    fn coarseness(&self, scale: f64, reading: &Reading) -> f32 {
        let reach = match &reading.query {
            Query::Dense(query) => scale * dot(query, query).sqrt() * self.longest_key,
            Query::Sparse(_) => reading.highest.abs(),
        };
        if reach > COARSE {
            (reach * 1e-6) as f32
        } else {
            0.0
        }
    }

    /// Turns a piece's logits into weights relative to the reading's highest logit, and sums them.
    fn weigh(
        &self,
        scale: f64,
        reading: &Reading,
        coarseness: f32,
        rows: &[u32],
        logits: &mut [f32],
        is_significant: bool,
    ) -> f32 {
        let highest = reading.highest as f32;
        if coarseness == 0.0 || !is_significant {
            return self.backend.exponentiate(logits, highest);
        }
        for (logit, &row) in logits.iter_mut().zip(rows) {
            *logit = match *logit >= highest - SIGNIFICANT - coarseness {
                true => (self.logit(scale, reading, row) - reading.highest) as f32,
                false => *logit - highest,
            };
        }
        self.backend.exponentiate(logits, 0.0)
    }

    /// Folds the values of the visits into a sum for each reading. It gives how many it loaded.
    fn mix(
        &self,
        request: &Request,
        readings: &[Reading],
        cuts: &[(f32, f32)],
        pieces: &[&[Visit]],
        (logits, highest): &mut (Vec<f32>, Vec<f32>),
    ) -> (Vec<Sums>, usize) {
        let (mut sums, mut loaded) = (vec![Sums::default(); readings.len()], 0);
        let (mut rest, mut highest, width) = (&mut logits[..], highest.iter(), self.shape.values);
        let (mut rows, mut values, mut readers, mut weights, mut mixed) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for visits in pieces {
            self.positions(visits[0].0, &mut rows);
            readers.clear();
            weights.clear();
            for (&(_, at), &best) in visits.iter().zip(&mut highest) {
                let (reading, (cut, coarseness), sums) = (
                    &readings[at as usize],
                    cuts[at as usize],
                    &mut sums[at as usize],
                );
                let own;
                (own, rest) = rest.split_at_mut(rows.len());
                let gap = (f64::from(best) - reading.highest) as f32;
                if gap + coarseness < cut {
                    sums.skipped += rows.len() as f64 * f64::from(gap + coarseness + 1e-4).exp();
                    continue;
                }
                sums.weight += f64::from(self.weigh(
                    request.scale,
                    reading,
                    coarseness,
                    &rows,
                    own,
                    gap >= -SIGNIFICANT - coarseness,
                ));
                sums.rows
                    .extend(rows.iter().filter(|_| request.reports_rows));
                readers.push(at as usize);
                weights.push(&*own);
            }
            if readers.is_empty() {
                continue;
            }
            values.clear();
            values.extend(rows.iter().map(|&row| self.value(row as usize)));
            values
                .iter()
                .filter(|_| visits[0].0.list.is_some())
                .for_each(|value| prefetch(value));
            mixed.resize(readers.len() * width, 0.0);
            self.backend.mix_rows(&weights, &values, &mut mixed);
            for (&reader, mixed) in readers.iter().zip(mixed.chunks_exact(width)) {
                sums[reader].values.resize(width, 0.0);
                sums[reader]
                    .values
                    .iter_mut()
                    .zip(mixed)
                    .for_each(|(sum, &value)| *sum += f64::from(value));
            }
            loaded += rows.len();
        }
        (sums, loaded)
    }

    /// Raises each reading's highest logit to that of its visits.
    fn note_highest(
        &self,
        scale: f64,
        readings: &mut [Reading],
        shares: &[&[&[Visit]]],
        scored: &[(Vec<f32>, Vec<f32>)],
    ) {
        let each = || {
            shares
                .iter()
                .zip(scored)
                .flat_map(|(pieces, (_, highest))| pieces.iter().copied().flatten().zip(highest))
        };
        let mut rounded = vec![f32::MIN; readings.len()];
        each().for_each(|(&(_, at), &best)| rounded[at as usize] = rounded[at as usize].max(best));
        let margin = |(reading, &best): (&Reading, &f32)| match reading.query {
            Query::Dense(_) => self.coarseness(scale, reading),
            Query::Sparse(_) => best.abs() * 1e-6,
        };
        let (margins, mut rows): (Vec<f32>, _) = (
            readings.iter().zip(&rounded).map(margin).collect(),
            Vec::new(),
        );
        for (&(piece, at), &best) in
            each().filter(|&(&(_, at), &best)| best >= rounded[at as usize] - margins[at as usize])
        {
            let reading = &mut readings[at as usize];
            self.positions(piece, &mut rows);
            let exact = |&row: &u32| self.logit(scale, reading, row);
            reading.highest = match margins[at as usize] > 0.0 {
                true => rows.iter().map(exact).fold(reading.highest, f64::max),
                false => reading.highest.max(best.into()),
            };
        }
    }

    /// Reads pieces into the readings that visit them.
    pub(super) fn visit(
        &self,
        request: &Request,
        readings: &mut [Reading],
        mut visits: Vec<Visit>,
        may_skip: bool,
        work: &mut Work,
    ) {
        visits.sort();
        let pieces: Vec<&[Visit]> = visits.chunk_by(|a, b| a.0 == b.0).collect();
        let shares = shares_of(&pieces);
        let together = match may_skip && request.skip > 0.0 {
            true => shares.len().max(1),
            false => 4 * rayon::current_num_threads(),
        };
        for shares in shares.chunks(together) {
            work.values += self.read_shares(request, readings, shares, may_skip);
        }
        work.keys += pieces
            .iter()
            .map(|visits| visits[0].0.rows())
            .sum::<usize>();
        work.products += visits.iter().map(|(piece, _)| piece.rows()).sum::<usize>();
    }

    /// Gives how many values it loaded.
    fn read_shares(
        &self,
        request: &Request,
        readings: &mut [Reading],
        shares: &[&[&[Visit]]],
        may_skip: bool,
    ) -> usize {
        let mut scored: Vec<_> = shares
            .par_iter()
            .map(|pieces| self.score(request.scale, readings, pieces))
            .collect();
        self.note_highest(request.scale, readings, shares, &scored);

        let cut = |reading: &Reading| {
            let threshold = request.skip
                / if request.skip_by_length {
                    reading.end as f64
                } else {
                    1.0
                };
            let cut = if may_skip {
                threshold.min(1.0).ln() as f32
            } else {
                f32::NEG_INFINITY
            };
            (cut, self.coarseness(request.scale, reading))
        };
        let cuts: Vec<(f32, f32)> = readings.iter().map(cut).collect();
        let mixed = shares
            .par_iter()
            .zip(&mut scored)
            .map(|(pieces, scored)| self.mix(request, readings, &cuts, pieces, scored));
        let mut values = 0;
        for (sums, loaded) in mixed.collect::<Vec<_>>() {
            for (reading, sums) in readings.iter_mut().zip(sums) {
                if sums.weight > 0.0 {
                    let output = sums.values.iter().map(|sum| sum / sums.weight).collect();
                    reading.exact.merge(&Partial {
                        log_sum_exp: reading.highest + sums.weight.ln(),
                        output,
                    });
                }
                if sums.skipped > 0.0 {
                    reading.skipped = log_add(reading.skipped, reading.highest + sums.skipped.ln());
                }
                reading.rows.extend(sums.rows);
            }
            values += loaded;
        }
        values
    }

    /// How far below its reading's highest logit each visit's highest is, in the order that it sorts them into.
    pub(super) fn gaps(
        &self,
        scale: f64,
        readings: &mut [Reading],
        visits: &mut [Visit],
    ) -> Vec<f64> {
        visits.sort();
        let pieces: Vec<&[Visit]> = visits.chunk_by(|a, b| a.0 == b.0).collect();
        let shares = shares_of(&pieces);
        let scored: Vec<_> = shares
            .par_iter()
            .map(|pieces| (Vec::new(), self.score(scale, readings, pieces).1))
            .collect();
        self.note_highest(scale, readings, &shares, &scored);
        let highest = visits
            .iter()
            .zip(scored.iter().flat_map(|(_, highest)| highest));
        highest
            .map(|(&(_, at), &best)| readings[at as usize].highest - f64::from(best))
            .collect()
    }
}
