//! Stored bytes read back as they were written, and damaged ones never panic.

use crate::data::{fuzz_rounds, gaussian, of_varied_length, DIMENSION};
use crate::models::{options, slots, space, table_of, trained, DENSE, QUANTIZERS};
use nearlist_index::chunk::{pack_codes, read_runs, unpack_codes, write_run, STRAY_LIST};
use nearlist_index::filter::Filter;
use nearlist_index::learned::LearnedValues;
use nearlist_index::model::{Encoded, Model, ModelValues, TrainingOptions};
use nearlist_index::online::{Budget, Cells, Epoch, OnlineState, Tally};
use nearlist_index::page::{self, Records, Rows};
use nearlist_index::segment::{Id, NewRows};
use nearlist_index::table::Table;
use nearlist_index::{Error, Metric, Progress, Result};
use std::sync::Arc;

/// `read` must refuse every part of one record, and some of its copies with a garbled byte. It must
/// panic on none, nor on copies with random stretches replaced.
#[track_caller]
fn assert_refuses_damage(bytes: &[u8], mut read: impl FnMut(&[u8]) -> Result<()>) {
    assert_eq!(read(bytes), Ok(()));
    for end in 1..bytes.len() {
        assert!(
            matches!(read(&bytes[..end]), Err(Error::Corrupt(_))),
            "cut at {end}"
        );
    }
    let mut refused = 0;
    for at in 0..bytes.len() {
        for flipped in [0x01, 0xff] {
            let mut garbled = bytes.to_vec();
            garbled[at] ^= flipped;
            refused += usize::from(read(&garbled).is_err());
        }
    }
    assert!(refused > 0);
    let mut random = fastrand::Rng::with_seed(bytes.len() as u64);
    for _ in 0..300 * fuzz_rounds() {
        let mut garbled = bytes.to_vec();
        for _ in 0..random.usize(1..4) {
            let start = random.usize(..=garbled.len());
            let end = garbled.len().min(start + random.usize(..5));
            garbled.splice(start..end, (0..random.usize(..5)).map(|_| random.u8(..)));
        }
        let _ = read(&garbled);
    }
}

#[test]
fn codes_pack_lowest_bit_first_into_the_fewest_bytes() {
    let mut random = fastrand::Rng::with_seed(1);
    for bits in 4..=8 {
        for count in 1..=25 {
            let codes: Vec<u8> = (0..count).map(|_| random.u8(..) >> (8 - bits)).collect();
            let (mut packed, mut unpacked) = (Vec::new(), vec![0; count]);
            pack_codes(&codes, bits, &mut packed);
            let mut due = vec![0; (count * bits).div_ceil(8)];
            for bit in 0..count * bits {
                due[bit / 8] |= (codes[bit / bits] >> (bit % bits) & 1) << (bit % 8);
            }
            assert_eq!(packed, due, "{count} codes of {bits} bits");
            unpack_codes(&packed, bits, &mut unpacked);
            assert_eq!(unpacked, codes);
        }
    }
}

#[test]
fn a_page_keeps_every_bit_in_the_narrowest_type() {
    let bits = |values: &[f32]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
    for (last, width) in [
        (255.0, 1),
        (256.0, 2),
        (-0.0, 2),
        (-1.5, 2),
        (65536.0, 4),
        (0.1, 4),
        (1e-42, 4),
    ] {
        let (values, mut bytes) = ([0.0, 1.0, 2.0, 3.0, 4.0, last], Vec::new());
        page::write(7, &values, 2, &mut bytes);
        assert_eq!(bytes.len(), 8 + 6 * width, "{last}");
        let rows = Rows::read(&bytes, 2, |slot| slot != 7).unwrap();
        assert_eq!(
            (rows.slots, bits(&rows.values)),
            (vec![8, 9], bits(&values[2..]))
        );
        assert_refuses_damage(&bytes, |bytes| Rows::read(bytes, 2, |_| true).map(drop));
    }
}

#[test]
fn ids_read_back_with_their_types() {
    let most = (1 << 53) - 1;
    let ids = [
        Id::Integer(1),
        Id::Text(b"1"),
        Id::Integer(most),
        Id::Integer(-most),
        Id::Text("é".as_bytes()),
    ];
    let mut all = Vec::new();
    for id in ids {
        let start = all.len();
        id.write(&mut all);
        assert_refuses_damage(&all[start..], |bytes| Id::read_all(bytes).map(drop));
    }
    assert_eq!(Id::read_all(&all).unwrap(), ids);
}

#[test]
fn runs_read_back_with_their_lists() {
    let (runs, mut bytes) = (
        [(3, &b"abcdef"[..]), (0, b""), (STRAY_LIST, b"ghi")],
        Vec::new(),
    );
    for (list, entries) in runs {
        write_run(list, entries, 3, &mut bytes);
    }
    assert_eq!(read_runs(&bytes, 3).unwrap(), runs);
}

