//! Every value here is a small multiple of 1/8, so that scores are exact in any order of summing,
//! tie often, and must equal the scalar kernel's bit for bit.

use crate::data::{device, done, resident};
use fastrand::Rng;
use nearlist_cuda::{ListVisit, QueryScan, ResidentLists, Tables, MOST_DEPTH};
use nearlist_simd::{Backend, Blocks, CodeWidth, Probe, Reservoir, Scan};
use std::ops::Range;

const CPU: Backend = Backend::SCALAR;

fn eighths(random: &mut Rng, count: usize) -> Vec<f32> {
    (0..count)
        .map(|_| f32::from(random.i8(-8..8)) / 8.0)
        .collect()
}

#[derive(Clone, Copy, Default)]
struct Design {
    codebooks: usize,
    bits: usize,
    has_factors: bool,
    is_additive: bool,
    has_local_tables: bool,
}

fn plain(codebooks: usize, bits: usize) -> Design {
    Design {
        codebooks,
        bits,
        ..Design::default()
    }
}

struct Fixture {
    design: Design,
    random: Rng,
    dimension: usize,
    coordinates: Vec<Range<usize>>,
    columns: Vec<f32>,
    centroids: Vec<f32>,
    /// As an index holds them, and with a byte for each code, for the scalar scan with float tables.
    lists: Vec<Blocks>,
    byte_lists: Vec<Blocks>,
    rows: u32,
}

impl Fixture {
    fn new(design: Design, sizes: &[usize]) -> Self {
        let (mut random, codebooks) = (Rng::with_seed(design.codebooks as u64), design.codebooks);
        let dimension = codebooks + codebooks / 2;
        let covered = |at: usize| match design.is_additive {
            true => 0..dimension,
            false => at * dimension / codebooks..(at + 1) * dimension / codebooks,
        };
        let coordinates = Vec::from_iter((0..codebooks).map(covered));
        let columns: usize = coordinates.iter().map(Range::len).sum();
        let width = if design.bits == 4 {
            CodeWidth::Nibble
        } else {
            CodeWidth::Byte
        };
        let empty = |backend, width| vec![Blocks::new(backend, width, codebooks); sizes.len()];
        let mut fixture = Self {
            design,
            dimension,
            coordinates,
            columns: eighths(&mut random, columns << design.bits),
            centroids: eighths(&mut random, sizes.len() * dimension),
            lists: empty(Backend::fastest(), width),
            byte_lists: empty(CPU, CodeWidth::Byte),
            rows: 0,
            random,
        };
        fixture.append(sizes);
        fixture
    }

    fn append(&mut self, sizes: &[usize]) {
        let Design {
            codebooks, bits, ..
        } = self.design;
        for (list, &size) in sizes.iter().enumerate() {
            for _ in 0..size {
                // One more than there are codebooks: a norm code may share the last byte.
                let code = (0..=codebooks).map(|_| self.random.usize(..1 << bits) as u8);
                let (code, terms) = (Vec::from_iter(code), eighths(&mut self.random, 2));
                let packed = match bits {
                    4 => Vec::from_iter(code.chunks_exact(2).map(|pair| pair[0] | pair[1] << 4)),
                    _ => code[..codebooks].to_vec(),
                };
                let factor = self.design.has_factors.then_some(terms[1] + 1.5);
                self.lists[list].push(self.rows, &packed, terms[0], factor);
                self.byte_lists[list].push(self.rows, &code[..codebooks], terms[0], factor);
                self.rows += 1;
            }
        }
    }

    fn upload(&self) -> ResidentLists {
        let Design {
            codebooks,
            bits,
            has_factors,
            ..
        } = self.design;
        done(ResidentLists::new(
            device(),
            &self.lists,
            (codebooks, bits),
            has_factors,
        ))
    }

    fn table(&self, query: &[f32], list: usize) -> Vec<f32> {
        let (size, mut query) = (1 << self.design.bits, query.to_vec());
        if self.design.has_local_tables {
            let pairs = query
                .iter_mut()
                .zip(&self.centroids[list * self.dimension..]);
            pairs.for_each(|(value, centre)| *value -= centre);
        }
        let (mut table, mut rest) = (vec![0.0; self.design.codebooks * size], &self.columns[..]);
        for (range, out) in self.coordinates.iter().zip(table.chunks_exact_mut(size)) {
            let own = rest.split_off(..range.len() * size).unwrap();
            CPU.build_tables(&query[range.clone()], own, &[0, range.len()], out);
        }
        table
    }

    fn on_cpu(&self, scan: &QueryScan, admitted: Option<&[u64]>) -> Vec<u64> {
        let (mut reservoir, mut keys) = (Reservoir::new(scan.depth), Vec::new());
        for &ListVisit { list, base } in &scan.visits {
            let mut probe = Probe {
                table: &self.table(scan.query, list as usize),
                base,
                step: 1.0,
                reservoir: &mut reservoir,
            };
            CPU.scan_bytes(
                Scan::new(&self.byte_lists[list as usize], admitted),
                &mut probe,
            );
        }
        reservoir.finish(&mut keys);
        keys.sort_unstable();
        keys
    }

