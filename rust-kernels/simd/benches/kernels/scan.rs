//! Throughput counts rows scored: one for each row and query.

use crate::floats;
use criterion::{BenchmarkId, Criterion, Throughput};
use fastrand::Rng;
use nearlist_simd::{Backend, Blocks, CodeWidth, Probe, Reservoir, Scan};

const ROWS: usize = 16_384;
const CODE_BYTES: usize = 32;
const DEPTH: usize = 10;

fn list(backend: Backend, width: CodeWidth, codebooks: usize) -> Blocks {
    let mut rng = Rng::with_seed(1);
    let mut blocks = Blocks::new(backend, width, codebooks);
    let mut code = [0; CODE_BYTES];
    for id in 0..ROWS as u32 {
        rng.fill(&mut code);
        blocks.push(id, &code, rng.f32(), None);
    }
    blocks
}

fn fresh_probe<'a, Entry>(table: &'a [Entry], reservoir: &'a mut Reservoir) -> Probe<'a, Entry> {
    reservoir.reset(DEPTH);
    Probe {
        table,
        base: 0.0,
        step: 1.0,
        reservoir,
    }
}

pub fn nibbles(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("scan_nibbles");
    for backend in Backend::available() {
        let blocks = list(backend, CodeWidth::Nibble, 2 * CODE_BYTES);
        for queries in [1, 4] {
            let mut rng = Rng::with_seed(2);
            let mut table = || (0..CODE_BYTES * 32).map(|_| rng.u8(..64)).collect();
            let mut searches: Vec<(Vec<u8>, _)> = (0..queries)
                .map(|_| (table(), Reservoir::new(DEPTH)))
                .collect();
            group.throughput(Throughput::Elements((ROWS * queries) as u64));
            group.bench_function(BenchmarkId::new(backend.name(), queries), |bencher| {
                bencher.iter(|| {
                    let mut probes: Vec<_> = searches
                        .iter_mut()
                        .map(|(table, reservoir)| fresh_probe(table, reservoir))
                        .collect();
                    backend.scan_nibbles(Scan::new(&blocks, None), &mut probes);
                    probes[0].reservoir.threshold()
                })
            });
        }
    }
}

pub fn bytes(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("scan_bytes");
    group.throughput(Throughput::Elements(ROWS as u64));
    let table = floats(&mut Rng::with_seed(2), CODE_BYTES * 256);
    for backend in Backend::available() {
        let blocks = list(backend, CodeWidth::Byte, CODE_BYTES);
        let mut reservoir = Reservoir::new(DEPTH);
        group.bench_function(backend.name(), |bencher| {
            bencher.iter(|| {
                backend.scan_bytes(
                    Scan::new(&blocks, None),
                    &mut fresh_probe(&table, &mut reservoir),
                );
                reservoir.threshold()
            })
        });
    }
}