#[test]
fn an_index_refuses_a_damaged_run() {
    let rows = gaussian(1, 100);
    let model = trained(Metric::L2, &rows, &options(QUANTIZERS[0]));
    let (mut table, first) = (table_of(&model, &rows), &rows[..DIMENSION]);
    assert_refuses_damage(&model.encode(first, &slots(first)).to_runs(), |bytes| {
        table.add_codes(bytes)
    });
}

#[test]
fn a_damaged_model_is_refused_or_still_encodes() {
    let rows = of_varied_length(1, 200);
    for (kind, multi_index) in [(QUANTIZERS[1], false), (QUANTIZERS[2], true)] {
        let options = TrainingOptions {
            norm_codebooks: 1,
            multi_index,
            ..options(kind)
        };
        let model = trained(Metric::Dot, &rows, &options);
        assert_refuses_damage(&model.values.to_bytes(), |bytes| {
            let values = ModelValues::from_bytes(bytes, DIMENSION)?;
            table_of(
                &Arc::new(Model::new(model.space, values)),
                &rows[..DIMENSION],
            );
            Ok(())
        });
    }
}

#[test]
fn what_was_learned_is_refused_if_it_is_damaged_or_for_another_model() {
    let [model, other] =
        [0, 2].map(|at| trained(Metric::L2, &gaussian(1, 100), &options(QUANTIZERS[at])));
    let table_columns = Some(model.table_columns.clone());
    let bytes = LearnedValues {
        table_columns,
        ..Default::default()
    }
    .to_bytes();
    assert_refuses_damage(&bytes, |bytes| {
        LearnedValues::from_bytes(bytes, &model).map(drop)
    });
    assert!(LearnedValues::from_bytes(&bytes, &other).is_err());
}

#[test]
fn damaged_counts_of_online_pq_are_refused_or_still_update() {
    let rows = gaussian(1, 100);
    let model = trained(Metric::L2, &rows, &options(QUANTIZERS[0]));
    let mut pending = Tally::new(&model.values.moving_codebooks().unwrap());
    model.tally(&rows, &model.encode(&rows, &slots(&rows)), &mut pending);
    let cells = Cells::new(pending.clone());
    assert_refuses_damage(&OnlineState { cells, pending }.to_bytes(), |bytes| {
        let state = OnlineState::from_bytes(bytes, &model)?;
        Epoch::new(model.clone(), state, None)
            .unwrap()
            .finish(Budget::Share(0.5));
        Ok(())
    });
}

#[test]
fn a_damaged_page_of_codes_is_refused_or_still_decodes() {
    let rows = gaussian(1, 100);
    let model = trained(Metric::L2, &rows, &options(QUANTIZERS[0]));
    let (some, mut bytes) = (&rows[..3 * DIMENSION], Vec::new());
    let records = model.encode(some, &slots(some)).to_records();
    page::write(0, &records, model.entry_bytes(), &mut bytes);
    assert_refuses_damage(&bytes, |bytes| {
        let records = Records::read(bytes, model.entry_bytes(), |_| true)?;
        model.reconstruct(&Encoded::from_records(
            &model,
            &records.values,
            &records.slots,
        )?);
        Ok(())
    });
}

#[test]
fn damaged_metadata_and_filters_are_refused_or_still_filter() {
    // { "a": [1, "x", null, 2.5] }
    let metadata = b"\x81\xa1a\x94\x01\xa1x\xc0\xcb\x40\x04\0\0\0\0\0\0";
    // ["and", ["in", "a", "x"], ["range", "a", 2, true, null, false]]
    let filter = b"\x93\xa3and\x93\xa2in\xa1a\xa1x\x96\xa5range\xa1a\x02\xc3\xc0\xc2";
    let count = |metadata: &[u8], filter: &[u8]| {
        let mut pages = Vec::new();
        page::write(0, &gaussian(1, 1), DIMENSION, &mut pages);
        let mut table = Table::new(space(Metric::L2), DENSE);
        table.add_rows(NewRows {
            ids: b"\x01\0a",
            pages: &pages,
            metadata,
            metadata_ends: &[metadata.len() as u32],
            ..Default::default()
        })?;
        let filter = Filter::new(filter.to_vec());
        let selection = filter.selection(&table.segments, &table.live, &Progress::default())?;
        Ok(selection.slots.count())
    };
    assert_eq!(count(metadata, filter), Ok(1));
    assert_refuses_damage(metadata, |bytes| count(bytes, filter).map(drop));
    assert_refuses_damage(filter, |bytes| count(metadata, bytes).map(drop));
}
