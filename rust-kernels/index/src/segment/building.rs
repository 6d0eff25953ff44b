//! Makes a segment of new rows, or of the rows of neighbouring segments.

use super::ids::write_ids;
use super::layout::*;
use super::{Destination, Form, Id, SectionWriter, Segment, PURPOSE};
use crate::filter::path_hashes;
use crate::page::{split_pages, widened, Value};
use crate::postings::{merge_postings, PostingsBuilder};
use crate::sparse::{Products, SparseRows};
use crate::{Error, Progress, Result};
use std::borrow::Cow;
use std::sync::Arc;

/// Vectors are widened this many bytes at a time.
const WIDENED_BYTES: usize = 1 << 18;

/// Rows for neighbouring slots, in the forms that LevelDB has them in.
#[derive(Clone, Copy, Default)]
pub struct NewRows<'a> {
    pub first_slot: u32,
    /// Encoded.
    pub ids: &'a [u8],
    /// They may hold other slots too.
    pub pages: &'a [u8],
    pub sparse: SparseRows<'a>,
    /// Every row's MessagePack end to end, and where each ends. Both are empty if no row has any.
    pub metadata: &'a [u8],
    pub metadata_ends: &'a [u32],
    /// Pairs of a slot and when it and those after it were written.
    pub times: &'a [[f64; 2]],
}

/// Stored values, and the bytes in each.
type Stretch<'a> = (&'a [u8], usize);

fn widest(stretches: &[Stretch]) -> usize {
    stretches.iter().map(|&(_, width)| width).max().unwrap_or(1)
}

fn write_vectors(stretches: &[Stretch], out: &mut SectionWriter) -> Result<()> {
    let width = widest(stretches);
    for &(bytes, own_width) in stretches {
        if own_width == width {
            out.write(bytes)?;
            continue;
        }
        for some in bytes.chunks(WIDENED_BYTES) {
            out.write(&widened(some, own_width, width))?;
        }
    }
    out.end(VECTORS)
}

impl<'a> NewRows<'a> {
    /// The part of each page that holds these rows.
    fn stretches(&self, form: Form, count: usize) -> Result<Vec<Stretch<'a>>> {
        let widths = match form {
            Form::Dense { .. } => f32::WIDTHS,
            Form::Codes { .. } => u8::WIDTHS,
            Form::Sparse => return Ok(Vec::new()),
        };
        let end = self.first_slot + count as u32;
        let mut due = self.first_slot;
        let mut stretches = Vec::new();
        for page in split_pages(self.pages, form.row_values(), widths)? {
            if page.slots.contains(&due) && due < end {
                let reached = end.min(page.slots.end);
                let place =
                    |slot| (slot - page.slots.start) as usize * form.row_values() * page.width;
                stretches.push((&page.bytes[place(due)..place(reached)], page.width));
                due = reached;
            }
        }
        Error::unless(due == end, "a page of vectors is missing")?;
        Ok(stretches)
    }

    fn write_sparse(&self, out: &mut SectionWriter) -> Result<()> {
        let ends = self.sparse.counts.iter().scan(0, |end, &count| {
            *end += 8 * u64::from(count);
            Some(*end)
        });
        out.section(VECTOR_ENDS, &Vec::from_iter(ends))?;
        for vector in self.sparse.each() {
            out.write(vector.indices)?;
            out.write(vector.values)?;
        }
        Ok(())
    }

    fn write_postings(&self, out: &mut SectionWriter) -> Result<()> {
        let mut postings = PostingsBuilder::default();
        for (vector, slot) in self.sparse.each().zip(self.first_slot..) {
            for (&coordinate, value) in vector.indices.iter().zip(vector.values) {
                let list = postings.list(coordinate.into());
                postings.push(list, slot, value.to_bits());
            }
        }
        postings.write::<Products>(POSTINGS, out)
    }

    fn write_metadata(&self, out: &mut SectionWriter) -> Result<()> {
        let ends = self.metadata_ends.iter().map(|&end| u64::from(end));
        out.section(METADATA_ENDS, &Vec::from_iter(ends))?;
        out.section(METADATA, self.metadata)?;
        let rows = self.metadata_ends.iter().scan(0, |start, &end| {
            let start = std::mem::replace(start, end as usize);
            Some(&self.metadata[start..end as usize])
        });
        out.section(PATHS, &path_hashes(rows)?)
    }
}

