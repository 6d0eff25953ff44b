// JSON that keeps large integers and dates.
import { isPlainObject } from '../../../engine/input/values.js';
import { Fault, messageOf } from '../faults.js';
import { integerOrText } from './numbers.js';

const HAS_LONG_INTEGER = /(?:^|[\s:,[])-?\d{16,}(?![\d.eE])/;
/** A string, which is passed over; a long integer; or what Python writes for a float that is not finite. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"?|(?<![\w.+-])(-?\d{16,})(?![\d.eE])|(-?Infinity|NaN)/g;

/** An integer beyond 2^53 becomes a string, with every digit. */
export function parseJson(text: string): unknown {
  const mended = (): string =>
    text.replace(TOKENS, (token, integer?: string, infinite?: string) =>
      integer
        ? JSON.stringify(integerOrText(integer))
        : infinite === 'NaN'
          ? 'null'
          : infinite
            ? '1e999'
            : token,
    );
  try {
    return JSON.parse(HAS_LONG_INTEGER.test(text) || /NaN|Infinity/.test(text) ? mended() : text);
  } catch (error) {
    throw new Fault(`this is not JSON: ${messageOf(error)}.`);
  }
}

/** What `parseJson` and an import read back as the same value. */
export function spellJson(value: unknown): string {
  if (value instanceof Date) return `{"$date":"${value.toISOString()}"}`;
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    return value.toExponential();
  if (Array.isArray(value)) return `[${value.map(spellJson).join(',')}]`;
  if (!isPlainObject(value)) return JSON.stringify(value);
  const given = Object.entries(value).filter(([, child]) => child !== undefined);
  return `{${given.map(([key, child]) => `${JSON.stringify(key)}:${spellJson(child)}`).join(',')}}`;
}
