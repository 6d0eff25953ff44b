//! The steps that take the place of training, when a generation is derived from the last.

use crate::build::{step, Build};
use crate::table::index_of;
use crate::workers::{Control, Promise};
use napi::bindgen_prelude::{Buffer, Uint32Array};
use napi::Env;
use napi_derive::napi;
use nearlist_index::draft::{Draft, Snapshot};
use nearlist_index::index::Index;
use nearlist_index::learned::{Learned, LearnedValues};
use nearlist_index::model::Model;
use nearlist_index::online::{Budget, Epoch, Tally};
use nearlist_index::revision::Revision;
use std::sync::Arc;

#[napi(object, object_from_js = false)]
pub struct Survey {
    /// The live rows of each list, now and at calibration.
    pub sizes: Uint32Array,
    pub settled_sizes: Uint32Array,
    /// The live rows that have been made strays since then.
    pub strays: u32,
}

#[napi(object, object_from_js = false)]
pub struct Regrouping {
    /// How many rows are to be assigned and encoded again.
    pub moved_rows: u32,
    /// How many times worse the codebooks fit the new lists than those that they were trained for.
    pub misfit: f64,
}

#[napi(object, object_to_js = false)]
pub struct RevisionOptions {
    /// The slots that the calibration of the new generation has seen.
    pub settled_slots: u32,
    /// The budgets of online PQ.
    pub subspaces: Option<u32>,
    pub share: Option<f64>,
    /// What has been learned from queries, as it is stored.
    pub learned: Buffer,
}

#[napi(object, object_from_js = false)]
pub struct Revised {
    pub model: Buffer,
    pub lists: u32,
    /// The mean squared distance by which online PQ has moved the decoded rows.
    pub displacement: f64,
}

#[napi]
impl Build {
    /// Starts a revision, while writes are still held back. Online PQ has the vectors before
    /// `absorbed_slots` already, or without that has been given every row by its write.
    #[napi(catch_unwind)]
    pub fn survey(&self, env: &Env, absorbed_slots: Option<u32>) -> napi::Result<Promise<Survey>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let snapshot = step(steps.snapshot.take())?;
            let settled = shared.read(|state| {
                let index = index_of(&state.contents)?;
                let revision = steps.revision.insert(Revision::new(index, snapshot)?);
                if let Some(online) = &index.online {
                    let online = steps.online.insert(online.lock()?.clone());
                    revision.epoch =
                        Epoch::new(index.model.clone(), online.clone(), absorbed_slots);
                }
                Ok(index.census.settled.clone())
            })?;
            let mut sizes = step(steps.revision.as_ref())?.sizes();
            Ok(Survey {
                strays: sizes.pop().unwrap_or(0),
                sizes: Uint32Array::new(sizes),
                settled_sizes: Uint32Array::new(settled),
            })
        })
    }

    /// Replaces the `removed` lists by `added` new ones, trained on the sample. Gives nothing if
    /// that cannot be done.
    #[napi(catch_unwind)]
    pub fn regroup(
        &self,
        env: &Env,
        removed: Vec<u32>,
        added: u32,
        control: &Control,
    ) -> napi::Result<Promise<Option<Regrouping>>> {
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let rows = std::mem::take(&mut step(steps.sample.as_mut())?.training);
            let revision = step(steps.revision.as_mut())?;
            let misfit = revision.regroup(&removed, (&rows, added as usize), &progress)?;
            Ok(misfit.map(|misfit| Regrouping {
                moved_rows: revision.moved.count() as u32,
                misfit: misfit.into(),
            }))
        })
    }

    /// Shows online PQ the old generation's stored runs.
    #[napi(catch_unwind)]
    pub fn observe(&self, env: &Env, runs: Buffer) -> napi::Result<Promise<()>> {
        self.pool.run_on(env, &self.steps, move |steps| {
            Ok(step(steps.revision.as_mut())?.observe(&runs)?)
        })
    }

    /// Then has it read the vectors of the rows that have come and gone.
    #[napi(catch_unwind)]
    pub fn absorb(&self, env: &Env, control: &Control) -> napi::Result<Promise<()>> {
        let shared = self.shared.clone();
        let progress = control.progress.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let epoch = step(step(steps.revision.as_mut())?.epoch.as_mut())?;
            Ok(epoch.absorb(&shared.snapshot()?.segments, &progress)?)
        })
    }

    /// Makes the new model, and starts its draft.
    #[napi(catch_unwind)]
    pub fn revise(&self, env: &Env, options: RevisionOptions) -> napi::Result<Promise<Revised>> {
        let shared = self.shared.clone();
        self.pool.run_on(env, &self.steps, move |steps| {
            let (revision, mut displacement, mut tally) =
                (step(steps.revision.as_mut())?, 0.0, None);
            let mut values = revision.values.clone();
            if let (Some(epoch), Some(online)) = (revision.epoch.take(), &mut steps.online) {
                let moved;
                (moved, online.cells, displacement) =
                    epoch.finish(match (options.subspaces, options.share) {
                        (Some(count), _) => Budget::Subspaces(count as usize),
                        (_, Some(share)) => Budget::Share(share),
                        _ => Budget::All,
                    });
                tally = Some((Tally::new(&moved), revision.snapshot.slots));
                values.set_codebooks(moved);
            }
            let (space, device) = shared.read(|state| Ok((state.contents.space, state.device)))?;
            let model = Arc::new(Model::new(space, values).on(device));
            let mut index = Index::new(model.clone(), options.settled_slots);
            if !options.learned.is_empty() {
                index.learned = Learned::new(
                    &model,
                    &LearnedValues::from_bytes(&options.learned, &model)?,
                );
            }
            let snapshot = Snapshot::clone(&revision.snapshot);
            steps
                .draft
                .insert(Draft::new(index, snapshot, revision.moved.clone()))
                .tally = tally;
            Ok(Revised {
                model: model.values.to_bytes().into(),
                lists: model.lists() as u32,
                displacement,
            })
        })
    }

    /// Keeps what stays of the old generation's stored runs. Gives the bytes that wait for `take_chunks`.
    #[napi(catch_unwind)]
    pub fn carry(&self, env: &Env, runs: Buffer) -> napi::Result<Promise<f64>> {
        self.pool.run_on(env, &self.steps, move |steps| {
            let draft = step(steps.draft.as_mut())?;
            step(steps.revision.as_ref())?.carry(&runs, draft)?;
            Ok(draft.pending_bytes as f64)
        })
    }
}