/// Joins a section of ends, and then the section that those point into.
fn merge_ends(parts: &[Arc<Segment>], ends: usize, out: &mut SectionWriter) -> Result<()> {
    let has_any = parts
        .iter()
        .any(|part| part.sections.count::<u64>(ends) > 0);
    let mut before = 0;
    for part in parts.iter().filter(|_| has_any) {
        let own: Cow<[u64]> = match part.sections.whole(ends)? {
            [] => vec![0; part.rows()].into(),
            own => own.into(),
        };
        let moved = own.iter().map(|end| end.wrapping_add(before));
        out.write(&Vec::from_iter(moved))?;
        before += part.sections.count::<u8>(ends + 1) as u64;
    }
    out.end(ends)
}

fn concatenate(parts: &[Arc<Segment>], section: usize, out: &mut SectionWriter) -> Result<()> {
    for part in parts {
        out.write::<u8>(part.sections.whole(section)?)?;
    }
    out.end(section)
}

impl Segment {
    /// Makes a segment in memory. Also gives those of its slots whose id comes again in it.
    pub fn new(form: Form, rows: NewRows) -> Result<(Self, Vec<u32>)> {
        let ids = Id::read_all(rows.ids)?;
        let is_whole = !ids.is_empty()
            && [0, ids.len()].contains(&rows.metadata_ends.len())
            && (form != Form::Sparse || rows.sparse.counts.len() == ids.len());
        Error::unless(is_whole, "a record of ids does not match its count")?;
        let stretches = rows.stretches(form, ids.len())?;
        let width = widest(&stretches);

        let expected = ids.len() * (form.row_values() * width + 32)
            + rows.ids.len()
            + rows.metadata.len()
            + 16 * rows.sparse.values.len()
            + 64 * SECTIONS;
        let progress = Progress::default();
        let mut out = SectionWriter::in_memory(expected, &progress);
        out.section(
            FACTS,
            &[rows.first_slot.into(), ids.len() as u64, width as u64],
        )?;
        let mut repeated = write_ids(&ids, &mut out)?;
        rows.write_sparse(&mut out)?;
        write_vectors(&stretches, &mut out)?;
        rows.write_metadata(&mut out)?;
        out.section(TIMES, rows.times)?;
        rows.write_postings(&mut out)?;

        repeated.iter_mut().for_each(|row| *row += rows.first_slot);
        Ok((Self::from_sections(out.finish()?, form)?, repeated))
    }

    /// Joins neighbouring segments, in memory unless there is a destination. The new one has an index
    /// of each field that any of them has.
    pub fn merge(
        parts: &[Arc<Self>],
        destination: Option<&Destination>,
        progress: &Progress,
    ) -> Result<Self> {
        let size = parts.iter().map(|part| part.sections.size()).sum();
        let mut out = match destination {
            Some(destination) => SectionWriter::to_file(destination, PURPOSE, progress)?,
            None => SectionWriter::in_memory(size, progress),
        };
        let mut ids = Vec::with_capacity(parts.iter().map(|part| part.rows()).sum());
        let mut stretches = Vec::new();
        let mut paths = Vec::<u64>::new();
        for part in parts {
            for slot in part.slots.clone() {
                ids.push(part.id(slot)?);
            }
            stretches.push((part.sections.whole(VECTORS)?, part.width));
            paths.extend(part.sections.whole::<u64>(PATHS)?);
        }
        paths.sort_unstable();
        paths.dedup();

        let first_slot = parts[0].slots.start.into();
        out.section(
            FACTS,
            &[first_slot, ids.len() as u64, widest(&stretches) as u64],
        )?;
        write_ids(&ids, &mut out)?;
        drop(ids);
        merge_ends(parts, VECTOR_ENDS, &mut out)?;
        write_vectors(&stretches, &mut out)?;
        merge_ends(parts, METADATA_ENDS, &mut out)?;
        concatenate(parts, METADATA, &mut out)?;
        out.section(PATHS, &paths)?;
        concatenate(parts, TIMES, &mut out)?;
        let postings = parts.iter().map(|part| part.postings());
        merge_postings(&postings.collect::<Result<Vec<_>>>()?, POSTINGS, &mut out)?;

        let merged = Self::from_sections(out.finish()?, parts[0].form)?;
        merged.inherit_fields(parts, progress)?;
        Ok(merged)
    }
}
