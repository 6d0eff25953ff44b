//! Writes [`Sections`] one after another, to memory or to a new file.

use super::sections::{block_checksum, label_of, Sections, BLOCK_BYTES};
use crate::{Progress, Result};
use bytemuck::Pod;
use std::fs::{self, File};
use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;

const ALIGNMENT: usize = 64;
/// Writes this large let the kernel cache a file in huge pages.
const BUFFER_BYTES: usize = 2 << 20;

/// Where a new file goes.
#[derive(Clone)]
pub struct Destination {
    pub path: PathBuf,
    /// Whether it must be on disk before it gets its name.
    pub syncs: bool,
}

/// A file that is being written under a temporary name, and is deleted unless it is finished.
struct Draft {
    file: File,
    temporary: PathBuf,
    destination: Destination,
    purpose: String,
    seed: u32,
    checksums: Vec<u32>,
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}

impl Draft {
    fn write_body(&mut self, bytes: &[u8]) -> Result<()> {
        let blocks = bytes.chunks(BLOCK_BYTES);
        let seed = self.seed;
        self.checksums
            .extend(blocks.map(|block| block_checksum(seed, block)));
        Ok(self.file.write_all(bytes)?)
    }

    fn finish(mut self, body_bytes: usize, places: &[Range<usize>]) -> Result<Sections> {
        let path = &self.destination.path;
        let label = label_of(path, &self.purpose);
        let bounds = places.iter().flat_map(|place| [place.start, place.end]);
        let mut footer = Vec::from_iter(bounds.flat_map(|bound| (bound as u64).to_le_bytes()));
        let lengths = [body_bytes, footer.len(), label.len()];
        footer.extend(label.as_bytes());
        footer.extend(lengths.iter().flat_map(|&n| (n as u64).to_le_bytes()));
        footer.extend(u64::from(crc32fast::hash(&footer)).to_le_bytes());
        self.file.write_all(bytemuck::cast_slice(&self.checksums))?;
        self.file.write_all(&footer)?;
        if self.destination.syncs {
            self.file.sync_data()?;
        }
        fs::rename(&self.temporary, path)?;
        let opened = Sections::open(path, &self.purpose, places.len());
        let unreadable = |_| std::io::Error::other("a new segment file cannot be mapped");
        Ok(opened.map_err(unreadable)?.trusted())
    }
}

pub struct SectionWriter<'a> {
    /// Everything, or with a file what has yet to be written to it.
    buffer: Vec<u8>,
    draft: Option<Draft>,
    length: usize,
    section_start: usize,
    places: Vec<Range<usize>>,
    progress: &'a Progress,
}

impl<'a> SectionWriter<'a> {
    pub fn in_memory(expected_bytes: usize, progress: &'a Progress) -> Self {
        Self {
            buffer: Vec::with_capacity(expected_bytes),
            draft: None,
            length: 0,
            section_start: 0,
            places: Vec::new(),
            progress,
        }
    }

    /// The file will open only under the same name and for the same `purpose`.
    pub fn to_file(
        destination: &Destination,
        purpose: &str,
        progress: &'a Progress,
    ) -> Result<Self> {
        let mut temporary = destination.path.clone().into_os_string();
        temporary.push(format!(".{:x}.new", fastrand::u64(..)));
        let draft = Draft {
            file: File::create_new(&temporary)?,
            temporary: temporary.into(),
            destination: destination.clone(),
            purpose: purpose.into(),
            seed: crc32fast::hash(label_of(&destination.path, purpose).as_bytes()),
            checksums: Vec::new(),
        };
        Ok(Self {
            draft: Some(draft),
            ..Self::in_memory(BUFFER_BYTES, progress)
        })
    }

    /// Adds to the current section.
    pub fn write<T: Pod>(&mut self, values: &[T]) -> Result<()> {
        let mut bytes: &[u8] = bytemuck::cast_slice(values);
        self.length += bytes.len();
        if let Some(draft) = &mut self.draft {
            while self.buffer.len() + bytes.len() >= BUFFER_BYTES {
                self.progress.check()?;
                let (now, later) = bytes.split_at(BUFFER_BYTES - self.buffer.len());
                if self.buffer.is_empty() {
                    draft.write_body(now)?;
                } else {
                    self.buffer.extend_from_slice(now);
                    draft.write_body(&self.buffer)?;
                    self.buffer.clear();
                }
                bytes = later;
            }
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    /// How many bytes the current section has so far.
    pub fn section_bytes(&self) -> usize {
        self.length - self.section_start
    }

    /// Fills the current section up to a whole number of cache lines.
    pub fn pad(&mut self) -> Result<()> {
        let missing = self.length.next_multiple_of(ALIGNMENT) - self.length;
        self.write(&[0u8; ALIGNMENT][..missing])
    }

    /// Ends the current section, which must have this number.
    pub fn end(&mut self, section: usize) -> Result<()> {
        assert_eq!(section, self.places.len(), "sections are written in order");
        self.places.push(self.section_start..self.length);
        self.pad()?;
        self.section_start = self.length;
        Ok(())
    }

    pub fn section<T: Pod>(&mut self, section: usize, values: &[T]) -> Result<()> {
        self.write(values)?;
        self.end(section)
    }

    pub fn finish(mut self) -> Result<Sections> {
        let Some(mut draft) = self.draft.take() else {
            self.buffer.shrink_to_fit();
            return Ok(Sections::in_memory(self.buffer, self.places));
        };
        draft.write_body(&self.buffer)?;
        draft.finish(self.length, &self.places)
    }
}
