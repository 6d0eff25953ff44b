// JSON that keeps large integers and dates: in files, in arguments and over gRPC.
import { types } from 'node:util';
import { LIMITS } from '../engine/limits.js';
import { isPlainObject } from '../engine/portable.js';

const HAS_LONG_INTEGER = /(?:^|[\s:,[])-?\d{16,}(?![\d.eE])/;
/** A string, which is passed over; a long integer; or what Python writes for a float that is not finite. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"?|(?<![\w.+-])(-?\d{16,})(?![\d.eE])|(-?Infinity|NaN)/g;

function mended(token: string, integer?: string, notFinite?: string): string {
  if (integer) return Number.isSafeInteger(Number(integer)) ? token : `"${integer}"`;
  return notFinite === 'NaN' ? 'null' : (notFinite?.replace('Infinity', '1e999') ?? token);
}

/** Deeper ones are left alone, for the checks of metadata and filters to refuse. */
function withDates(value: unknown, depth: number): unknown {
  if (typeof value !== 'object' || value === null || depth > 2 * LIMITS.nesting) return value;
  if (Array.isArray(value)) return value.map((item) => withDates(item, depth + 1));
  const entries = Object.entries(value);
  const date =
    entries.length === 1 &&
    '$date' in value &&
    typeof value.$date === 'string' &&
    new Date(value.$date);
  if (date && !Number.isNaN(date.getTime())) return date;
  return Object.fromEntries(entries.map(([key, child]) => [key, withDates(child, depth + 1)]));
}

/** An integer beyond 2^53 becomes a string with every digit, and `{ "$date": "2024-01-31" }` a Date. */
export function parseJson(text: string): unknown {
  const needsMending = HAS_LONG_INTEGER.test(text) || /NaN|Infinity/.test(text);
  const value: unknown = JSON.parse(needsMending ? text.replace(TOKENS, mended) : text);
  return text.includes('"$date"') ? withDates(value, 0) : value;
}

/** Whether `JSON.stringify`, which is several times faster, spells every item as `spellJson` does. */
function isOrdinaryList(list: unknown[]): boolean {
  for (let at = 0; at < list.length; at++) {
    const item = list[at];
    const isOrdinary =
      typeof item === 'number'
        ? Math.abs(item) <= Number.MAX_SAFE_INTEGER
        : typeof item === 'string' || typeof item === 'boolean' || item === null;
    if (!isOrdinary) return false;
  }
  return !('toJSON' in list);
}

/** What `parseJson` reads back as the same value. */
export function spellJson(value: unknown): string {
  if (types.isDate(value)) return `{"$date":"${Date.prototype.toISOString.call(value)}"}`;
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    return value.toExponential();
  if (Array.isArray(value) && isOrdinaryList(value)) return JSON.stringify(value);
  if (Array.isArray(value) || types.isTypedArray(value))
    return `[${Array.from(value as unknown[], spellJson).join(',')}]`;
  if (!(value instanceof Map) && !isPlainObject(value)) return JSON.stringify(value);
  const entries: [string, unknown][] =
    value instanceof Map ? [...(value as Map<string, unknown>)] : Object.entries(value);
  const given = entries.filter(([, child]) => child !== undefined);
  return `{${given.map(([key, child]) => `${JSON.stringify(key)}:${spellJson(child)}`).join(',')}}`;
}
