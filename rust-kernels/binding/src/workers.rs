//! The threads of one database. They are our own, because LevelDB needs libuv's four.

use crate::error::{Failure, Outcome};
use napi::bindgen_prelude::{Object, PromiseRaw, ToNapiValue};
use napi::Env;
use napi_derive::napi;
use nearlist_index::compute::Device;
use nearlist_index::Progress;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::marker::PhantomData;
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::{Arc, Mutex};

/// A promise of a `T`.
pub struct Promise<T>(napi::sys::napi_value, PhantomData<T>);

impl<T: ToNapiValue> Promise<T> {
    /// For a job that has been done on the calling thread.
    pub fn settled(env: &Env, outcome: Outcome<T>) -> napi::Result<Self> {
        let promise = match outcome {
            Ok(value) => PromiseRaw::resolve(env, value),
            Err(failure) => PromiseRaw::reject(env, napi::Error::from(failure)),
        };
        Ok(Self(napi::JsValue::raw(&promise?), PhantomData))
    }
}

#[allow(unsafe_code)]
impl<T> ToNapiValue for Promise<T> {
    unsafe fn to_napi_value(
        _: napi::sys::napi_env,
        promise: Self,
    ) -> napi::Result<napi::sys::napi_value> {
        Ok(promise.0)
    }
}

pub fn catching_panics<T>(job: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    catch_unwind(AssertUnwindSafe(job)).unwrap_or_else(|panic| Err(Failure::from_panic(panic)))
}

/// A thread that waits for parallel work may be handed any other job of its pool. So a job must not
/// start parallel work while it holds a lock that another job of that pool takes.
#[derive(Clone)]
pub struct Pool(Arc<ThreadPool>);

impl Pool {
    pub fn new(name: &'static str, threads: u32, on_start: fn(usize)) -> Outcome<Self> {
        // The threads may outlive a worker thread that loaded this module.
        napi::bindgen_prelude::retain_current_module_for_unload_safety();
        let builder = ThreadPoolBuilder::new()
            .num_threads(threads as usize)
            .start_handler(on_start);
        let pool = builder
            .thread_name(move |at| format!("nearlist-{name}-{at}"))
            .build();
        Ok(Self(Arc::new(pool.map_err(Failure::internal)?)))
    }

    pub fn threads(&self) -> usize {
        self.0.current_num_threads()
    }

    pub fn run<T>(
        &self,
        env: &Env,
        job: impl FnOnce() -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>>
    where
        T: ToNapiValue + Send + 'static,
    {
        type Resolver<T> = Box<dyn FnOnce(Env) -> napi::Result<T> + Send>;
        let (deferred, promise): (_, Object) = env.create_deferred::<T, Resolver<T>>()?;
        self.0.spawn_fifo(move || {
            let outcome = catching_panics(job);
            deferred.resolve(Box::new(move |_| Ok(outcome?)));
        });
        Ok(Promise(napi::JsValue::raw(&promise), PhantomData))
    }

    /// Frees state now, without waiting for the garbage collector.
    pub fn free<State: Send + 'static>(
        &self,
        env: &Env,
        state: &Arc<Mutex<Option<State>>>,
    ) -> napi::Result<Promise<()>> {
        let state = state.clone();
        self.run(env, move || {
            *state
                .lock()
                .unwrap_or_else(std::sync::PoisonError::into_inner) = None;
            crate::release_free_memory();
            Ok(())
        })
    }

    /// Runs a job on state that one job at a time uses.
    pub fn run_on<State, T>(
        &self,
        env: &Env,
        state: &Arc<Mutex<Option<State>>>,
        job: impl FnOnce(&mut State) -> Outcome<T> + Send + 'static,
    ) -> napi::Result<Promise<T>>
    where
        State: Send + 'static,
        T: ToNapiValue + Send + 'static,
    {
        let state = state.clone();
        self.run(env, move || {
            job(state.lock()?.as_mut().ok_or_else(Failure::closed)?)
        })
    }
}

/// Lets searches and the event loop go first when there are too few cores for all.
fn lower_priority(_thread: usize) {
    // SAFETY: the call takes no pointer. On Linux it applies to this thread alone.
    #[cfg(target_os = "linux")]
    #[allow(unsafe_code)]
    unsafe {
        libc::nice(3);
    }
}

#[derive(Clone)]
pub struct Pools {
    /// For searches, and for whatever holds them up while it changes a table.
    pub foreground: Pool,
    /// For encoding large writes, which takes every thread that it gets for many milliseconds.
    pub encoding: Pool,
    /// For building indexes, which must never keep a search waiting.
    pub background: Pool,
    /// For segment files, which mostly wait for the disk, and which writers may be waiting for.
    pub files: Pool,
    /// For the searches that check the recall of others.
    pub checks: Pool,
}

#[napi]
pub struct Workers {
    pools: Option<Pools>,
    /// The GPU that their tables use.
    pub(crate) device: Option<&'static Device>,
}

#[napi]
impl Workers {
    #[napi(constructor, catch_unwind)]
    pub fn new(threads: u32, uses_device: Option<bool>) -> napi::Result<Self> {
        let pools = Pools {
            foreground: Pool::new("search", threads, |_| {})?,
            encoding: Pool::new("encode", threads, lower_priority)?,
            background: Pool::new("build", threads, lower_priority)?,
            files: Pool::new("files", 1, lower_priority)?,
            checks: Pool::new("check", 1, lower_priority)?,
        };
        let open = || pools.foreground.0.install(crate::device::open);
        Ok(Self {
            device: (uses_device == Some(true)).then(open).transpose()?,
            pools: Some(pools),
        })
    }

    /// Does nothing once they are closed.
    #[napi(catch_unwind)]
    pub fn release_free_memory(&self, env: &Env) -> napi::Result<Promise<()>> {
        let Some(pools) = &self.pools else {
            return Promise::settled(env, Ok(()));
        };
        pools.files.run(env, || {
            crate::release_free_memory();
            Ok(())
        })
    }

    /// The threads end once every table that uses them has been freed.
    #[napi(catch_unwind)]
    pub fn close(&mut self) {
        if let Some(pools) = self.pools.take() {
            // Small tables do not hand back their memory as they are freed.
            pools.files.0.spawn(crate::release_free_memory);
        }
    }
}

impl Workers {
    pub fn pools(&self) -> Outcome<Pools> {
        self.pools.clone().ok_or_else(Failure::closed)
    }
}

/// For work on the event loop's thread, where no step may take longer than half a millisecond.
pub static INLINE: Progress = Progress::impatient(500_000);

/// Lets JavaScript watch and cancel a job.
#[napi]
#[derive(Default)]
pub struct Control {
    pub(crate) progress: Arc<Progress>,
}

#[napi]
impl Control {
    #[napi(constructor, catch_unwind)]
    pub fn new() -> Self {
        Self::default()
    }

    #[napi(catch_unwind)]
    pub fn cancel(&self) {
        self.progress.cancel();
    }

    #[napi(catch_unwind)]
    pub fn percent(&self) -> u32 {
        self.progress.percent()
    }
}
