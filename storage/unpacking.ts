// Decodes stored MessagePack, and refuses what does not have the expected shape.
import { Unpackr } from 'msgpackr';
import type { Shape } from './shapes.js';
import { corrupt } from './storage-error.js';

const unpackr = new Unpackr({ useRecords: false });

/** The value that fills part of a buffer. `name` says what it is, for the error. */
export function unpackPart<T>(bytes: Buffer, start: number, end: number, name: string): T {
  try {
    return unpackr.unpack(bytes, { start, end }) as T;
  } catch (cause) {
    throw corrupt(`${name} does not decode`, cause);
  }
}

/** Gives nothing if the record is missing or has another form. */
export function tryUnpack<T>(bytes: Uint8Array | undefined, shape: Shape): T | undefined {
  try {
    const value = bytes && (unpackr.unpack(bytes) as T);
    return shape(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** `name` says what the record is, for the error if it is missing or has another form. */
export function unpackAs<T>(bytes: Uint8Array | undefined, shape: Shape, name: string): T {
  const value = tryUnpack<T>(bytes, shape);
  if (value === undefined) throw corrupt(`${name} ${bytes ? 'does not decode' : 'is missing'}`);
  return value;
}
