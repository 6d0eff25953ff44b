//! Learning from sample queries. One method at a time is trained, tried on the queries that were
//! held out, and adopted or not.
//!
//! All but `take_queries`, `train` and `adopt` hold the table's lock throughout, so writes must be held back
//! meanwhile: one that waited for the lock would keep searches waiting behind it.

use crate::calibration::{true_neighbours, Measurements};
use crate::error::{Failure, Outcome};
use crate::table::{index_of, Counts, Shared, Table};
use crate::workers::{Control, Pool, Promise};
use napi::bindgen_prelude::{Buffer, Float32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::calibration::{cases, Calibration, Depths, Subject};
use nearlist_index::learned::shortlists::{ShortlistValues, Shortlists, LENGTHS, OBSERVED_QUERIES};
use nearlist_index::learned::{codebooks, router, Example, Learned, LearnedValues};
use nearlist_index::model::Model;
use nearlist_index::search::routing::Routing;
use nearlist_index::search::{Hits, Neighbour};
use nearlist_index::table::Table as Contents;
use std::sync::{Arc, Mutex};

/// How many queries shortlists observe between two calls of `followQueries`.
#[napi]
pub const FOLLOWED_QUERIES: u32 = OBSERVED_QUERIES as u32;

/// Without a known positive, a query is trained towards this many of its nearest rows.
const NEAREST_POSITIVES: usize = 10;

#[derive(Default)]
struct Queries {
    values: Vec<f32>,
    truth: Hits,
    /// None or one for each query.
    positives: Hits,
}

enum Gathered {
    Codebooks(Arc<Model>, Vec<codebooks::Contest>),
    Router(router::Course),
    Shortlists(ShortlistValues),
}

#[derive(Default)]
struct Study {
    training: Queries,
    held_out: Queries,
    gathered: Option<Gathered>,
    adopted: LearnedValues,
    /// What has been adopted, and one method more.
    trial: LearnedValues,
}

#[napi(object, object_from_js = false)]
pub struct ShortlistTrial {
    pub clusters: u32,
    pub lengths: Vec<u32>,
    /// Each held-out query's squared distance from its anchor.
    pub distances: Float32Array,
    /// Indexed by query, then length, then k.
    pub recalls: Float32Array,
}

#[napi]
pub struct Learning {
    shared: Shared,
    pool: Pool,
    study: Arc<Mutex<Option<Study>>>,
}

impl Learning {
    fn run_reading<T: napi::bindgen_prelude::ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&mut Study, &Contents) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.study, move |study| {
            shared.read(|state| job(study, &state.contents))
        })
    }
}

#[napi]
impl Learning {
    #[napi(constructor, catch_unwind)]
    pub fn new(table: &Table) -> napi::Result<Self> {
        let study = Arc::new(Mutex::new(Some(Study::default())));
        Ok(Self {
            shared: table.shared.clone(),
            pool: table.pools()?.background.clone(),
            study,
        })
    }

