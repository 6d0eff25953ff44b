// Ids, and the bytes that stand for them in storage and in native code: a u16 length and that much
// UTF-8, or the length 0xffff and an integer as a float64.
import { INTEGER_BYTES, INTEGER_MARK, skipIds } from '../../storage/id-bytes.js';
import { mustBe } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Id } from '../types.js';
import { checkCount, text } from './values.js';
import { isNumericArray } from './vectors.js';

export function readId(id: unknown, describe: () => string): Id {
  if (typeof id === 'number' && Number.isSafeInteger(id)) return id + 0;
  if (typeof id === 'string') {
    const isOrdinary = id.length * 3 <= LIMITS.idBytes && id.isWellFormed();
    return isOrdinary ? id : text(id, describe(), LIMITS.idBytes);
  }
  const isLarge = typeof id === 'bigint' || Number.isInteger(id);
  const remedy = isLarge ? ' Pass a large id as a string, which keeps every digit.' : '';
  throw mustBe(describe(), 'a string or a safe integer', id, remedy);
}

/** The array of ids, unchecked but for its type. */
export function idList(ids: unknown, name: string): ArrayLike<unknown> {
  if (Array.isArray(ids) || isNumericArray(ids)) return ids;
  throw mustBe(name, 'an array of ids', ids);
}

export function readIds(ids: unknown, name: string): Id[] {
  const list = idList(ids, name);
  checkCount(list.length, `ids in ${name}`, LIMITS.batchRows);
  const read: Id[] = [];
  for (let at = 0; at < list.length; at++) read.push(readId(list[at], () => `${name}[${at}]`));
  return read;
}

export function encodeIds(ids: readonly Id[]): Buffer {
  let length = 0;
  for (const id of ids)
    length += typeof id === 'number' ? INTEGER_BYTES : 2 + Buffer.byteLength(id);
  checkCount(length, 'bytes of ids', LIMITS.batchBytes);
  const bytes = Buffer.allocUnsafe(length);
  let at = 0;
  for (const id of ids) {
    if (typeof id === 'number') {
      at = bytes.writeDoubleLE(id, bytes.writeUInt16LE(INTEGER_MARK, at));
    } else {
      const written = bytes.write(id, at + 2);
      at = bytes.writeUInt16LE(written, at) + written;
    }
  }
  return bytes;
}

/** The bytes of each. */
export function splitIds(bytes: Buffer): Buffer[] {
  const ids: Buffer[] = [];
  for (let at = 0; at < bytes.length;) ids.push(bytes.subarray(at, (at = skipIds(bytes, at, 1))));
  return ids;
}

export function decodeIds(bytes: Buffer): Id[] {
  const ids: Id[] = [];
  for (let at = 0; at < bytes.length;) {
    const mark = bytes.readUInt16LE(at);
    const end = at + (mark === INTEGER_MARK ? INTEGER_BYTES : 2 + mark);
    ids.push(
      mark === INTEGER_MARK ? bytes.readDoubleLE(at + 2) : bytes.toString('utf8', at + 2, end),
    );
    at = end;
  }
  return ids;
}
