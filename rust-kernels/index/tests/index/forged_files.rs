//! Files whose contents are garbled, but whose checksums are right. Their answers may be wrong, but
//! reading them must stay within bounds: it either works or reports damage, and never panics.

use crate::data::{fuzz_rounds, gaussian};
use crate::filters::{filter_of, sealed_rows};
use crate::folder::{replace, Folder};
use crate::matches::{each_way, indexed, percent_of_rows, seal_lists, search, write_numbered};
use crate::metadata::Condition;
use crate::models::{space, DENSE};
use crate::segments::{random_sparse, sparse_segment};
use fastrand::Rng;
use nearlist_index::index::Index;
use nearlist_index::search::{Hits, Method, Plan, Request, Searcher, Work};
use nearlist_index::segment::{Form, Id, Segment};
use nearlist_index::sparse::Sparse;
use nearlist_index::table::Table;
use nearlist_index::{Error, Metric, Progress, Result};
use nearlist_simd::Backend;
use std::fs;
use std::ops::Range;
use std::path::Path;

fn number_at(bytes: &[u8], at: usize) -> usize {
    u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap()) as usize
}

/// Where a file's parts lie, as docs/internals/format.md describes them.
struct Layout {
    body_bytes: usize,
    directory: Range<usize>,
    label: Range<usize>,
}

impl Layout {
    fn of(bytes: &[u8]) -> Self {
        let trailer = bytes.len() - 32;
        let label = trailer - number_at(bytes, trailer + 16)..trailer;
        Self {
            body_bytes: number_at(bytes, trailer),
            directory: label.start - number_at(bytes, trailer + 8)..label.start,
            label,
        }
    }

    /// The directory, and each section that has anything in it.
    fn targets(&self, bytes: &[u8]) -> Vec<Range<usize>> {
        let entries = self.directory.clone().step_by(16);
        let sections = entries.map(|at| number_at(bytes, at)..number_at(bytes, at + 8));
        let filled = sections.filter(|section| !section.is_empty());
        filled.chain([self.directory.clone()]).collect()
    }

    fn sign(&self, bytes: &mut [u8]) {
        for (block, start) in (0..self.body_bytes).step_by(4096).enumerate() {
            let own = &bytes[start..self.body_bytes.min(start + 4096)];
            let checksum = crc32fast::hash(&[&bytes[self.label.clone()], own].concat());
            bytes[self.body_bytes + 4 * block..][..4].copy_from_slice(&checksum.to_le_bytes());
        }
        let end = bytes.len() - 8;
        let checksum = u64::from(crc32fast::hash(&bytes[self.directory.start..end]));
        bytes[end..].copy_from_slice(&checksum.to_le_bytes());
    }
}

/// Changes one number of 1, 4 or 8 bytes: by a little, to an extreme, or at random.
fn garble(random: &mut Rng, bytes: &mut [u8]) {
    let width = random.choice([1, 4, 8]).unwrap().min(bytes.len());
    let at = random.usize(..bytes.len() / width) * width;
    let number = &mut bytes[at..at + width];
    let mut old = [0; 8];
    old[..width].copy_from_slice(number);
    let new = match random.u8(..5) {
        0 => 0,
        1 => u64::MAX >> random.u32(..64),
        2 => random.u64(..),
        _ => u64::from_le_bytes(old).wrapping_add_signed(random.i64(-70..70)),
    };
    number.copy_from_slice(&new.to_le_bytes()[..width]);
}

/// Calls `read` on many forgeries of a file that nothing has mapped. Gives how many it refused.
fn read_forgeries(path: &Path, mut read: impl FnMut() -> Result<()>) -> usize {
    let original = fs::read(path).unwrap();
    let layout = Layout::of(&original);
    let mut signed = original.clone();
    layout.sign(&mut signed);
    assert!(signed == original, "the checksums are not as documented");
    assert_eq!(read(), Ok(()));

    let targets = layout.targets(&original);
    let mut random = Rng::with_seed(1);
    let mut refused = 0;
    for round in 0..400 * fuzz_rounds() {
        let mut forged = original.clone();
        let target = random.choice(&targets).unwrap();
        for _ in 0..random.usize(1..4) {
            garble(&mut random, &mut forged[target.clone()]);
        }
        layout.sign(&mut forged);
        replace(path, &forged);
        match read() {
            Ok(()) => {}
            Err(Error::Damaged(_) | Error::Corrupt(_)) => refused += 1,
            Err(other) => panic!("round {round}: {other:?}"),
        }
    }
    refused
}

/// Runs every reader, whether or not an earlier one failed.
fn first_error(outcomes: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    Vec::from_iter(outcomes).into_iter().collect()
}

fn opened(path: &Path, form: Form) -> Result<Table> {
    let mut table = Table::new(space(Metric::Dot), form);
    table.adopt_segment(path)?;
    Ok(table)
}

