//! A file of the slots that were dead at one moment. With it, opening need not look up every id to
//! find those that were written again, nor read every record of a delete.

use super::{set_bits, Table};
use crate::segment::{Destination, SectionWriter, Sections};
use crate::{Progress, Result};
use std::path::Path;

/// A bit for each slot, set if it is dead (u64).
const DEAD: usize = 0;
const SECTIONS: usize = 1;
const PURPOSE: &str = "dead rows";

impl Table {
    pub fn write_deaths(&self, destination: &Destination) -> Result<()> {
        let mut dead = Vec::from_iter(self.live.words().iter().map(|word| !word));
        if let (Some(last), used @ 1..) = (dead.last_mut(), self.slots() % 64) {
            *last &= (1 << used) - 1;
        }
        let progress = Progress::default();
        let mut out = SectionWriter::to_file(destination, PURPOSE, &progress)?;
        out.section(DEAD, &dead)?;
        out.finish().map(drop)
    }

    /// The table must have every slot that it had when the file was written.
    pub fn apply_deaths(&mut self, path: &Path) -> Result<()> {
        let sections = Sections::open(path, PURPOSE, SECTIONS)?;
        set_bits(sections.whole(DEAD)?).for_each(|slot| self.live.remove(slot));
        Ok(())
    }
}
