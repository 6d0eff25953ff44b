use crate::oracle::is_admitted;
use crate::random::{bytes, LENGTHS};
use fastrand::Rng;
use nearlist_simd::{has_bit, Backend, Blocks, CodeWidth};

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
