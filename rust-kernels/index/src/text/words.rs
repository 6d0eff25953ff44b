//! Splits text into words by Unicode's rules (UAX #29), once it is normalised and case-folded.

use caseless::Caseless;
use unicode_normalization::UnicodeNormalization;
use unicode_segmentation::UnicodeSegmentation;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Token<'a> {
    /// A word, or two neighbouring characters of Chinese or Japanese.
    Word(&'a str),
    /// One character of such a pair. It is indexed so that a query of that character alone finds
    /// it, but it is no part of a query and adds nothing to a row's length.
    Character(&'a str),
}

/// Nothing for the marks that only steer the layout: the soft hyphen, the joiners and the like.
fn plain(character: char) -> Option<char> {
    match character {
        '\u{ad}' | '\u{200c}'..='\u{200f}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}' | '\u{feff}' => {
            None
        }
        '’' => Some('\''),
        // Folding would leave a dot after it, which nobody types.
        'İ' => Some('i'),
        _ => Some(character),
    }
}

/// Sets `out` to the text in NFKC, with its case folded.
pub fn normalize(text: &str, out: &mut String) {
    out.clear();
    if text.is_ascii() {
        out.push_str(text);
        return out.make_ascii_lowercase();
    }
    // NFKC would spell these signs as letters, and so join them to the name before them.
    let spaced = text.chars().map(|own| match own {
        '™' | '℠' => ' ',
        _ => own,
    });
    out.extend(spaced.nfkc().filter_map(plain).default_case_fold().nfkc());
}

/// Chinese characters and kana, which are written without spaces between words.
fn is_paired(character: char) -> bool {
    matches!(character,
        '\u{3005}'..='\u{3007}'
        | '\u{3040}'..='\u{30ff}'
        | '\u{31f0}'..='\u{31ff}'
        | '\u{3400}'..='\u{4dbf}'
        | '\u{4e00}'..='\u{9fff}'
        | '\u{f900}'..='\u{faff}'
        | '\u{20000}'..='\u{3ffff}')
}

fn take_pairs<'a>(run: &'a str, take: &mut impl FnMut(Token<'a>)) {
    let mut previous = None;
    for (start, character) in run.char_indices() {
        let end = start + character.len_utf8();
        if end - start == run.len() {
            return take(Token::Word(run));
        }
        take(Token::Character(&run[start..end]));
        if let Some(previous) = previous.replace(start) {
            take(Token::Word(&run[previous..end]));
        }
    }
}

/// Unicode's rules keep `user_id`, `config.json` and `_italic_` whole, though people look for their
/// parts. A number keeps its decimal point.
fn take_parts<'a>(word: &'a str, take: &mut impl FnMut(Token<'a>)) {
    let bytes = word.as_bytes();
    let mut start = 0;
    for (at, byte) in bytes.iter().enumerate() {
        let is_decimal = || bytes.get(at + 1).is_some_and(u8::is_ascii_digit);
        if matches!(byte, b'_' | b':') || (*byte == b'.' && !is_decimal()) {
            if at > start {
                take(Token::Word(&word[start..at]));
            }
            start = at + 1;
        }
    }
    if start < word.len() {
        take(Token::Word(&word[start..]));
    }
}

pub fn for_each_token<'a>(normalized: &'a str, mut take: impl FnMut(Token<'a>)) {
    let mut run = 0..0;
    for (start, word) in normalized.unicode_word_indices() {
        let end = start + word.len();
        if !word.starts_with(is_paired) {
            take_parts(word, &mut take);
        } else if start == run.end {
            run.end = end;
        } else {
            take_pairs(
                &normalized[std::mem::replace(&mut run, start..end)],
                &mut take,
            );
        }
    }
    take_pairs(&normalized[run], &mut take);
}