    /// Finds the exact neighbours of the queries. `positives` holds a slot for each query, or
    /// nothing, and one query in `held_out_every` is held out.
    #[napi(catch_unwind)]
    pub fn take_queries(
        &self,
        env: &Env,
        queries: Float32Array,
        positives: &[u32],
        held_out_every: u32,
        control: &Control,
    ) -> napi::Result<Promise<()>> {
        let shared = self.shared.clone();
        let positives = positives.to_vec();
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.study, move |study| {
            let contents = shared.snapshot()?;
            let queries = contents.space.prepare(&queries[..]);
            let hits = true_neighbours(&contents, &contents.live, &queries, &progress)?;
            for (at, (query, truth)) in queries
                .chunks_exact(contents.space.dimension)
                .zip(hits.each())
                .enumerate()
            {
                let part = if at % held_out_every as usize == 0 {
                    &mut study.held_out
                } else {
                    &mut study.training
                };
                let known = positives
                    .get(at)
                    .filter(|&&slot| contents.live.contains(slot));
                part.values.extend_from_slice(query);
                part.truth.add(truth.iter().copied());
                part.positives.add(
                    known
                        .map(|&slot| Neighbour { value: 0.0, slot })
                        .into_iter(),
                );
            }
            Ok(())
        })
    }

    /// Measures the held-out queries with what is adopted or on trial: against their exact
    /// neighbours, or else how often their positives become candidates.
    #[napi(catch_unwind)]
    pub fn measure(
        &self,
        env: &Env,
        on_trial: bool,
        by_positives: bool,
        by_margins: bool,
        control: &Control,
    ) -> napi::Result<Promise<Measurements>> {
        let progress = control.progress.clone();
        self.run_reading(env, move |study, contents| {
            let (index, queries) = (index_of(contents)?, &study.held_out);
            let learned = &Learned::new(
                &index.model,
                if on_trial {
                    &study.trial
                } else {
                    &study.adopted
                },
            );
            let (truth, rows) = if by_positives {
                (&queries.positives, None)
            } else {
                (
                    &queries.truth,
                    contents.rows.as_ref().map(|_| contents.rerank_rows()),
                )
            };
            let live = &contents.live;
            let subject = Subject {
                index,
                learned,
                live,
            };
            let cases = cases(&index.model, (live, rows), (&queries.values, &[]), truth)?;
            Ok(
                Calibration::new(&subject, cases, Depths::new(by_margins), &progress)?
                    .measure(&subject, &progress)?
                    .into(),
            )
        })
    }

    /// Copies what a method needs out of the table. Gives false if it does not suit this index.
    #[napi(catch_unwind)]
    pub fn gather(
        &self,
        env: &Env,
        method: String,
        reach_weight: f64,
    ) -> napi::Result<Promise<bool>> {
        self.run_reading(env, move |study, contents| {
            let (index, queries) = (index_of(contents)?, &study.training);
            let routing = Routing {
                reach_weight: reach_weight as f32,
                rank_weight: 0.0,
            };
            let examples = queries
                .values
                .chunks_exact(contents.space.dimension)
                .zip(queries.truth.each().zip(queries.positives.each()));
            let examples = examples.map(|(query, (nearest, known))| {
                let positives = if known.is_empty() { nearest } else { known };
                Example {
                    query,
                    positives: positives
                        .iter()
                        .take(NEAREST_POSITIVES)
                        .map(|hit| hit.slot)
                        .collect(),
                }
            });
            let examples: Vec<Example> = examples.collect();
            study.gathered = match method.as_str() {
                "codebooks" if !index.model.has_local_tables() && index.online.is_none() => {
                    Some(Gathered::Codebooks(
                        index.model.clone(),
                        codebooks::gather(index, routing, &examples),
                    ))
                }
                "router" if index.lists.count() > 1 => {
                    Some(Gathered::Router(router::gather(index, routing, &examples)))
                }
                "shortlists" if contents.rows.is_some() => Some(Gathered::Shortlists(
                    ShortlistValues::train(&contents.space, routing, &examples),
                )),
                _ => None,
            };
            index.lists.check()?;
            Ok(study.gathered.is_some())
        })
    }

    /// Trains the method that was gathered for, and puts it on trial.
    #[napi(catch_unwind)]
    pub fn train(&self, env: &Env, control: &Control) -> napi::Result<Promise<()>> {
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.study, move |study| {
            study.trial = study.adopted.clone();
            match study.gathered.take().ok_or_else(Failure::closed)? {
                Gathered::Codebooks(model, contests) => {
                    study.trial.table_columns =
                        Some(codebooks::train(&model, &contests, &progress)?)
                }
                Gathered::Router(course) => study.trial.router = router::train(course, &progress)?,
                Gathered::Shortlists(values) => study.trial.shortlists = Some(values),
            }
            Ok(())
        })
    }

    #[napi(catch_unwind)]
    pub fn try_shortlists(&self, env: &Env) -> napi::Result<Promise<ShortlistTrial>> {
        self.run_reading(env, |study, contents| {
            let values = study.trial.shortlists.clone().ok_or_else(Failure::closed)?;
            let (dimension, queries) = (contents.space.dimension, &study.held_out);
            let (clusters, shortlists) = (
                (values.anchors.len() / dimension) as u32,
                Shortlists::new(contents, values)?,
            );
            let assessed = queries
                .values
                .chunks_exact(dimension)
                .zip(queries.truth.each())
                .map(|(query, truth)| {
                    shortlists.assess(query, &truth.iter().map(|hit| hit.slot).collect::<Vec<_>>())
                });
            let (distances, recalls): (Vec<f32>, Vec<Vec<f32>>) = assessed.unzip();
            Ok(ShortlistTrial {
                clusters,
                lengths: LENGTHS.iter().map(|&length| length as u32).collect(),
                distances: Float32Array::new(distances),
                recalls: Float32Array::new(recalls.concat()),
            })
        })
    }

    /// Adopts the method on trial, which for shortlists takes their length and radius. Gives all
    /// that has been adopted, as it is to be stored.
    #[napi(catch_unwind)]
    pub fn adopt(
        &self,
        env: &Env,
        length: Option<u32>,
        radius: Option<f64>,
    ) -> napi::Result<Promise<Buffer>> {
        self.pool.run_on(env, &self.study, move |study| {
            study.adopted = study.trial.clone();
            if let (Some(shortlists), Some(length), Some(radius)) =
                (&mut study.adopted.shortlists, length, radius)
            {
                (shortlists.length, shortlists.radius) = (length as usize, radius as f32);
            }
            Ok(study.adopted.to_bytes().into())
        })
    }

    #[napi(catch_unwind)]
    pub fn free(&self, env: &Env) -> napi::Result<Promise<()>> {
        self.pool.free(env, &self.study)
    }
}

