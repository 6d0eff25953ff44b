//! Throughput counts coordinates.

use crate::floats;
use criterion::{Criterion, Throughput};
use fastrand::Rng;
use nearlist_simd::Comparison::{InnerProduct, SquaredDistance};
use nearlist_simd::{Backend, Row};
use std::hint::black_box;

pub fn compare(criterion: &mut Criterion) {
    let mut rng = Rng::with_seed(1);
    for dimension in [100, 768] {
        let (query, singles) = (floats(&mut rng, dimension), floats(&mut rng, dimension));
        let halves: Vec<u16> = (0..dimension).map(|_| rng.u16(0x3000..0x3c00)).collect();
        let bytes: Vec<i8> = (0..dimension).map(|_| rng.i8(..)).collect();
        let rows = [
            ("f32", Row::F32(&singles)),
            ("f16", Row::F16(&halves)),
            ("i8", Row::I8(&bytes)),
        ];
        for (name, comparison) in [("l2", SquaredDistance), ("dot", InnerProduct)] {
            for (element, row) in rows {
                let mut group =
                    criterion.benchmark_group(format!("compare_{name}_{element}_{dimension}"));
                group.throughput(Throughput::Elements(dimension as u64));
                for backend in Backend::available() {
                    group.bench_function(backend.name(), |bencher| {
                        bencher.iter(|| backend.compare(comparison, black_box(&query), row, 0.5))
                    });
                }
            }
        }
    }
}
