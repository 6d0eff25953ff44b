// Turns what a file holds into what metadata can hold.
import { show } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import { isPlainObject } from '../../engine/portable.js';
import { tooLarge } from './faults.js';
import type { Reading } from './reader.js';

/** A number if that keeps every digit, and otherwise text. */
export function fromBigInt(value: bigint): number | string {
  return Number.isSafeInteger(Number(value)) ? Number(value) : String(value);
}

function wellFormed(text: string, reading: Reading): string {
  if (text.isWellFormed()) return text;
  reading.notice('Some text has half of a surrogate pair, which is stored as U+FFFD.');
  return text.toWellFormed();
}

function allowedKey(given: string, taken: object[], reading: Reading): string {
  const key = wellFormed(given, reading);
  if (!key.startsWith('$') && !key.includes('.') && key !== '__proto__') return key;
  let renamed = key === '__proto__' ? '_proto_' : key.replace(/^\$|\./g, '_');
  while (taken.some((keys) => Object.hasOwn(keys, renamed))) renamed += '_';
  reading.notice(
    `The key ${show(key)} is stored as ${show(renamed)}, so that it can be filtered on.`,
  );
  return renamed;
}

/** Gives undefined for what has no place in metadata. */
export function storable(value: unknown, reading: Reading, depth = 0): unknown {
  if (typeof value === 'bigint') return fromBigInt(value);
  if (typeof value === 'string') return wellFormed(value, reading);
  // NaN is how NumPy and pandas say that a value is missing.
  if (typeof value === 'number') return Number.isFinite(value) ? value : undefined;
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (value instanceof Uint8Array) return reading.notice('Values of raw bytes are left out.');
  if (depth > LIMITS.nesting)
    throw tooLarge(`the metadata is nested more than ${LIMITS.nesting} deep.`);
  if (!isPlainObject(value))
    return Array.from(value as unknown[], (item) => storable(item, reading, depth + 1) ?? null);
  const copy: Record<string, unknown> = {};
  for (const key of Object.keys(value)) {
    const child = storable(value[key], reading, depth + 1);
    if (child !== undefined) copy[allowedKey(key, [value, copy], reading)] = child;
  }
  return copy;
}

/** The metadata of a row's other fields. An object under `metadata` is merged with the rest. */
export function metadataOf(fields: [name: string, value: unknown][]): unknown {
  const given = fields.filter(
    ([name, value]) => value !== undefined && !(name === 'metadata' && value === null),
  );
  if (given.length === 0) return undefined;
  const own = given.find(
    ([name, value]) => name.toLowerCase() === 'metadata' && isPlainObject(value),
  );
  const others = given.filter((field) => field !== own);
  const inner = Object.entries(own?.[1] ?? {});
  const clashes = inner.some(([key]) => others.some(([name]) => name === key));
  return Object.fromEntries(clashes ? given : [...others, ...inner]);
}
