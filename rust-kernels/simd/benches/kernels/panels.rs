//! Throughput counts multiply-adds.

use crate::floats;
use criterion::{BenchmarkId, Criterion, Throughput};
use fastrand::Rng;
use nearlist_simd::{Backend, BytePanel, FloatPanel};
use std::hint::black_box;

const VECTORS: usize = 1024;
const DIMENSION: usize = 128;
const BATCH: usize = 12;

/// `prepare` gives a function that multiplies so many rows by a back end's panel.
fn measure<Multiply: Fn(usize, &mut [f32])>(
    criterion: &mut Criterion,
    name: &str,
    prepare: impl Fn(Backend) -> Multiply,
) {
    let mut group = criterion.benchmark_group(name);
    for backend in Backend::available() {
        let multiply = prepare(backend);
        for rows in [1, BATCH] {
            let mut out = vec![0.0; rows * VECTORS];
            group.throughput(Throughput::Elements((rows * VECTORS * DIMENSION) as u64));
            group.bench_function(BenchmarkId::new(backend.name(), rows), |bencher| {
                bencher.iter(|| multiply(rows, black_box(&mut out)))
            });
        }
    }
}

pub fn float_panel(criterion: &mut Criterion) {
    let vectors = floats(&mut Rng::with_seed(1), VECTORS * DIMENSION);
    let rows: &[_] = &vectors.chunks(DIMENSION).take(BATCH).collect::<Vec<_>>();
    measure(criterion, "float_panel", |backend| {
        let panel = FloatPanel::new(backend, &vectors, 1.0, &[0.0; VECTORS]);
        move |count, out: &mut [f32]| panel.multiply(&rows[..count], out)
    });
}

pub fn byte_panel(criterion: &mut Criterion) {
    let mut rng = Rng::with_seed(1);
    let vectors: Vec<i8> = (0..VECTORS * DIMENSION).map(|_| rng.i8(..)).collect();
    let values: Vec<i16> = (0..BATCH * DIMENSION)
        .map(|_| rng.i16(-9999..9999))
        .collect();
    let rows: &[_] = &values
        .chunks(DIMENSION)
        .map(|row| (row, 1.0))
        .collect::<Vec<_>>();
    measure(criterion, "byte_panel", |backend| {
        let panel = BytePanel::new(backend, &vectors, &[1.0; VECTORS], &[0.0; VECTORS]);
        move |count, out: &mut [f32]| panel.multiply(&rows[..count], out)
    });
}
