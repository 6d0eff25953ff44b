// Walks over encoded ids. The gRPC client uses it, and so it loads nothing that unpacks records.
import { corrupt } from './storage-error.js';

/** In the place of an id's length, this says that an integer follows, as a float64. */
export const INTEGER_MARK = 0xffff;
export const INTEGER_BYTES = 10;

/** Where the id starts that comes `count` after the one at `at`. */
export function skipIds(ids: Buffer, at: number, count: number): number {
  for (; count > 0 && at + 2 <= ids.length; count--) {
    const mark = ids.readUInt16LE(at);
    at += mark === INTEGER_MARK ? INTEGER_BYTES : 2 + mark;
  }
  if (count > 0) throw corrupt('a record of ids does not match its count');
  return at;
}
