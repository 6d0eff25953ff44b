//! The one crate that knows JavaScript. It converts values, takes locks and picks threads.
//!
//! Every export catches panics. A buffer that is passed to a method which returns a promise is read
//! on another thread, so it must be one that the engine owns and leaves alone.

mod build;
mod calibration;
mod cores;
mod deriving;
mod device;
mod error;
mod files;
mod filter;
mod folder_lock;
mod learning;
mod listing;
mod memories;
mod memory;
mod packing;
mod plan;
mod preparing;
mod publishing;
mod reading;
mod revision;
mod search;
mod similarity;
mod sparse;
mod table;
mod text;
mod unusual;
mod workers;
mod writes;

use memory::release_free_memory;
use napi_derive::napi;
use nearlist_simd::Backend;

fn backend_named(simd: &str) -> error::Outcome<Backend> {
    let mut available = Backend::available().into_iter();
    let named = available.find(|backend| backend.name() == simd);
    named.ok_or_else(|| error::Failure::unknown("instruction set", simd))
}

/// The instruction sets that this processor can run, slowest first.
#[napi(catch_unwind)]
pub fn simd_levels() -> Vec<&'static str> {
    Backend::available()
        .into_iter()
        .map(Backend::name)
        .collect()
}

/// The first row that has a value which is not finite or, if `refuse_zero`, has only zeros.
#[napi(catch_unwind)]
pub fn first_invalid_row(values: &[f32], dimension: u32, refuse_zero: bool) -> Option<u32> {
    let invalid = values.chunks_exact(dimension as usize).position(|row| {
        // Magnitudes order as their bits do, with infinity and NaN last.
        let largest = row.iter().fold(0, |largest, value| {
            largest.max(value.abs().to_bits() as i32)
        });
        largest >= f32::INFINITY.to_bits() as i32 || refuse_zero && largest == 0
    });
    invalid.map(|row| row as u32)
}
