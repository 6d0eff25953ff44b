//! The speed of each kernel on each back end that this processor has, with its data in cache.
//!
//! `cargo bench -p nearlist-simd --features benchmarks -- scan_nibbles`

mod compare;
mod panels;
mod reservoir;
mod scan;
mod tables;

use criterion::{criterion_group, criterion_main};
use fastrand::Rng;

fn floats(rng: &mut Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| rng.f32() * 2.0 - 1.0).collect()
}

criterion_group!(
    kernels,
    scan::nibbles,
    scan::bytes,
    panels::float_panel,
    panels::byte_panel,
    compare::compare,
    tables::build,
    tables::quantize,
    reservoir::keep_lowest,
);
criterion_main!(kernels);
