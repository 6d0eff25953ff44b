use crate::oracle::is_admitted;
use crate::random::{bytes, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{has_bit, Backend, Blocks, CodeWidth, Probe, Reservoir, Scan, SharedBytes};
use std::ops::Range;
use std::sync::Arc;

/// An id, a code, a bias and a factor.
type Row = (u32, Vec<u8>, f32, f32);

fn read_rows(blocks: &Blocks, code_length: usize) -> Vec<Row> {
    let read = |row| {
        let mut code = vec![0; code_length];
        blocks.read_code(row, &mut code);
        let factor = blocks.factor(row).unwrap_or(1.0);
        (blocks.id(row), code, blocks.bias(row), factor)
    };
    (0..blocks.len()).map(read).collect()
}

fn for_each_list(check: impl Fn(&mut Rng, Blocks, Vec<Row>, usize)) {
    let mut rng = Rng::with_seed(1);
    for backend in Backend::available() {
        for (width, codes_in_byte) in [(CodeWidth::Nibble, 2), (CodeWidth::Byte, 1)] {
            for count in LENGTHS.chain([1000]) {
                let (codebooks, first_factor) = (rng.usize(1..14), rng.usize(..=2 * count));
                let length = codebooks.div_ceil(codes_in_byte);
                let mut blocks = Blocks::new(backend, width, codebooks);
                let mut rows = Vec::new();
                for row in 0..count {
                    if rng.u8(..50) == 0 {
                        blocks.reserve(rng.usize(..100));
                    }
                    let (id, code) = (rng.u32(..300), bytes(&mut rng, length, 255));
                    let bias = rng.f32();
                    let factor = (row >= first_factor && rng.bool()).then(|| rng.f32());
                    blocks.push(id, &code, bias, factor);
                    rows.push((id, code, bias, factor.unwrap_or(1.0)));
                }
                check(&mut rng, blocks, rows, length);
            }
        }
    }
}

#[test]
fn rows_read_back_as_they_were_pushed() {
    for_each_list(|_, blocks, rows, length| {
        assert_eq!(blocks.is_empty(), rows.is_empty());
        assert_eq!(read_rows(&blocks, length), rows);
    });
}

#[test]
fn a_subset_holds_just_the_admitted_rows_in_order_and_can_grow() {
    for_each_list(|rng, blocks, mut rows, length| {
        let admitted: Vec<u64> = (0..rng.usize(..6)).map(|_| rng.u64(..)).collect();
        let mut subset = blocks.subset(&admitted);
        subset.push(7, &vec![9; length], 0.5, None);
        rows.retain(|row| is_admitted(&admitted, row.0));
        rows.push((7, vec![9; length], 0.5, 1.0));
        assert_eq!(read_rows(&subset, length), rows);
    });
}

#[test]
fn a_growing_list_takes_little_more_memory_than_its_rows() {
    let mut blocks = Blocks::new(Backend::fastest(), CodeWidth::Nibble, 32);
    for id in 0..5000 {
        blocks.push(id, &[0; 16], 0.0, Some(2.0));
        let needed = blocks.len() * (16 + 3 * 4);
        assert!((needed..needed * 9 / 8 + 4096).contains(&blocks.memory_bytes()));
    }
}

#[test]
fn bits_past_the_end_of_a_bitmap_are_clear() {
    let positions = (0..200).chain([u32::MAX]);
    let set = positions.filter(|&at| has_bit(&[1 | 1 << 63, 2], at));
    assert_eq!(set.collect::<Vec<_>>(), [0, 63, 65]);
}

/// Lays codes and factors end to end from the start of a cache line, as a mapped file has them.
fn laid_out([codes, factors]: [&[u8]; 2]) -> (SharedBytes, [Range<usize>; 2]) {
    let mut bytes = Vec::<u8>::with_capacity(64 + codes.len() + factors.len());
    let start = bytes.as_ptr().align_offset(64);
    bytes.resize(start, 0);
    bytes.extend(codes);
    let middle = bytes.len();
    bytes.extend(factors);
    let end = bytes.len();
    (Arc::new(bytes), [start..middle, middle..end])
}

/// It alone keeps its bytes alive.
pub fn shared_copy(blocks: &Blocks) -> Blocks {
    let (owner, ranges) = laid_out(blocks.stored());
    let shared = blocks.emptied().shared(&owner, ranges, blocks.len());
    shared.unwrap()
}

#[test]
fn a_list_that_is_read_in_place_has_the_same_rows_and_copies_them_only_to_grow() {
    for_each_list(|_, blocks, rows, length| {
        let shared = shared_copy(&blocks);
        assert_eq!(shared.memory_bytes(), size_of::<Blocks>());
        let mut grown = shared.clone();
        grown.push(7, &vec![9; length], 0.5, Some(2.0));
        assert_eq!(read_rows(&shared, length), rows);
        drop(shared);
        let added = (7, vec![9; length], 0.5, 2.0);
        assert_eq!(read_rows(&grown, length), [rows, vec![added]].concat());
    });
}

#[test]
fn bytes_that_cannot_be_a_list_of_so_many_rows_are_not_read_in_place() {
    for_each_list(|_, blocks, rows, _| {
        let count = rows.len();
        if count == 0 {
            return;
        }
        let (owner, [codes, factors]) = laid_out(blocks.stored());
        let Range { start, end } = codes;
        let beyond = factors.end.next_multiple_of(64) + 64;
        for (fault, codes, factors, count) in [
            ("unaligned", start + 1..end + 1, end..end, count),
            ("cut short", start..end - 64, end..end, count),
            ("part of a line", start..end - 1, end..end, count),
            ("outside", beyond..beyond + end - start, end..end, count),
            ("backwards", end..start, end..end, count),
            ("one factor", start..end, start..start + 4, count),
            ("a row as padding", start..end, factors.clone(), count - 1),
            ("more rows", start..end, end..end, count + 128),
        ] {
            let shared = blocks.shared(&owner, [codes, factors], count);
            // The smallest blocks are shorter than a line, so one fewer can take as many lines.
            let may_fit = fault == "a row as padding" && count % blocks.block_rows() == 1;
            assert!(shared.is_none() || may_fit, "{fault}, {count} rows");
        }
    });
}

#[test]
fn a_code_that_is_read_in_place_cannot_reach_past_its_table() {
    for backend in Backend::available() {
        let mut blocks = Blocks::new(backend, CodeWidth::Byte, 2);
        blocks.push(0, &[1, 2], 0.0, None);
        // The second byte belongs to a row of padding, which a scan looks up like any other.
        for at in [0, 1] {
            let mut codes = blocks.stored()[0].to_vec();
            codes[at] = 32;
            let (owner, ranges) = laid_out([&codes, &[]]);
            let shared = blocks.shared(&owner, ranges, 1).unwrap();
            let scan = std::panic::AssertUnwindSafe(|| {
                let mut probe = Probe {
                    table: &[0.0; 64],
                    base: 0.0,
                    step: 1.0,
                    reservoir: &mut Reservoir::new(1),
                };
                backend.scan_bytes(Scan::new(&shared, None), &mut probe);
            });
            assert!(std::panic::catch_unwind(scan).is_err(), "{backend:?}");
        }
    }
}
