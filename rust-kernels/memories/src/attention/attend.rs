//! The course of a read: the window, the gate, the selected pieces, and then the bound and the tail.

use super::read::{Visit, Work};
use super::reading::{Query, Reading};
use super::selection::{Limits, Request, Select, Tail};
use super::sequence::Sequence;
use crate::matrices::log_add;
use crate::sparse::SparseRows;
use crate::{Progress, Result};
use rayon::prelude::*;
use std::ops::Range;

/// Queries go through the loop in groups that have about this many logits, or bounds, in all.
const GROUP_LOGITS: usize = 1 << 24;
const GROUP_QUERIES: usize = 192;

#[derive(Clone, Copy)]
pub enum Queries<'a> {
    /// The queries, and what each is routed by.
    Dense(&'a [f32], &'a [f32]),
    Sparse(SparseRows<'a>),
}

impl Sequence {
    /// Bounds and estimates what the readings have not read.
    pub(super) fn conclude(&self, request: &Request, readings: &mut [Reading]) {
        readings.par_iter_mut().for_each(|reading| {
            let missed = log_add(reading.skipped, self.unread_bound(request, reading));
            let is_whole = missed == f64::NEG_INFINITY;
            reading.missed_mass_bound = if is_whole {
                0.0
            } else {
                1.0 / (1.0 + (reading.exact.log_sum_exp - missed).exp())
            };
            reading.whole = reading.exact.clone();
            reading.rows.sort_unstable();
        });
        if request.tail != Tail::Drop {
            self.add_tails(request, readings);
        }
    }

    /// Reads the prefix and the recent rows, and closes the gates of those for whom that is enough.
    fn read_windows(&self, request: &Request, readings: &mut [Reading], work: &mut Work) {
        let visits = readings.iter().zip(0..).flat_map(|(reading, at)| {
            let pieces = self
                .runs(0..reading.middle.start)
                .chain(self.runs(reading.middle.end..reading.end));
            pieces.map(move |piece| (piece, at))
        });
        self.visit(request, readings, visits.collect(), false, work);
        readings
            .iter_mut()
            .for_each(|reading| reading.is_open &= reading.exact.log_sum_exp < request.sufficient);
    }

    /// The visits of the readings to their middles. Under votes, `spans` has been decided for all.
    fn plan_middles(
        &self,
        request: &Request,
        readings: &mut [Reading],
        spans: &[Range<usize>],
    ) -> Vec<Visit> {
        self.bound_units(request, readings);
        self.choose_units(request, readings);
        let mut visits = Vec::new();
        for (reading, at) in readings
            .iter_mut()
            .zip(0..)
            .filter(|(reading, _)| reading.is_open)
        {
            reading.spans = spans.to_vec();
            let all = (request.select == Select::All).then(|| reading.middle.clone());
            let runs = spans
                .iter()
                .cloned()
                .chain(all)
                .flat_map(|span| self.runs(span));
            let units = reading
                .units
                .iter()
                .flat_map(|&unit| self.pieces_of(request, unit, &reading.middle));
            visits.extend(runs.chain(units).map(|piece| (piece, at)));
        }
        visits
    }

    /// How many queries to take at once, so that the logits that they keep fit in `GROUP_LOGITS`.
    fn group_size(&self, request: &Request) -> usize {
        let (rows, block) = (self.rows(), self.shape.block);
        let selected = match (request.select, &self.lists) {
            (Select::Blocks { count, .. }, _) => count * block,
            (Select::Lists { count, .. }, Some(lists)) => {
                4 * count * rows.div_ceil(lists.members.len())
            }
            (Select::Votes { keep, span, .. }, _) => keep * span,
            _ => rows,
        };
        let kept = if request.skip > 0.0 { selected } else { 0 };
        let logits = (kept + request.prefix + request.recent).min(rows);
        // A visit takes as much room as six logits, and a sparse query's own logits as two each.
        let each = logits + 8 * rows / block + if self.shape.is_sparse { 2 * rows } else { 0 };
        (GROUP_LOGITS / (each + 1)).clamp(1, GROUP_QUERIES)
    }