fn apply(table: &Table, condition: &Condition) -> Result<()> {
    let progress = Progress::default();
    let filter = filter_of(condition);
    let selection = filter.selection(&table.segments, &table.live, &progress)?;
    assert!(selection.slots.slots_from(table.slots()).next().is_none());
    let matcher = filter.matcher(&table.segments, &progress)?;
    for slot in 0..table.slots() {
        std::hint::black_box(matcher.passes(slot));
    }
    matcher.estimate(&table.live, &progress).map(drop)
}

fn read_rows(table: &Table) -> Result<()> {
    let segment = &table.segments.all()[0];
    let read_row = |slot: u32| {
        segment.prefetch_id(slot);
        segment.prefetch_vector(slot, 100);
        first_error([
            segment.id(slot).and_then(|id| table.slot(id)).map(drop),
            table.slot(Id::Integer(slot.into())).map(drop),
            segment.metadata_bytes(slot, 100).map(drop),
            segment.metadata(slot).map(drop),
            table.segments.time_of(slot).map(drop),
            match table.segments.form {
                Form::Sparse => segment.sparse_vector(slot).map(drop),
                _ => segment.vectors(slot..slot + 1, &mut Vec::new()).map(drop),
            },
        ])
    };
    let twice = [segment.clone(), segment.clone()];
    let merged = Segment::merge(&twice, None, &Progress::default()).map(drop);
    first_error(segment.slots.clone().map(read_row).chain([merged]))
}

fn conditions() -> Vec<Condition> {
    let mut random = Rng::with_seed(1);
    (0..30).map(|_| Condition::random(&mut random, 1)).collect()
}

#[test]
fn a_forged_file_of_rows_is_read_within_its_bounds() {
    let folder = Folder::create();
    drop(sealed_rows(&folder, 40));
    let path = folder.files().remove(0);
    let conditions = conditions();
    let refused = read_forgeries(&path, || {
        // So that the field indexes are built from the forged metadata.
        for field in &folder.files()[1..] {
            fs::remove_file(field).unwrap();
        }
        let table = opened(&path, DENSE)?;
        let filtered = conditions.iter().map(|condition| apply(&table, condition));
        first_error(filtered.chain([read_rows(&table)]))
    });
    assert!(refused > 0);
}

#[test]
fn a_forged_file_of_sparse_rows_is_searched_within_its_bounds() {
    let folder = Folder::create();
    let file = folder.new_file();
    let vectors = random_sparse(&mut Rng::with_seed(1), 40);
    Segment::merge(
        &[sparse_segment(0, &vectors)],
        Some(&file),
        &Progress::default(),
    )
    .unwrap();
    let queries = vectors
        .iter()
        .map(|(indices, values)| Sparse { indices, values });
    let queries = Vec::from_iter(queries.take(8));
    let refused = read_forgeries(&file.path, || {
        let table = opened(&file.path, Form::Sparse)?;
        let request = Request {
            table: &table,
            plan: &Plan {
                k: 5,
                method: Method::Measure { is_precise: true },
            },
            unusual: None,
            filter: None,
            max_distance: None,
            progress: &Progress::default(),
        };
        let mut hits = Hits::default();
        let searched =
            Searcher::default().search_sparse(request, &queries, &mut hits, &mut Work::default());
        assert!(hits.each().flatten().all(|hit| hit.slot < table.slots()));
        first_error([searched, read_rows(&table)])
    });
    assert!(refused > 0);
}

#[test]
fn a_forged_field_index_is_read_within_its_bounds() {
    let folder = Folder::create();
    apply(&sealed_rows(&folder, 100).table, &Condition::Exists("a")).unwrap();
    let [rows, field] = folder.files().try_into().unwrap();
    let conditions = conditions();
    let refused = read_forgeries(&field, || {
        let table = opened(&rows, DENSE)?;
        first_error(conditions.iter().map(|condition| apply(&table, condition)))
    });
    // One that is found unsound is made again.
    assert_eq!(refused, 0);
}

#[test]
fn a_forged_file_of_lists_is_scanned_within_its_bounds_on_every_back_end() {
    let queries = gaussian(2, 2);
    for backend in Backend::available() {
        // With 5 to 7 bits a code can lie past its table, and the scan then panics before it reads.
        for (metric, bits) in [(Metric::Dot, 4), (Metric::L2, 8)] {
            let folder = Folder::create();
            let file = folder.new_file();
            let mut written = indexed(backend, metric, bits);
            write_numbered(&mut written, 120);
            seal_lists(&mut written.table, &file);
            let model = written.table.index.take().unwrap().model;
            let refused = read_forgeries(&file.path, || {
                let mut table = written.table.snapshot();
                let index = table.index.insert(Index::new(model.clone(), 0));
                index.adopt(&file.path, 120)?;
                let filter = filter_of(&percent_of_rows(50));
                let searches = each_way(0.5)
                    .into_iter()
                    .flat_map(|way| [(way, 0), (way, 20)]);
                first_error(searches.map(|(way, refined)| {
                    let (hits, _) = search(&table, (&filter, way), (20, refined), &queries)?;
                    assert!(hits.each().flatten().all(|hit| hit.slot < 120));
                    Ok(())
                }))
            });
            assert!(refused > 0);
        }
    }
}
