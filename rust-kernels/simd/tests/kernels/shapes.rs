//! The kernels read through raw pointers, so a wrong shape must be stopped before it reaches one.

use nearlist_simd::CodeWidth::{Byte, Nibble};
use nearlist_simd::{
    Backend, Blocks, BytePanel, CodeWidth, Comparison, FloatPanel, Probe, Reservoir, Row, Scan,
};
use std::panic::{catch_unwind, AssertUnwindSafe};

/// `call` must accept the first shape, which shows that the others panic for their shape alone.
#[track_caller]
fn assert_only_first_runs<Shape: Copy, Output>(
    shapes: &[Shape],
    call: impl Fn(Backend, Shape) -> Output,
) {
    for backend in Backend::available() {
        for (at, &shape) in shapes.iter().enumerate() {
            let ran = catch_unwind(AssertUnwindSafe(|| call(backend, shape))).is_ok();
            assert_eq!(ran, at == 0, "{backend:?}, shape {at}");
        }
    }
}

fn ones(count: usize) -> Vec<f32> {
    vec![1.0; count]
}

#[test]
fn comparing_vectors_of_different_lengths_panics() {
    for row in [Row::F32(&[0.0; 64]), Row::F16(&[0; 64]), Row::I8(&[0; 64])] {
        assert_only_first_runs(&[64, 63, 65, 128], |backend, length| {
            backend.compare(Comparison::InnerProduct, &ones(length), row, 1.0)
        });
    }
}

#[test]
fn a_panel_refuses_a_wrong_row_or_too_little_room() {
    let shapes = [(4, 0), (3, 0), (5, 0), (4, 1)];
    assert_only_first_runs(&shapes, |backend, (length, missing)| {
        let panel = FloatPanel::new(backend, &ones(8), 1.0, &ones(2));
        let mut out = ones(2 * panel.width() - missing);
        panel.multiply(&[&ones(4), &ones(length)], &mut out);
    });
    assert_only_first_runs(&shapes, |backend, (length, missing)| {
        let panel = BytePanel::new(backend, &[1; 6], &ones(2), &ones(2));
        let mut out = ones(2 * panel.width() - missing);
        panel.multiply(&[(&[1; 4], 1.0), (&vec![1; length], 1.0)], &mut out);
    });
}

#[test]
fn rounding_a_row_refuses_wrong_weights_or_too_little_room() {
    assert_only_first_runs(&[(8, 8), (7, 8), (9, 9), (8, 7)], |backend, shape| {
        backend.round_row(&ones(8), &ones(shape.0), 100.0, &mut vec![0; shape.1])
    });
}

#[test]
fn encoding_refuses_too_few_coordinates_or_too_many_codewords() {
    assert_only_first_runs(&[(64, 256), (63, 256), (64, 257)], |backend, shape| {
        backend.nearest_codewords(&ones(shape.0), &ones(shape.1), &mut [0; 64])
    });
}

#[test]
fn building_tables_refuses_wrong_sizes_or_bounds_past_the_query() {
    let shapes: [(usize, &[usize], usize); 6] = [
        (16, &[0, 2, 4], 32),
        (16, &[0, 2, 4], 31),
        (16, &[0, 2, 5], 32),
        (16, &[0, 5, 4], 32),
        (16, &[], 32),
        (24, &[0, 2, 4], 48),
    ];
    assert_only_first_runs(&shapes, |backend, (size, bounds, room)| {
        backend.build_tables(&ones(4), &ones(4 * size), bounds, &mut ones(room))
    });
}

#[test]
fn quantizing_refuses_part_of_a_group_or_too_little_room() {
    assert_only_first_runs(&[(128, 128), (128, 64), (48, 48)], |backend, shape| {
        backend.quantize_tables(&mut ones(shape.0), &mut vec![0; shape.1])
    });
}

#[test]
fn a_list_refuses_a_code_that_is_too_long() {
    assert_only_first_runs(&[(Byte, 4), (Byte, 5), (Nibble, 3)], |backend, shape| {
        Blocks::new(backend, shape.0, 4).push(0, &vec![0; shape.1], 0.0, None)
    });
}

/// One row of two bytes.
fn list(backend: Backend, width: CodeWidth, code: u8) -> Blocks {
    let mut blocks = Blocks::new(backend, width, 2);
    blocks.push(0, &[0, code], 0.0, None);
    blocks
}

fn probe<'a, Entry>(table: &'a [Entry], reservoir: &'a mut Reservoir) -> Probe<'a, Entry> {
    Probe {
        table,
        base: 0.0,
        step: 1.0,
        reservoir,
    }
}

fn scan_nibbles(backend: Backend, blocks: &Blocks, entries: usize) {
    let (table, mut a, mut b) = (vec![0; entries], Reservoir::new(1), Reservoir::new(1));
    let mut probes = [probe(&[0; 64], &mut a), probe(&table, &mut b)];
    backend.scan_nibbles(Scan::new(blocks, None), &mut probes);
}

fn scan_bytes(backend: Backend, blocks: &Blocks, entries: usize) {
    let (table, mut reservoir) = (ones(entries), Reservoir::new(1));
    backend.scan_bytes(Scan::new(blocks, None), &mut probe(&table, &mut reservoir));
}

#[test]
fn the_fast_scan_refuses_byte_codes_or_a_wrong_table_in_any_probe() {
    let shapes = [(Nibble, 64), (Nibble, 63), (Nibble, 128), (Byte, 64)];
    assert_only_first_runs(&shapes, |backend, (width, entries)| {
        scan_nibbles(backend, &list(backend, width, 0), entries)
    });
}

#[test]
fn the_classic_scan_refuses_nibbles_or_a_code_past_its_table_even_in_a_subset() {
    let shapes = [
        (Byte, 15, 32),
        (Byte, 16, 32),
        (Byte, 15, 31),
        (Nibble, 0, 32),
    ];
    assert_only_first_runs(&shapes, |backend, (width, code, entries)| {
        scan_bytes(backend, &list(backend, width, code), entries)
    });
    assert_only_first_runs(&shapes, |backend, (width, code, entries)| {
        scan_bytes(backend, &list(backend, width, code).subset(&[1]), entries)
    });
}

#[test]
fn a_scan_refuses_a_list_laid_out_for_another_register_width() {
    for backend in Backend::available() {
        for other in Backend::available() {
            let fits = backend.block_rows() == other.block_rows();
            let nibbles = catch_unwind(|| scan_nibbles(backend, &list(other, Nibble, 0), 64));
            let bytes = catch_unwind(|| scan_bytes(backend, &list(other, Byte, 0), 32));
            assert_eq!((nibbles.is_ok(), bytes.is_ok()), (fits, fits));
        }
    }
}