    /// Starts a reading for each query, in groups that have read their windows.
    fn for_groups(
        &self,
        request: &Request,
        queries: Queries,
        limits: Limits,
        work: &mut Work,
        mut then: impl FnMut(Vec<Reading>, &mut Work) -> Result<()>,
    ) -> Result<()> {
        let middle = |end: u32| request.middle(end as usize, self.shape.block);
        let sparse: Vec<_> = if let Queries::Sparse(rows) = queries {
            rows.each().collect()
        } else {
            Vec::new()
        };
        // Voters share one middle, which none of them may see beyond.
        let shared = limits
            .ends
            .iter()
            .min()
            .filter(|_| matches!(request.select, Select::Votes { .. }));
        let start = |at: usize| {
            let (query, route) = match queries {
                Queries::Sparse(_) => (
                    Query::Sparse(self.postings.products(sparse[at], request.scale)),
                    &[][..],
                ),
                Queries::Dense(queries, routes) => {
                    let (keys, routing) = (self.shape.keys, self.routes().1);
                    (
                        Query::Dense(queries[at * keys..][..keys].to_vec()),
                        &routes[at * routing..][..routing],
                    )
                }
            };
            let end = limits.ends[at];
            Reading::new(
                self.shape.values,
                query,
                route,
                end as usize,
                middle(*shared.unwrap_or(&end)),
                limits.gates[at] != 0,
            )
        };
        let size = self.group_size(request);
        for first in (0..limits.ends.len()).step_by(size) {
            let mut readings: Vec<Reading> = (first..limits.ends.len().min(first + size))
                .into_par_iter()
                .map(start)
                .collect();
            self.read_windows(request, &mut readings, work);
            then(readings, work)?;
        }
        Ok(())
    }

    /// With `keeps_all`, the readings can be continued. Otherwise they keep only their results.
    pub fn attend(
        &self,
        request: &Request,
        queries: Queries,
        limits: Limits,
        keeps_all: bool,
        progress: &Progress,
    ) -> Result<(Vec<Reading>, Work)> {
        let (mut done, mut work, mut spans) = (Vec::new(), Work::default(), Vec::new());
        if let (Select::Votes { k, keep, span }, Queries::Dense(_, routes), Some(&end)) =
            (request.select, &queries, limits.ends.iter().min())
        {
            let voters = routes
                .chunks_exact(self.routes().1)
                .zip(limits.gates)
                .filter(|(_, &gate)| gate != 0);
            let (voters, middle): (Vec<&[f32]>, _) = (
                voters.map(|(route, _)| route).collect(),
                request.middle(end as usize, self.shape.block),
            );
            spans = self.voted_spans(&voters, &middle, [k, keep, span]);
            (work.keys, work.products) = (middle.len(), middle.len() * voters.len());
        }
        self.for_groups(request, queries, limits, &mut work, |mut readings, work| {
            progress.check()?;
            let visits = self.plan_middles(request, &mut readings, &spans);
            self.visit(request, &mut readings, visits, true, work);
            self.conclude(request, &mut readings);
            for reading in readings.iter_mut().filter(|_| !keeps_all) {
                (reading.query, reading.bounds, reading.spans, reading.units) =
                    (Query::Dense(Vec::new()), Vec::new(), Vec::new(), Vec::new());
            }
            done.extend(readings);
            Ok(())
        })?;
        Ok((done, work))
    }

    /// The logarithm of the threshold under which this share of the middles' rows would be skipped.
    pub fn skip_threshold(
        &self,
        request: &Request,
        queries: Queries,
        limits: Limits,
        share: f64,
        progress: &Progress,
    ) -> Result<Option<f64>> {
        // How many rows lie in pieces at each distance below the highest logit, in steps of 1/64.
        let mut rows_at = vec![0usize; 64 * 700];
        self.for_groups(
            request,
            queries,
            limits,
            &mut Work::default(),
            |mut readings, _| {
                progress.check()?;
                let mut visits = self.plan_middles(request, &mut readings, &[]);
                let gaps = self.gaps(request.scale, &mut readings, &mut visits);
                for ((piece, _), gap) in visits.iter().zip(gaps) {
                    rows_at[((64.0 * gap) as usize).min(64 * 700 - 1)] += piece.rows();
                }
                Ok(())
            },
        )?;
        let (total, mut kept) = (rows_at.iter().sum::<usize>() as f64, 0);
        let step = rows_at.iter().position(|rows| {
            kept += rows;
            kept as f64 >= (1.0 - share) * total
        });
        Ok(step
            .filter(|_| total > 0.0)
            .map(|step| -(step as f64 + 1.0) / 64.0))
    }
}
