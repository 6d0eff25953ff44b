//! The container of every segment file gives back what was written to it, or an error.

use crate::folder::{replace, Folder};
use fastrand::Rng;
use nearlist_index::segment::{SectionWriter, Sections};
use nearlist_index::{Error, Progress, Result};
use std::fs;
use std::path::{Path, PathBuf};

const PURPOSE: &str = "a test";

fn random_sections(lengths: &[usize]) -> Vec<Vec<u8>> {
    let mut random = Rng::with_seed(1);
    let section = |&length: &usize| {
        let mut bytes = vec![0; length];
        random.fill(&mut bytes);
        bytes
    };
    lengths.iter().map(section).collect()
}

fn write(mut out: SectionWriter, contents: &[Vec<u8>], piece_bytes: usize) -> Result<Sections> {
    for (section, bytes) in contents.iter().enumerate() {
        for piece in bytes.chunks(piece_bytes) {
            out.write(piece)?;
        }
        out.end(section)?;
    }
    out.finish()
}

fn file_of(folder: &Folder, contents: &[Vec<u8>], piece_bytes: usize) -> PathBuf {
    let file = folder.new_file();
    let progress = Progress::default();
    let out = SectionWriter::to_file(&file, PURPOSE, &progress).unwrap();
    write(out, contents, piece_bytes).unwrap();
    file.path
}

fn contents_of(sections: &Sections, count: usize) -> Result<Vec<Vec<u8>>> {
    let each = (0..count).map(|section| sections.whole(section).map(<[u8]>::to_vec));
    each.collect()
}

fn read(path: &Path, count: usize) -> Result<Vec<Vec<u8>>> {
    contents_of(&Sections::open(path, PURPOSE, count)?, count)
}

fn damaged<T>(path: &Path) -> Result<T> {
    let name = path.file_name().unwrap().to_str().unwrap();
    Err(Error::Damaged(name.into()))
}

#[test]
fn sections_of_any_length_read_back_from_memory_and_from_a_file() {
    let folder = Folder::create();
    // The writer's buffer holds 2 MiB.
    for lengths in [
        &[0][..],
        &[1, 0, 63, 64, 65],
        &[4096, 4095, 4097],
        &[2 << 20],
        &[5, 5 << 20, 7],
    ] {
        let contents = random_sections(lengths);
        let due = Ok(contents.clone());
        for piece_bytes in [1000, usize::MAX] {
            let progress = Progress::default();
            let out = SectionWriter::in_memory(0, &progress);
            let in_memory = write(out, &contents, piece_bytes).unwrap();
            assert!(contents_of(&in_memory, lengths.len()) == due, "{lengths:?}");
            let path = file_of(&folder, &contents, piece_bytes);
            assert!(read(&path, lengths.len()) == due, "{lengths:?}");
        }
    }
}

#[test]
fn a_file_that_is_cut_anywhere_or_added_to_does_not_open() {
    let folder = Folder::create();
    let path = file_of(&folder, &random_sections(&[100, 0, 300]), 1000);
    let bytes = fs::read(&path).unwrap();
    let cut = (0..bytes.len()).flat_map(|at| [bytes[..at].to_vec(), bytes[at + 1..].to_vec()]);
    for changed in cut.chain([[&bytes[..], &[0]].concat(), bytes.repeat(2)]) {
        replace(&path, &changed);
        let opened = Sections::open(&path, PURPOSE, 3).map(drop);
        assert_eq!(opened, damaged(&path), "{} bytes", changed.len());
    }
}

#[test]
fn a_flipped_bit_anywhere_in_a_file_is_an_error() {
    let folder = Folder::create();
    let path = file_of(&folder, &random_sections(&[100, 0, 4200]), 1000);
    let bytes = fs::read(&path).unwrap();
    // Every bit of what follows the body, and a bit in every few bytes of the body.
    let body_bits = 8 * (128 + 4224);
    for bit in (0..body_bits).step_by(41).chain(body_bits..8 * bytes.len()) {
        let mut flipped = bytes.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        replace(&path, &flipped);
        assert_eq!(read(&path, 3).map(drop), damaged(&path), "bit {bit}");
    }
}

#[test]
fn damage_fails_every_read_of_its_block_and_no_other() {
    let folder = Folder::create();
    let contents = random_sections(&[70 * 4096]);
    let path = file_of(&folder, &contents, 1000);
    let mut bytes = fs::read(&path).unwrap();
    let spoilt = 65 * 4096..66 * 4096;
    bytes[spoilt.start + 9] ^= 1;
    replace(&path, &bytes);

    let sections = Sections::open(&path, PURPOSE, 1).unwrap();
    let mut random = Rng::with_seed(2);
    for round in 0..300 {
        let start = random.usize(60 * 4096..68 * 4096);
        let range = start..start + random.usize(1..8000);
        let due = match range.start < spoilt.end && range.end > spoilt.start {
            true => damaged(&path),
            false => Ok(&contents[0][range.clone()]),
        };
        assert!(sections.slice(0, range.clone()) == due, "{range:?}");
        // Checking in the background gets as far as the damage, and never passes it.
        let is_before = (round + 1) * 1000 <= spoilt.start;
        assert_eq!(sections.check_more(1000).is_ok(), is_before);
    }
}

#[test]
fn a_file_opens_only_under_its_own_name_for_its_own_purpose() {
    let folder = Folder::create();
    let path = file_of(&folder, &random_sections(&[10, 20]), 1000);
    assert!(Sections::open(&path, PURPOSE, 2).is_ok());
    assert!(Sections::open(&path, "another", 2).is_err());
    assert!(Sections::open(&path, PURPOSE, 3).is_err());
    let other = folder.new_file().path;
    assert_eq!(read(&other, 2), damaged(&other));
    fs::copy(&path, &other).unwrap();
    assert_eq!(read(&other, 2), damaged(&other));
}

#[test]
fn blocks_of_another_file_do_not_pass_even_with_their_checksums() {
    let folder = Folder::create();
    let [path, other] = [1, 2].map(|byte| file_of(&folder, &[vec![byte; 4096]], 1000));
    let mut bytes = fs::read(&path).unwrap();
    bytes[..4100].copy_from_slice(&fs::read(other).unwrap()[..4100]);
    replace(&path, &bytes);
    assert_eq!(read(&path, 1), damaged(&path));
}

#[test]
fn a_read_outside_a_section_is_an_error() {
    let folder = Folder::create();
    let path = file_of(&folder, &random_sections(&[20, 64]), 1000);
    let sections = Sections::open(&path, PURPOSE, 2).unwrap();
    assert!(sections.slice::<u64>(0, 0..2).is_ok());
    for (start, end) in [(0, 3), (2, 1), (0, usize::MAX), (1 << 61, (1 << 61) + 1)] {
        assert_eq!(sections.slice::<u64>(0, start..end), damaged(&path));
    }
    assert_eq!(sections.value::<u8>(0, usize::MAX), damaged(&path));
}

#[test]
fn a_file_that_is_abandoned_or_cancelled_leaves_nothing_behind() {
    let folder = Folder::create();
    let progress = Progress::default();
    let start = || SectionWriter::to_file(&folder.new_file(), PURPOSE, &progress).unwrap();
    start().section(0, &[1u8; 100]).unwrap();
    progress.cancel();
    let written = write(start(), &[vec![0; 3 << 20]], usize::MAX);
    assert_eq!(written.map(drop), Err(Error::Cancelled));
    assert!(folder.files().is_empty());
}