#[napi]
impl Table {
    /// Puts what was learned into service, or with no bytes takes it out. Writes must be held back.
    #[napi(catch_unwind)]
    pub fn load_learned(&self, env: &Env, stored: Buffer) -> napi::Result<Promise<Counts>> {
        let shared = self.shared.clone();
        self.pools()?.background.run(env, move || {
            let (learned, shortlists) = shared.read(|state| {
                let (contents, model) = (&state.contents, &index_of(&state.contents)?.model);
                let values = if stored.is_empty() {
                    LearnedValues::default()
                } else {
                    LearnedValues::from_bytes(&stored, model)?
                };
                Ok((
                    Learned::new(model, &values),
                    values
                        .shortlists
                        .filter(|_| contents.rows.is_some())
                        .map(|values| Shortlists::new(contents, values))
                        .transpose()?,
                ))
            })?;
            shared.write(|state| {
                if let Some(index) = &mut state.contents.index {
                    index.learned = learned;
                }
                state.contents.shortlists = shortlists;
                state.revision += 1;
                Ok(state.counts())
            })
        })
    }

    /// Moves the shortlists after the queries that they have observed. Writes must be held back.
    #[napi(catch_unwind)]
    pub fn follow_queries(&self, env: &Env) -> napi::Result<Promise<()>> {
        let shared = self.shared.clone();
        self.pools()?.background.run(env, move || {
            let refreshed = shared.read(|state| {
                Ok(state
                    .contents
                    .shortlists
                    .as_ref()
                    .map(|lists| lists.refreshed(&state.contents))
                    .transpose()?)
            })?;
            shared.write(|state| {
                if let (Some(shortlists), Some(refreshed)) =
                    (&mut state.contents.shortlists, refreshed)
                {
                    shortlists.apply(refreshed);
                }
                Ok(())
            })
        })
    }
}
