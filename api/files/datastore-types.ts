// Tells from their first values what the bare files of a datastore hold.
import type { ByteReader } from './byte-reader.js';
import { Fault } from './faults.js';

const SNIFFED_BYTES = 1 << 16;
/** A pattern in fewer values than this may be chance. */
const TELLING_VALUES = 64;
const HALF_ONE = 0x3c00;

async function firstWords(bytes: ByteReader): Promise<Uint16Array> {
  const start = await bytes.peek(SNIFFED_BYTES);
  return new Uint16Array(new Uint8Array(start.subarray(0, start.length & ~3)).buffer);
}

/** Of a word that is read as float16, without its bias. */
const exponentOf = (word: number): number => ((word >> 10) & 0x1f) - 15;

/**
 * Read as float16, the low halves of float32 values are as wild as random bits, or else have so many
 * zeros, from a narrower type, that no real float16 values would.
 */
function looksLikeFloat32(words: Uint16Array): boolean {
  const any = (parity: number, test: (word: number) => boolean): boolean =>
    words.some((word, at) => at % 2 === parity && test(word));
  const isWild = (word: number): boolean => exponentOf(word) === 16;
  return (
    (any(0, isWild) && !any(1, isWild)) ||
    (words.length >= TELLING_VALUES &&
      !any(0, (word) => (word & 0x1fff) !== 0) &&
      any(1, (word) => (word & 0x7f) !== 0))
  );
}

/** Read as float16, bfloat16 values from 1e-7 to 1e5 come out from 0.25 to 8. Real ones of both signs leave no such gap around 0. */
function looksLikeBfloat16(words: Uint16Array): boolean {
  const values = [...new Set(words)].filter((word) => (word & 0x7fff) !== 0);
  const negatives = values.filter((word) => word >= 0x8000).length;
  return (
    Math.min(negatives, values.length - negatives) >= 4 * TELLING_VALUES &&
    values.filter((word) => Math.abs(exponentOf(word)) > 2).length <= values.length / 500
  );
}

export async function sniffKeyType(bytes: ByteReader): Promise<'float16' | 'bfloat16' | 'float32'> {
  const words = await firstWords(bytes);
  if (looksLikeFloat32(words)) return 'float32';
  return looksLikeBfloat16(words) ? 'bfloat16' : 'float16';
}

/** The width of tokens is guessed from the number of keys, so a wrong dimension gives a wrong width. */
export async function checkTokenGuess(bytes: ByteReader, width: number): Promise<void> {
  const [words, perToken] = [await firstWords(bytes), width / 2];
  const distinct = [...new Set(words)].filter((word) => word !== 0);
  const isOdd = (at: number): boolean => Math.floor(at / perToken) % 2 === 1;
  if (
    width < 8 &&
    words.length >= TELLING_VALUES * perToken &&
    distinct.length > 1 &&
    words.every((word, at) => word === 0 || !isOdd(at))
  )
    throw new Fault(
      `read as one int${8 * width} for each key, every second token is 0, so there are fewer keys than it seems. Check the memory's dimension and keyType, or pass tokenType if this is right.`,
    );
  const isWholeHalf = (word: number): boolean =>
    word >= HALF_ONE && word < 0x7c00 && (word & (0x3ff >> exponentOf(word))) === 0;
  if (
    width === 2 &&
    distinct.length >= TELLING_VALUES &&
    distinct.every(isWholeHalf) &&
    distinct.some((word) => exponentOf(word) < 10)
  )
    throw new Fault(
      'the tokens seem to be float16, which cannot tell apart those above 2,048. Save them as integers, or pass tokenType if they are.',
    );
}
