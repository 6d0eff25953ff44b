//! The kernels of the model memories.

mod attention;
mod biasing;
mod slots;
mod tables;
mod tokens;

use crate::backend_named;
use crate::error::{Failure, Outcome};
use crate::workers::{Pools, Promise, Workers};
use napi::bindgen_prelude::{Float32Array, ToNapiValue};
use napi::Env;
use napi_derive::napi;
use std::sync::{Arc, RwLock};

/// A memory's native state, and the threads that work on it. TypeScript never lets a change overlap
/// another call, so a job may start parallel work while it holds the lock.
struct Held<State> {
    state: Arc<RwLock<Option<State>>>,
    pools: Option<Pools>,
}

impl<State: Send + Sync + 'static> Held<State> {
    fn new(workers: &Workers, state: State) -> Outcome<Self> {
        Ok(Self {
            state: Arc::new(RwLock::new(Some(state))),
            pools: Some(workers.pools()?),
        })
    }

    fn pools(&self) -> Outcome<&Pools> {
        self.pools.as_ref().ok_or_else(Failure::closed)
    }

    /// For what is too quick to be worth a trip to another thread.
    fn now<T>(&self, job: impl FnOnce(&State) -> T) -> napi::Result<T> {
        let state = self.state.read().map_err(Failure::from)?;
        Ok(job(state.as_ref().ok_or_else(Failure::closed)?))
    }

    fn read<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&State) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        self.pools()?.foreground.run(env, self.reader(job))
    }

    fn read_in_background<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&State) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        self.pools()?.background.run(env, self.reader(job))
    }

    fn reader<T>(&self, job: impl FnOnce(&State) -> Outcome<T>) -> impl FnOnce() -> Outcome<T> {
        let state = self.state.clone();
        move || job(state.read()?.as_ref().ok_or_else(Failure::closed)?)
    }

    fn write<T: ToNapiValue + Send + 'static>(
        &self,
        env: &Env,
        job: impl FnOnce(&mut State) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>> {
        let state = self.state.clone();
        let job = move || job(state.write()?.as_mut().ok_or_else(Failure::closed)?);
        self.pools()?.foreground.run(env, job)
    }

    /// Frees the memory now, without waiting for the garbage collector.
    fn free(&mut self) {
        (self.state, self.pools) = (Arc::new(RwLock::new(None)), None);
    }
}

/// The position of the first value that is NaN or outside the bounds.
#[napi(catch_unwind)]
pub fn first_outside(values: &[f32], least: f64, most: f64) -> Option<u32> {
    let is_within = |value: &f32| (*value >= least as f32) & (*value <= most as f32);
    let is_clean = |part: &&[f32]| part.iter().fold(true, |all, value| all & is_within(value));
    let clean = values.chunks(256).take_while(is_clean).count() * 256;
    let offset = values
        .get(clean..)?
        .iter()
        .position(|value| !is_within(value))?;
    Some((clean + offset) as u32)
}

/// `left` · `right`, where `left` has `inner` columns.
#[napi(catch_unwind)]
pub fn multiply_matrices(
    env: &Env,
    workers: &Workers,
    left: Float32Array,
    right: Float32Array,
    inner: u32,
    transposes_right: bool,
) -> napi::Result<Promise<Float32Array>> {
    let multiply = match transposes_right {
        true => nearlist_memories::inner_products,
        false => nearlist_memories::product,
    };
    let job = move || Ok(Float32Array::new(multiply(&left, &right, inner as usize)));
    workers.pools()?.foreground.run(env, job)
}
