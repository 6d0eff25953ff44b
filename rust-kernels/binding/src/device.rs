//! The GPU, as JavaScript sees it.

use crate::error::{Failure, Outcome};
use crate::workers::{Pool, Promise, Workers};
use napi::Env;
use napi_derive::napi;
use nearlist_index::compute::{self, Device, MOST_DEVICE_CANDIDATES};
use std::collections::BTreeMap;

#[napi(object, object_from_js = false)]
pub struct DeviceStatus {
    pub name: String,
    pub memory_bytes: f64,
    pub launches: BTreeMap<String, f64>,
    pub fallbacks: f64,
    pub error: Option<String>,
    pub has_failed: bool,
    /// That a scan can keep for one query.
    pub most_candidates: u32,
}

/// The self-check trains a model, so this has to run on a pool.
pub fn open() -> Outcome<&'static Device> {
    compute::open_device().map_err(Failure::device_unavailable)
}

/// Opens and checks the GPU on another thread, so that `new Workers` finds that done.
#[napi(catch_unwind)]
pub fn open_device(env: &Env) -> napi::Result<Promise<()>> {
    Pool::new("device", 1, |_| {})?.run(env, || open().map(drop))
}

#[napi]
impl Workers {
    /// Nothing without a GPU.
    #[napi(catch_unwind)]
    pub fn device_status(&self) -> Option<DeviceStatus> {
        let device = self.device?;
        let status = device.status();
        let launches = status.launches.iter();
        Some(DeviceStatus {
            name: device.name().into(),
            memory_bytes: status.memory_bytes as f64,
            launches: launches
                .map(|&(kernel, count)| (kernel.into(), count as f64))
                .collect(),
            fallbacks: status.fallbacks as f64,
            error: status.error,
            has_failed: status.has_failed,
            most_candidates: MOST_DEVICE_CANDIDATES as u32,
        })
    }
}
