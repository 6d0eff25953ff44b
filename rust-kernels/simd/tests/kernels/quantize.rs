use crate::oracle::{assert_sums, Sum};
use crate::random::floats;
use fastrand::Rng;
use nearlist_simd::{Backend, NIBBLE_GROUP};

/// Checks all that a scan relies on, and gives the highest sums of one group and of all tables.
fn assert_quantized(tables: &[f32]) -> (u32, u32) {
    let quantize = |backend: Backend| {
        let mut bytes = vec![255; tables.len()];
        let scale = backend.quantize_tables(&mut tables.to_vec(), &mut bytes);
        (bytes, scale.step, scale.floor)
    };
    let (bytes, step, _) = quantize(Backend::SCALAR);
    let case = format!("{} tables", tables.len() / 16);
    let (mut minima, mut maxima) = (Vec::new(), Vec::new());
    for (table, bytes) in tables.chunks(16).zip(bytes.chunks(16)) {
        let lowest = f64::from(table.iter().copied().reduce(f32::min).unwrap());
        for (&entry, &byte) in table.iter().zip(bytes) {
            let exact = (f64::from(entry) - lowest) / f64::from(step);
            assert!((f64::from(byte) - exact).abs() < 0.501, "{case}");
        }
        minima.push(lowest);
        maxima.push(u32::from(*bytes.iter().max().unwrap()));
    }
    assert_sums(&case, &[Sum::of(minima)], |backend| {
        let (own_bytes, own_step, floor) = quantize(backend);
        assert!(
            own_bytes == bytes && own_step == step,
            "{backend:?}, {case}"
        );
        vec![floor]
    });
    let groups = maxima.chunks(NIBBLE_GROUP).map(|group| group.iter().sum());
    let (group, total) = (groups.max().unwrap(), maxima.iter().sum());
    assert!(group <= 255, "{case}: a group sums to {group}");
    assert!(total <= 65_535, "{case}: all sum to {total}");
    (group, total)
}

#[test]
fn up_to_4096_tables_round_to_the_nearest_step_and_use_the_range_without_overflow() {
    let mut rng = Rng::with_seed(1);
    for count in (4..=64).step_by(4).chain([256, 1024, 1028, 2048, 4096]) {
        for magnitude in [1e-12, 1.0, 1e12] {
            let mut tables = floats(&mut rng, count * 16);
            for table in tables.chunks_mut(16) {
                let (shift, spread) = (rng.f32() * 10.0 - 5.0, 1.0 + rng.f32() / 4.0);
                for entry in table {
                    *entry = (*entry * spread + shift) * magnitude;
                }
            }
            let (group, total) = assert_quantized(&tables);
            assert!(group >= 248 || total >= 62_000, "{count} tables are coarse");
        }
    }
}

fn tables_with_ranges(ranges: &[f32]) -> Vec<f32> {
    let mut tables = vec![0.0; ranges.len() * 16];
    for (at, &range) in ranges.iter().enumerate() {
        tables[at * 16 + at % 16] = range;
    }
    tables
}

#[test]
fn a_group_fits_a_byte_when_all_its_tables_round_up() {
    for last in 0..64 {
        let ranges = [63.51, 63.51, 63.51, 58.0 + last as f32 / 8.0];
        assert_quantized(&tables_with_ranges(&ranges));
    }
}

/// Equal tables all round the same way, and some of these counts put them just past a half.
#[test]
fn the_total_fits_16_bits_when_all_tables_round_up() {
    for count in [
        1028, 1032, 1040, 1048, 2000, 2016, 3712, 3824, 3936, 4064, 4096,
    ] {
        assert_quantized(&tables_with_ranges(&vec![1.0; count]));
    }
}

#[test]
fn one_wide_table_among_flat_ones_gets_nearly_a_whole_byte() {
    let (group, _) = assert_quantized(&tables_with_ranges(&[0.0, 0.0, 1e9, 0.0]));
    assert!(group >= 250);
}

#[test]
fn flat_tables_round_to_zeros() {
    assert_eq!(assert_quantized(&[-2.5; 128]), (0, 0));
}