    /// Has a query for each depth visit every list, from another one on. Gives how many each found.
    #[track_caller]
    fn check(
        &mut self,
        on: &ResidentLists,
        admitted: Option<&[u64]>,
        depths: &[usize],
    ) -> Vec<usize> {
        let (queries, lists) = (
            eighths(&mut self.random, depths.len() * self.dimension),
            self.lists.len(),
        );
        let bases = eighths(&mut self.random, lists);
        let visit = |at: usize| ListVisit {
            list: (at % lists) as u32,
            base: bases[at % lists],
        };
        let scan = |(at, query)| QueryScan {
            query,
            visits: (at..at + lists).map(visit).collect(),
            depth: depths[at],
        };
        let scans = Vec::from_iter(queries.chunks_exact(self.dimension).enumerate().map(scan));
        let centroids = resident(&self.centroids, self.dimension);
        let tables = Tables {
            dimension: self.dimension,
            coordinates: &self.coordinates,
            columns: &self.columns,
            centroids: self.design.has_local_tables.then_some(&centroids),
        };
        let mut found = done(on.scan(&tables, (admitted, self.rows), &scans));
        for (keys, scan) in found.iter_mut().zip(&scans) {
            keys.sort_unstable();
            assert_eq!(*keys, self.on_cpu(scan, admitted));
        }
        found.iter().map(Vec::len).collect()
    }
}

#[track_caller]
fn check(design: Design, sizes: &[usize], depths: &[usize]) {
    let mut fixture = Fixture::new(design, sizes);
    let counts = fixture.check(&fixture.upload(), None, depths);
    let rows = sizes.iter().sum();
    assert_eq!(
        counts,
        Vec::from_iter(depths.iter().map(|&depth| depth.min(rows)))
    );
}

#[test]
fn codes_of_every_width_score_as_on_the_cpu() {
    for (codebooks, bits) in [(1, 4), (8, 4), (21, 4), (3, 5), (4, 6), (5, 7), (9, 8)] {
        check(plain(codebooks, bits), &[33, 0, 1, 32, 31], &[10, 200]);
    }
}

#[test]
fn norm_explicit_and_additive_codes_score_as_on_the_cpu() {
    for (bits, is_additive) in [(4, false), (4, true), (8, true)] {
        let design = Design {
            has_factors: true,
            is_additive,
            ..plain(5, bits)
        };
        check(design, &[70, 45], &[1, 7, 40, 115, 200]);
    }
}

#[test]
fn a_table_larger_than_shared_memory_is_taken_in_tiles() {
    check(plain(99, 8), &[500, 100], &[25, 600, 1]);
}

#[test]
fn lists_may_have_tables_of_their_own_which_outgrow_a_small_device() {
    let design = Design {
        has_local_tables: true,
        ..plain(16, 8)
    };
    check(design, &[12; 21], &[30, 5]);
}

#[test]
fn a_long_scan_is_shared_among_blocks_and_merged_at_any_depth() {
    check(plain(6, 4), &[100, 9000, 700], &[1, 300, MOST_DEPTH]);
}

#[test]
fn rows_that_come_ever_better_do_not_overflow_the_selection() {
    let mut fixture = Fixture::new(plain(1, 8), &[0]);
    for row in 0..3000 {
        fixture.byte_lists[0].push(row, &[0], -(row as f32), None);
    }
    (fixture.lists, fixture.rows) = (fixture.byte_lists.clone(), 3000);
    let counts = fixture.check(&fixture.upload(), None, &[MOST_DEPTH, 769]);
    assert_eq!(counts, [MOST_DEPTH, 769]);
}

#[test]
fn only_admitted_rows_are_found_and_none_past_the_end_of_the_mask() {
    let mut fixture = Fixture::new(plain(4, 4), &[300, 500]);
    let on = fixture.upload();
    let sparse = [1 << 63 | 1, 0, 0, 0, 0, 1 << 17];
    assert_eq!(fixture.check(&on, Some(&sparse), &[2, 10]), [2, 3]);
    assert_eq!(fixture.check(&on, Some(&[]), &[10]), [0]);
    let half = Vec::from_iter((0..13).map(|_| fixture.random.u64(..)));
    assert_eq!(fixture.check(&on, Some(&half), &[50]), [50]);
}

#[test]
fn resident_lists_follow_writes_until_their_room_runs_out() {
    let mut fixture = Fixture::new(
        Design {
            has_factors: true,
            ..plain(7, 4)
        },
        &[600, 0, 20],
    );
    let mut on = fixture.upload();
    // Into a last page, on to a new page, and then two lists have to move.
    for sizes in [[1, 0, 12], [40, 0, 0], [0, 5, 30]] {
        fixture.append(&sizes);
        on = done(on.caught_up(&fixture.lists));
        assert_eq!(
            fixture.check(&on, None, &[MOST_DEPTH]),
            [fixture.rows as usize]
        );
    }
    fixture.append(&[200, 0, 0]);
    assert!(on.caught_up(&fixture.lists).is_none());
    assert_eq!(device().status().fallbacks, 0);
}
