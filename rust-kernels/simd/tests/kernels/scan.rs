//! Every input is a small multiple of a power of two, so scores are exact: each back end must give
//! the very rows and scores that the oracle does, ties included.

use crate::blocks::shared_copy;
use crate::oracle::{is_admitted, kept, lowest};
use crate::random::{bytes, quarters, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{
    Backend, BareCodes, Blocks, CodeWidth, Depth, Margin, Probe, Reservoir, Scan, NIBBLE_GROUP,
};

struct Row {
    id: u32,
    codes: Vec<u8>,
    bias: f32,
    factor: Option<f32>,
}

struct Query<Entry> {
    tables: Vec<Entry>,
    base: f32,
    step: f32,
    depth: usize,
}

impl<Entry: Copy + Into<f64>> Query<Entry> {
    fn random(rng: &mut Rng, tables: Vec<Entry>) -> Self {
        Self {
            tables,
            base: quarters(rng, 1)[0],
            step: [1.0, 0.25, -0.5][rng.usize(..3)],
            depth: [1, 3, 10, 1000][rng.usize(..4)],
        }
    }

    fn probe<'a>(&'a self, reservoir: &'a mut Reservoir) -> Probe<'a, Entry> {
        Probe {
            table: &self.tables,
            base: self.base,
            step: self.step,
            reservoir,
        }
    }

    fn best(&self, rows: &[Row], size: usize, admitted: Option<&[u64]>) -> Vec<(f64, u32)> {
        let score = |row: &Row| {
            let entries = self.tables.chunks(size).zip(&row.codes);
            let sum: f64 = entries
                .map(|(table, &code)| table[code as usize].into())
                .sum();
            let product = f64::from(self.base) + f64::from(self.step) * sum;
            f64::from(row.bias) + f64::from(row.factor.unwrap_or(1.0)) * product
        };
        let is_offered = |row: &&Row| admitted.is_none_or(|words| is_admitted(words, row.id));
        let offered = rows.iter().filter(is_offered);
        lowest(
            offered.map(|row| (score(row), row.id)).collect(),
            self.depth,
        )
    }
}

/// Rows with shuffled ids, of which none, some or all have a factor.
fn random_rows(rng: &mut Rng, count: usize, codebooks: usize, highest: u8) -> Vec<Row> {
    let mut ids: Vec<u32> = (0..count as u32 * 2).collect();
    rng.shuffle(&mut ids);
    let share_with_factor = [0.0, 0.1, 1.0][rng.usize(..3)];
    let row = |&id| Row {
        id,
        codes: bytes(rng, codebooks, highest),
        bias: quarters(rng, 1)[0],
        factor: (rng.f32() < share_with_factor).then(|| quarters(rng, 1)[0]),
    };
    ids[..count].iter().map(row).collect()
}

/// No filter, an empty one, a sparse one, and one that ends before the highest ids.
fn filters(rng: &mut Rng, rows: usize) -> [Option<Vec<u64>>; 4] {
    let sparse = (0..=rows / 32).map(|_| rng.u64(..) & rng.u64(..)).collect();
    let short = vec![u64::MAX; rows / 64];
    [None, Some(Vec::new()), Some(sparse), Some(short)]
}

fn paired(codes: &[u8]) -> Vec<u8> {
    let join = |pair: &[u8]| pair[0] | pair.get(1).unwrap_or(&0) << 4;
    codes.chunks(2).map(join).collect()
}

/// Deals the rows into two lists, so that the second scan starts from the first one's threshold.
fn lists(backend: Backend, width: CodeWidth, codebooks: usize, rows: &[Row]) -> [Blocks; 2] {
    let (first, second) = rows.split_at(rows.len().min(200));
    [first, second].map(|rows| {
        let mut blocks = Blocks::new(backend, width, codebooks);
        for row in rows {
            let code = match width {
                CodeWidth::Nibble => paired(&row.codes),
                CodeWidth::Byte => row.codes.clone(),
            };
            blocks.push(row.id, &code, row.bias, row.factor);
        }
        blocks
    })
}

fn assert_nibble_scan(rng: &mut Rng, codebooks: usize, rows: &[Row], queries: &[Query<u8>]) {
    let filters = filters(rng, rows.len());
    for backend in Backend::available() {
        let lists = lists(backend, CodeWidth::Nibble, codebooks, rows);
        for admitted in filters.iter().map(Option::as_deref) {
            let mut reservoirs: Vec<_> = queries.iter().map(|q| Reservoir::new(q.depth)).collect();
            let pairs = queries.iter().zip(&mut reservoirs);
            let mut probes: Vec<_> = pairs.map(|(query, kept)| query.probe(kept)).collect();
            for list in &lists {
                let next = Some(&lists[1]);
                backend.scan_nibbles(
                    Scan {
                        next,
                        ..Scan::new(list, admitted)
                    },
                    &mut probes,
                );
            }
            for (query, reservoir) in queries.iter().zip(&mut reservoirs) {
                let case = (backend, rows.len(), codebooks, queries.len());
                assert_eq!(kept(reservoir), query.best(rows, 16, admitted), "{case:?}");
            }
        }
    }
}

#[test]
fn the_fast_scan_gives_each_of_1_to_9_probes_its_best_admitted_rows() {
    let mut rng = Rng::with_seed(1);
    for (case, count) in LENGTHS.chain([333, 700]).enumerate() {
        let codebooks = case % 23 + 1;
        let rows = random_rows(&mut rng, count, codebooks, 15);
        let query = |_| {
            let highest = [1, 63][rng.usize(..2)];
            let mut tables = bytes(&mut rng, codebooks * 16, highest);
            tables.resize(codebooks.next_multiple_of(NIBBLE_GROUP) * 16, 0);
            Query::random(&mut rng, tables)
        };
        let queries: Vec<_> = (0..=case % 9).map(query).collect();
        assert_nibble_scan(&mut rng, codebooks, &rows, &queries);
    }
}

#[test]
fn the_fast_scan_is_exact_when_groups_sum_to_255_and_all_to_65535() {
    let mut rng = Rng::with_seed(2);
    let codebooks = 257 * NIBBLE_GROUP;
    let mut rows = random_rows(&mut rng, 70, codebooks, 15);
    for row in &mut rows {
        row.factor = None;
        match rng.u8(..4) {
            0 => row.codes.fill(0),
            1 => {}
            _ => row.codes.fill(15),
        }
    }
    let queries = [[64, 64, 64, 63], [0, 255, 0, 0]].map(|highest: [u32; 4]| {
        let table = |highest| (0..16).map(move |code| (highest * code / 15) as u8);
        let group: Vec<u8> = highest.into_iter().flat_map(table).collect();
        Query {
            depth: rows.len(),
            ..Query::random(&mut rng, group.repeat(257))
        }
    });
    assert_nibble_scan(&mut rng, codebooks, &rows, &queries);
}

#[test]
fn the_scan_of_bare_codes_gives_each_of_1_to_9_probes_its_best_admitted_rows() {
    let mut rng = Rng::with_seed(5);
    for (case, count) in [0, 1, 15, 16, 17, 63, 64, 65, 200, 700, 1500]
        .into_iter()
        .enumerate()
    {
        let codebooks = [64, 3, 20][case % 3];
        let plain = |(row, id)| Row {
            id,
            bias: 0.0,
            factor: None,
            ..row
        };
        let rows: Vec<Row> = random_rows(&mut rng, count, codebooks, 15)
            .into_iter()
            .zip(0..)
            .map(plain)
            .collect();
        let query = |_| {
            let mut tables = bytes(&mut rng, codebooks * 16, 63);
            tables.resize(codebooks.next_multiple_of(NIBBLE_GROUP) * 16, 0);
            Query {
                step: 0.25,
                ..Query::random(&mut rng, tables)
            }
        };
        let queries: Vec<_> = (0..=case % 9).map(query).collect();
        let mut admitted = vec![0u64; count.div_ceil(64)];
        (0..count).for_each(|row| admitted[row / 64] |= u64::from(rng.u8(..4) > 0) << (row % 64));
        for backend in Backend::available() {
            let mut codes = BareCodes::new(backend, codebooks);
            rows.iter()
                .for_each(|row| codes.write(row.id as usize, &paired(&row.codes)));
            let mut reservoirs: Vec<_> = queries.iter().map(|q| Reservoir::new(q.depth)).collect();
            let pairs = queries.iter().zip(&mut reservoirs);
            let mut probes: Vec<_> = pairs.map(|(query, kept)| query.probe(kept)).collect();
            let middle = codes.rows().min(64);
            for part in [middle..codes.rows(), 0..middle] {
                backend.scan_bare(&codes, part, &admitted, &mut probes);
            }
            for (query, reservoir) in queries.iter().zip(&mut reservoirs) {
                assert_eq!(
                    kept(reservoir),
                    query.best(&rows, 16, Some(&admitted)),
                    "{backend:?} {count}"
                );
            }
        }
    }
}

#[test]
fn the_classic_scan_finds_the_best_admitted_rows_with_16_to_256_entries() {
    let mut rng = Rng::with_seed(3);
    for (case, count) in LENGTHS.chain([333, 700]).enumerate() {
        let (codebooks, size) = (case % 11 + 1, [16, 32, 64, 100, 128, 256][case % 6]);
        let rows = random_rows(&mut rng, count, codebooks, (size - 1) as u8);
        let tables = quarters(&mut rng, codebooks * size);
        let query = Query::random(&mut rng, tables);
        for admitted in filters(&mut rng, count).iter().map(Option::as_deref) {
            let expected = query.best(&rows, size, admitted);
            for backend in Backend::available() {
                let mut reservoir = Reservoir::new(query.depth);
                for list in lists(backend, CodeWidth::Byte, codebooks, &rows) {
                    backend
                        .scan_bytes(Scan::new(&list, admitted), &mut query.probe(&mut reservoir));
                }
                let case = (backend, count, codebooks, size);
                assert_eq!(kept(&mut reservoir), expected, "{case:?}");
            }
        }
    }
}

#[test]
fn an_infinite_score_in_the_reservoir_never_lets_padding_in() {
    let mut rng = Rng::with_seed(4);
    let rows = random_rows(&mut rng, 3, 4, 15);
    let query = Query {
        depth: 3,
        ..Query::random(&mut rng, vec![1; 64])
    };
    for backend in Backend::available() {
        let mut reservoir = Reservoir::new(query.depth);
        for id in 100..200 {
            reservoir.push(f32::INFINITY, id);
            reservoir.tighten();
        }
        let [list, _] = lists(backend, CodeWidth::Nibble, 4, &rows);
        backend.scan_nibbles(Scan::new(&list, None), &mut [query.probe(&mut reservoir)]);
        assert_eq!(kept(&mut reservoir), query.best(&rows, 16, None));
    }
}

type Kernel<'a> = &'a dyn Fn(Scan, &mut Reservoir);

/// With 4-bit and with byte codes, `scan` of each list must leave the best of the `offered` rows.
fn assert_both_scans(
    rng: &mut Rng,
    rows: &[Row],
    codebooks: usize,
    offered: Option<&[u64]>,
    scan: impl Fn(&Blocks, &mut Reservoir, Kernel),
) {
    let mut tables = bytes(rng, codebooks * 16, 63);
    tables.resize(codebooks.next_multiple_of(NIBBLE_GROUP) * 16, 0);
    let fast = Query::random(rng, tables);
    let tables = quarters(rng, codebooks * 16);
    let classic = Query::random(rng, tables);
    for backend in Backend::available() {
        let found = |width, depth, kernel: Kernel| {
            let mut reservoir = Reservoir::new(depth);
            for list in lists(backend, width, codebooks, rows) {
                scan(&list, &mut reservoir, kernel);
            }
            kept(&mut reservoir)
        };
        let case = (backend, rows.len(), codebooks);
        let by_nibbles = found(CodeWidth::Nibble, fast.depth, &|scan, reservoir| {
            backend.scan_nibbles(scan, &mut [fast.probe(reservoir)])
        });
        assert_eq!(by_nibbles, fast.best(rows, 16, offered), "{case:?}");
        let by_bytes = found(CodeWidth::Byte, classic.depth, &|scan, reservoir| {
            backend.scan_bytes(scan, &mut classic.probe(reservoir))
        });
        assert_eq!(by_bytes, classic.best(rows, 16, offered), "{case:?}");
    }
}

#[test]
fn rows_that_are_gathered_and_then_tested_leave_the_best_that_pass() {
    let mut rng = Rng::with_seed(6);
    for (case, count) in LENGTHS.chain(200..260).chain([333, 700]).enumerate() {
        let codebooks = case % 9 + 1;
        let rows = random_rows(&mut rng, count, codebooks, 15);
        let mut random_bits = || Vec::from_iter((0..=count / 32).map(|_| rng.u64(..)));
        let passing = random_bits();
        let admitted = (case % 3 > 0).then(random_bits);
        let mut offered = passing.clone();
        for (word, admitted) in offered.iter_mut().zip(admitted.iter().flatten()) {
            *word &= admitted;
        }
        let scan = |list: &Blocks, reservoir: &mut Reservoir, kernel: Kernel| {
            let mut untested = Reservoir::default();
            untested.gather_for(reservoir);
            kernel(Scan::new(list, admitted.as_deref()), &mut untested);
            let threshold = f64::from(reservoir.threshold());
            assert!(kept(&mut untested).iter().all(|row| row.0 <= threshold));
            let (scores, ids) = untested.entries();
            let passes = |id| is_admitted(&passing, id);
            nearlist_simd::for_each_wanted(ids, drop, passes, |at| {
                reservoir.push(scores[at], ids[at])
            });
            reservoir.tighten();
        };
        assert_both_scans(&mut rng, &rows, codebooks, Some(&offered), scan);
    }
}

#[test]
fn a_list_that_is_read_in_place_scans_to_the_same_rows() {
    let mut rng = Rng::with_seed(7);
    for (case, count) in LENGTHS.chain([333]).enumerate() {
        let codebooks = case % 9 + 1;
        let rows = random_rows(&mut rng, count, codebooks, 15);
        assert_both_scans(
            &mut rng,
            &rows,
            codebooks,
            None,
            |list, reservoir, kernel| kernel(Scan::new(&shared_copy(list), None), reservoir),
        );
    }
}

#[test]
fn a_margin_keeps_the_rows_close_to_a_rank_within_the_least_and_the_most() {
    let mut rng = Rng::with_seed(11);
    for case in 0..300 {
        let count = rng.usize(1..1500);
        // Few distinct scores make ties, which counting cannot part.
        let distinct = [5, 100, 100_000][case % 3];
        let mut score = || rng.u32(..distinct) as f32 * 8.0 / distinct as f32 - 1.0;
        let scores = Vec::from_iter((0..count).map(|_| score()));
        let margin = Margin {
            rank: rng.usize(1..=20),
            relative: rng.f32(),
            absolute: rng.f32() / 2.0,
        };
        let least = margin.rank + rng.usize(..20);
        let most = least + rng.usize(..200);

        let mut expected = Vec::from_iter(0..count as u32);
        expected.sort_by(|&a, &b| scores[a as usize].total_cmp(&scores[b as usize]));
        let ranked = scores[expected[margin.rank.min(count) - 1] as usize];
        let bound = ranked + margin.relative * ranked.max(0.0) + margin.absolute;
        let within = scores.iter().filter(|&&score| score <= bound).count();
        expected.truncate(within.clamp(least, most));

        for backend in Backend::available() {
            let mut list = Blocks::new(backend, CodeWidth::Nibble, 4);
            for (id, &score) in (0..).zip(&scores) {
                list.push(id, &[0, 0], score, None);
            }
            let mut reservoir = Reservoir::new(Depth {
                least,
                most,
                margin: Some(margin),
            });
            let probe = Probe {
                table: &[0; 64],
                base: 0.0,
                step: 1.0,
                reservoir: &mut reservoir,
            };
            backend.scan_nibbles(Scan::new(&list, None), &mut [probe]);
            let ids = Vec::from_iter(kept(&mut reservoir).iter().map(|&(_, id)| id));
            assert_eq!(ids, expected, "{backend:?}, case {case}");
        }
    }
}
