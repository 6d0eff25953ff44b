//! The calibration of a build, and its results as JavaScript reads them.

use crate::build::{step, Build};
use crate::error::Failure;
use crate::exact::ExactSearch;
use crate::search::Selection;
use crate::table::Table;
use crate::workers::{Control, Promise};
use napi::bindgen_prelude::{Buffer, Float32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::calibration::{self, Calibration, Subject, KS, TRUTH_DEPTH};
use nearlist_index::draft::Draft;
use nearlist_index::page::Rows;
use nearlist_index::search::{PagedSearch, Scope};

/// How many exact neighbours calibration needs for each query.
#[napi]
pub const CALIBRATION_NEIGHBOURS: u32 = TRUTH_DEPTH as u32;

#[napi(object, object_from_js = false)]
pub struct Level {
    pub remoteness: f64,
    pub lists: f64,
    pub rows: f64,
}

#[napi(object, object_from_js = false)]
pub struct Measurements {
    pub queries: u32,
    pub reach_weight: f64,
    pub rank_weight: f64,
    pub levels: Vec<Level>,
    pub ks: Vec<u32>,
    pub candidates: Vec<u32>,
    /// Indexed by level, then k, then candidates.
    pub recalls: Float32Array,
}

impl From<calibration::Measurements> for Measurements {
    fn from(measured: calibration::Measurements) -> Self {
        let levels = measured.levels.iter().map(|level| Level {
            remoteness: level.remoteness.into(),
            lists: level.lists.into(),
            rows: level.rows.into(),
        });
        Self {
            queries: measured.queries as u32,
            reach_weight: measured.routing.reach_weight.into(),
            rank_weight: measured.routing.rank_weight.into(),
            levels: levels.collect(),
            ks: KS.iter().map(|&k| k as u32).collect(),
            candidates: measured
                .candidates
                .iter()
                .map(|&count| count as u32)
                .collect(),
            recalls: Float32Array::new(measured.recalls),
        }
    }
}

/// Either the lists to fetch for the next step, or the result.
#[napi(object, object_from_js = false)]
pub struct CalibrationStep {
    pub wanted: Vec<u32>,
    pub result: Option<Measurements>,
}

/// The calibration of a draft, between its steps.
pub struct Calibrating {
    calibration: Calibration,
    search: Option<PagedSearch>,
}

#[napi]
impl Build {
    /// Starts the exact search that calibration needs: for `queries`, or else for the sampled rows.
    #[napi(catch_unwind)]
    pub fn start_truth(
        &self,
        table: &Table,
        selection: &Selection,
        queries: Option<&[f32]>,
    ) -> napi::Result<ExactSearch> {
        let sample = self
            .steps
            .lock()
            .map_err(Failure::from)?
            .as_mut()
            .and_then(|steps| steps.sample.take());
        let prepared = match queries {
            Some(queries) => Rows {
                slots: Vec::new(),
                values: queries.to_vec(),
            }
            .prepared(&table.space),
            None => step(sample)?.queries,
        };
        Ok(ExactSearch::start(
            table,
            &self.pool,
            prepared,
            TRUTH_DEPTH,
            selection,
        )?)
    }

    /// Uses up that search, once it has been offered every page, and routes its queries.
    #[napi(catch_unwind)]
    pub fn start_calibration(
        &self,
        env: &Env,
        truth: &ExactSearch,
        ranks_by_codes: bool,
        control: &Control,
    ) -> napi::Result<Promise<()>> {
        let (shared, truth, progress) = (
            self.shared.clone(),
            truth.state.clone(),
            control.progress.clone(),
        );
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_mut())?;
            let mut truth = truth.lock()?.take().ok_or_else(Failure::closed)?;
            let hits = truth.search.finish();
            let cases = shared.read(|state| {
                draft.snapshot.live.retain_those_in(&state.contents.live);
                let rows = match steps.revision {
                    Some(_) => state.contents.rows.as_ref(),
                    None => draft.rows.as_ref(),
                };
                let queries = (truth.search.queries(), &truth.own_slots[..]);
                Ok(calibration::cases(
                    &draft.index.model,
                    (&draft.snapshot.live, rows),
                    queries,
                    &hits,
                ))
            })?;
            let calibration =
                Calibration::new(&subject(draft), cases, &progress)?.refining(ranks_by_codes);
            let search = draft
                .index
                .paging
                .is_some()
                .then(|| calibration.paged_search(scope(draft)));
            steps.calibrating = Some(Calibrating {
                calibration,
                search,
            });
            Ok(())
        })
    }

    /// Takes the stored runs of the lists that the last step wanted.
    #[napi(catch_unwind)]
    pub fn calibrate(
        &self,
        env: &Env,
        runs: Buffer,
        control: &Control,
    ) -> napi::Result<Promise<CalibrationStep>> {
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_ref())?;
            if let Some(search) = &mut step(steps.calibrating.as_mut())?.search {
                let wanted = search.step(scope(draft), &runs)?;
                if !wanted.is_empty() {
                    return Ok(CalibrationStep {
                        wanted,
                        result: None,
                    });
                }
            }
            let Calibrating {
                calibration,
                search,
            } = step(steps.calibrating.take())?;
            let measured = match search {
                Some(search) => calibration.measure_paged(&search, &progress)?,
                None => calibration.measure(&subject(draft), &progress)?,
            };
            Ok(CalibrationStep {
                wanted: Vec::new(),
                result: Some(measured.into()),
            })
        })
    }
}

fn subject(draft: &Draft) -> Subject<'_> {
    Subject {
        index: &draft.index,
        learned: &draft.index.learned,
        live: &draft.snapshot.live,
    }
}

fn scope(draft: &Draft) -> Scope<'_> {
    Scope {
        index: &draft.index,
        slots: draft.snapshot.slots,
        admitted: &draft.snapshot.live,
        filtered: None,
    }
}
