//! Searches the provisional lists. Their codes give each row a score that it is very unlikely to be
//! below, and only the rows that can then still be among the nearest are measured.

use super::list_view::ListView;
use super::prospects::Prospects;
use super::{rerank, Nearest, ProbePlan, Work};
use crate::provisional::{Frame, Partition, ProvisionalList, WILD_ENERGY};
use crate::table::{Bitmap, RerankRows, RowQuery};
use crate::{Metric, Result};
use nearlist_simd::{key_id, key_score, score_key, Probe, Reservoir, Scan, TableScale};

/// The most standard deviations of its error that a row's score is allowed.
const MOST_DEVIATIONS: f32 = 4.0;
/// Rows are measured at least this many at a time, after which the threshold is lowered.
const MEASURED_TOGETHER: usize = 8;

/// One query's search, which has the hits of the index's own lists already.
pub(super) struct Search<'a> {
    pub partition: &'a Partition,
    pub lists: ListView<'a>,
    pub rows: RerankRows<'a>,
    pub plan: &'a ProbePlan,
    pub query: &'a mut RowQuery,
    pub nearest: &'a mut Nearest,
    pub work: &'a mut Work,
}

#[derive(Default)]
pub(super) struct ProvisionalReader {
    /// The query in the model's units, and what its scores are multiplied by to be rank values.
    scaled: Vec<f32>,
    unit: f64,
    /// How many standard deviations of its error a row's score is allowed.
    deviations: f32,
    rotated: Vec<f32>,
    floats: Vec<f32>,
    tables: Vec<u8>,
    table_scale: Option<TableScale>,
    prospects: Prospects,
    /// The `score_key`s of the rows of one list that are not ruled out.
    survivors: Vec<u64>,
    reservoir: Reservoir,
    slots: Vec<u32>,
}

impl ProvisionalReader {
    /// Offers the rows that may be nearer to a prepared query than its hits so far.
    pub fn read(&mut self, search: &mut Search, query: &[f32]) -> Result<()> {
        if !self.load(search, query) {
            let lists = search.partition.lists.iter();
            let slots = lists.flat_map(|list| list.blocks.ids());
            self.slots = slots.filter(|&slot| search.lists.admits(slot)).collect();
            return measure(search, &self.slots);
        }
        let lists = &search.partition.lists;
        let threshold = self.threshold(search);
        self.prospects
            .load(search.partition, &self.scaled, threshold);
        let missed = search.plan.missed_share * search.plan.k as f32;
        while let Some(list) = self.prospects.take(self.threshold(search), missed) {
            let next = self.prospects.peek().map(|next| &*lists[next]);
            self.scan(search, &lists[list], next);
            self.measure_survivors(search)?;
        }
        Ok(())
    }

    /// Gives false for a query that is too far out to be scored.
    fn load(&mut self, search: &Search, query: &[f32]) -> bool {
        let model = &*search.lists.index.model;
        self.scaled.clear();
        self.scaled.extend_from_slice(query);
        if model.space.metric == Metric::Dot {
            model.space.normalize(&mut self.scaled);
        } else {
            let scale = model.values.projection.scale;
            self.scaled.iter_mut().for_each(|value| *value *= scale);
        }
        self.unit = model.projection.score_unit(query).max(f64::MIN_POSITIVE);
        self.deviations = MOST_DEVIATIONS.min((-2.0 * search.plan.missed_share.ln()).sqrt());
        self.table_scale = None;
        model.space.backend.dot(&self.scaled, &self.scaled) < WILD_ENERGY
    }

    /// Most queries read no list, so the tables are built for the first that is read.
    fn load_tables(&mut self, frame: &Frame) -> TableScale {
        *self.table_scale.get_or_insert_with(|| {
            let coder = &frame.coder;
            coder.rotate(&self.scaled, &frame.origin, &mut self.rotated);
            coder.build_tables(&self.rotated, &mut self.floats, &mut self.tables)
        })
    }

    /// Sets the survivors to those of a list's rows that may be among the nearest, with the least
    /// score that each is likely to have.
    fn scan(
        &mut self,
        search: &mut Search,
        list: &ProvisionalList,
        next: Option<&ProvisionalList>,
    ) {
        let frame = &*search.partition.frame;
        let backend = frame.space.backend;
        next.inspect(|next| nearlist_simd::prefetch(&next.centre));
        // The error grows with the length of what a residual is multiplied by.
        let (shared, multiplied_energy) = match frame.space.metric {
            Metric::Dot => (-2.0 * backend.dot(&self.scaled, &list.centre), 1.0),
            _ => {
                let distance = backend.squared_distance(&self.scaled, &list.centre);
                (distance, distance)
            }
        };
        let TableScale { floor, step } = self.load_tables(frame);
        let of_code =
            4.0 * list.mean_error().powi(2) * multiplied_energy / frame.coder.width as f32;
        let of_tables = step * step * frame.coder.tables() as f32 / 12.0;
        self.reservoir
            .gather_within(self.threshold(search) - shared);
        let scan = Scan {
            blocks: &list.blocks,
            admitted: search.lists.admitted.map(Bitmap::words),
            next: next.map(|next| &next.blocks),
        };
        let probe = Probe {
            table: &self.tables,
            base: floor - self.deviations * (of_code + of_tables).sqrt(),
            step,
            reservoir: &mut self.reservoir,
        };
        backend.scan_nibbles(scan, &mut [probe]);
        let (scores, slots) = self.reservoir.entries();
        let found = scores.iter().zip(slots);
        let admitted = found.filter(|&(_, &slot)| search.lists.admits(slot));
        self.survivors.clear();
        self.survivors
            .extend(admitted.map(|(score, &slot)| score_key(score + shared, slot)));
        search.work.lists += 1;
        search.work.rows += list.blocks.len();
    }

    /// No row that scores above this can be among the nearest.
    fn threshold(&self, search: &Search) -> f32 {
        let threshold = (search.nearest.threshold() / self.unit) as f32;
        threshold.min(f32::MAX).next_up()
    }

    /// The likeliest go first, and rule out most of the others.
    fn measure_survivors(&mut self, search: &mut Search) -> Result<()> {
        self.survivors.sort_unstable();
        let together = MEASURED_TOGETHER.max(search.plan.k / 4);
        for keys in self.survivors.chunks(together) {
            let threshold = self.threshold(search);
            let within = keys.iter().take_while(|&&key| key_score(key) <= threshold);
            self.slots.clear();
            self.slots.extend(within.map(|&key| key_id(key)));
            if self.slots.is_empty() {
                break;
            }
            measure(search, &self.slots)?;
        }
        Ok(())
    }
}

fn measure(search: &mut Search, slots: &[u32]) -> Result<()> {
    search.work.candidates += slots.len();
    rerank::measure_scattered(search.rows, search.query, slots, search.nearest)
}
