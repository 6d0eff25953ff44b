//! Throughput counts table entries.

use crate::floats;
use criterion::{BatchSize, BenchmarkId, Criterion, Throughput};
use fastrand::Rng;
use nearlist_simd::Backend;
use std::hint::black_box;

const DIMENSION: usize = 128;

pub fn build(criterion: &mut Criterion) {
    let mut rng = Rng::with_seed(1);
    let mut group = criterion.benchmark_group("build_tables");
    for (tables, size) in [(64, 16), (32, 256)] {
        let query = floats(&mut rng, DIMENSION);
        let columns = floats(&mut rng, DIMENSION * size);
        let bounds: Vec<usize> = (0..=DIMENSION).step_by(DIMENSION / tables).collect();
        let mut out = vec![0.0; tables * size];
        group.throughput(Throughput::Elements(out.len() as u64));
        for backend in Backend::available() {
            group.bench_function(BenchmarkId::new(backend.name(), size), |bencher| {
                bencher
                    .iter(|| backend.build_tables(&query, &columns, &bounds, black_box(&mut out)))
            });
        }
    }
}

pub fn quantize(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("quantize_tables");
    let tables = floats(&mut Rng::with_seed(1), 64 * 16);
    let mut out = vec![0; tables.len()];
    group.throughput(Throughput::Elements(out.len() as u64));
    for backend in Backend::available() {
        group.bench_function(backend.name(), |bencher| {
            bencher.iter_batched_ref(
                || tables.clone(),
                |tables| backend.quantize_tables(tables, black_box(&mut out)),
                BatchSize::NumIterations(16),
            )
        });
    }
}
