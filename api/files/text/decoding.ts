// Turns bytes into text, whichever way it was saved.
import { isAscii, isUtf8 } from 'node:buffer';
import { invalid, show } from '../../../engine/errors.js';
import type { ByteReader } from '../byte-reader.js';
import { Fault } from '../faults.js';
import type { Reading } from '../reader.js';

const SNIFFED_BYTES = 4096;
const LINE_FEED = 10;

/** The wide encodings show in a byte-order mark, or in where the zeros of ASCII characters fall. */
function wideEncoding(start: Buffer, { format }: Reading): string | undefined {
  const text = start.toString('latin1');
  if (/^(\xff\xfe\0\0|\0\0\xfe\xff)/.test(text)) return 'utf-32';
  if (/^\xff\xfe/.test(text)) return 'utf-16le';
  if (/^\xfe\xff/.test(text)) return 'utf-16be';
  const zeros = [0, 0];
  start.forEach((byte, at) => (zeros[at % 2] += Number(byte === 0)));
  if (zeros[0] + zeros[1] === 0) return undefined;
  if (Math.max(...zeros) > start.length / 4 && Math.min(...zeros) < start.length / 100)
    return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
  if (format !== 'text') return undefined;
  throw new Fault(
    'it has a zero byte, so it is not text. Give --format, or if it is text, --encoding utf-8.',
    1 + lineFeedsIn(start.subarray(0, start.indexOf(0))),
  );
}

async function decoderOf(encoding: string) {
  const { default: iconv } = await import('iconv-lite');
  if (!iconv.encodingExists(encoding)) throw invalid(`the encoding ${show(encoding)} is unknown.`);
  return iconv.getDecoder(encoding);
}

/** How many bytes at the end may be the start of a character. */
function unfinishedBytes(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back];
    if (byte >= 0xc0) return back;
    if (byte < 0x80) break;
  }
  return 0;
}

function lineFeedsIn(bytes: Buffer): number {
  let count = 0;
  for (let at = -1; (at = bytes.indexOf(LINE_FEED, at + 1)) >= 0;) count++;
  return count;
}

async function* wholeCharacters(bytes: ByteReader): AsyncGenerator<Buffer> {
  let carried: Buffer = Buffer.alloc(0);
  for await (const chunk of bytes.rest()) {
    const joined = carried.length > 0 ? Buffer.concat([carried, chunk]) : chunk;
    const end = joined.length - unfinishedBytes(joined);
    carried = joined.subarray(end);
    yield joined.subarray(0, end);
  }
  yield carried;
}

/** Western text has no runs of accents, nor the bytes that Windows-1252 leaves unused. */
const NOT_WESTERN = /[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]/;

/** UTF-8, unless the first text beyond ASCII shows that it is Windows-1252. */
async function* narrowText(bytes: ByteReader, reading: Reading): AsyncGenerator<string> {
  let [line, isUnicode] = [1, false];
  let western: Awaited<ReturnType<typeof decoderOf>> | undefined;
  for await (const chunk of wholeCharacters(bytes)) {
    if (!western && isUtf8(chunk)) {
      isUnicode ||= !isAscii(chunk);
      yield chunk.toString();
    } else {
      const lines = chunk.toString('latin1').split('\n');
      const isSound = (text: string): boolean => isUtf8(Buffer.from(text, 'latin1'));
      const broken = lines.findIndex((text) => !isSound(text));
      isUnicode ||= lines.some((text) => /[\x80-\xff]/.test(text) && isSound(text));
      if (isUnicode)
        throw new Fault(
          'this is not UTF-8, though other lines are. Mend it, or give --encoding.',
          line + Math.max(0, broken),
        );
      const strange = lines.findIndex((text) => NOT_WESTERN.test(text));
      if (strange >= 0)
        throw new Fault(
          'this is neither UTF-8 nor Western text. Give its code page, as in --encoding windows-1251.',
          line + strange,
        );
      reading.notice(
        'The text is not UTF-8, so it is read as Windows-1252. For another code page, give --encoding.',
      );
      yield (western ??= await decoderOf('windows-1252')).write(chunk);
    }
    line += lineFeedsIn(chunk);
  }
}

async function* textIn(encoding: string, bytes: ByteReader): AsyncGenerator<string> {
  const decoder = await decoderOf(encoding);
  for await (const chunk of bytes.rest()) yield decoder.write(chunk);
  yield decoder.end() ?? '';
}

/** The text, without a byte-order mark. */
export async function* decoded(bytes: ByteReader, reading: Reading): AsyncGenerator<string> {
  const encoding =
    reading.options.encoding ?? wideEncoding(await bytes.peek(SNIFFED_BYTES), reading);
  let isFirst = true;
  for await (const text of encoding ? textIn(encoding, bytes) : narrowText(bytes, reading)) {
    if (text === '') continue;
    yield isFirst ? text.replace(/^\ufeff+/, '') : text;
    isFirst = false;
  }
}
