//! Throughput counts scores offered. The reservoir is the same on every back end.

use crate::floats;
use criterion::{BenchmarkId, Criterion, Throughput};
use fastrand::Rng;
use nearlist_simd::Reservoir;

pub fn keep_lowest(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("reservoir");
    let scores = floats(&mut Rng::with_seed(1), 16_384);
    group.throughput(Throughput::Elements(scores.len() as u64));
    for depth in [10, 100, 1000] {
        let mut reservoir = Reservoir::new(depth);
        group.bench_function(BenchmarkId::from_parameter(depth), |bencher| {
            bencher.iter(|| {
                reservoir.reset(depth);
                for (&score, id) in scores.iter().zip(0..) {
                    if score <= reservoir.threshold() {
                        reservoir.push(score, id);
                        reservoir.tighten();
                    }
                }
                let mut keys = Vec::new();
                reservoir.finish(&mut keys);
                keys
            })
        });
    }
}
