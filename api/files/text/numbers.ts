// Numbers as people and programs write them.
import { show } from '../../../engine/errors.js';
import { Fault } from '../faults.js';

const DECIMAL = /^[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?$/i;
const NOT_FINITE = /^[-+]?(nan|inf|infinity)$/i;

/** Gives NaN for text that is not a number. With `commas`, a decimal comma does as well as a point. */
export function numberIn(text: string, commas: boolean): number {
  const quick = Number(text);
  // Number() also takes blanks and hexadecimal.
  if (
    !Number.isNaN(quick) &&
    (quick !== 0 ? !/^\s*0[box]/i.test(text) : /^\s*[-+.\d][^box]*$/i.test(text))
  )
    return quick;
  const plain = (commas ? text.replace(',', '.') : text).trim().replaceAll('\u2212', '-');
  return DECIMAL.test(plain) ? Number(plain) : NaN;
}

/** Also true of "nan" and "inf", which belong among coordinates though no vector may hold them. */
export function looksNumeric(text: string, commas: boolean): boolean {
  return !Number.isNaN(numberIn(text, commas)) || NOT_FINITE.test(text);
}

export function coordinates(
  texts: string[],
  commas: boolean,
  describe = (at: number) => `coordinate ${at}`,
): Float32Array {
  const vector = new Float32Array(texts.length);
  for (let at = 0; at < texts.length; at++) {
    if (Number.isNaN((vector[at] = numberIn(texts[at], commas)))) {
      const found = texts[at] === '' ? 'is empty' : `is ${show(texts[at])}, which is not a number`;
      throw new Fault(`${describe(at)} ${found}.`, undefined, 'INVALID_VECTOR');
    }
  }
  return vector;
}

/** The items of `[1, 2]`, `(1 2)`, `{1;2}`, `array([1., 2.])` or just `1 2`. */
function itemsOf(text: string): string[] {
  const bracketed = /^(?:(?:array|tensor)\()?[[({]+([^\])}]*)[\])}]+(?:, *dtype=[\w.]+\))?$/.exec(
    text.trim(),
  );
  const inner = (
    bracketed?.[1] ?? text.replace(/np\.float\d\d\(([^()]*)\)/g, '$1').replace(/^\s*\[|]\s*$/g, '')
  ).trim();
  const separator =
    [';', '|'].find((mark) => inner.includes(mark)) ??
    (inner.includes(', ') && !inner.includes('.') ? ', ' : inner.includes(',') ? ',' : /\s+/);
  return inner.split(separator).map((item) => item.trim());
}

export function looksLikeList(text: string): boolean {
  if (/^-?\d{1,3}(,\d{3})+(\.\d+)?$/.test(text)) return false;
  const items = itemsOf(text);
  const isMarked = /^\s*(array|tensor)?[[({]/.test(text);
  return (
    (isMarked || items.length > 1) &&
    items.every((item) => item === '...' || looksNumeric(item, true))
  );
}

export function parseList(text: string): Float32Array {
  if (text.trim() === '') throw new Fault('the vector is empty.', undefined, 'INVALID_VECTOR');
  const items = itemsOf(text);
  if (items.includes('...'))
    throw new Fault(
      'the vector was shortened with "..." when it was saved. Save it as a list, or use Parquet.',
      undefined,
      'INVALID_VECTOR',
    );
  return coordinates(items, true);
}

/** Whether it is an integer that reads back as the same text. */
export const isPlainInteger = (text: string): boolean => /^(0|-?[1-9]\d*)$/.test(text);

/** A number if that keeps every digit, and otherwise the text. */
export function integerOrText(text: string): number | string {
  return isPlainInteger(text) && Number.isSafeInteger(Number(text)) ? Number(text) : text;
}

/** These are exact, so a whole number divided by one prints as its own digits. */
const POWERS_OF_TEN = Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));

/** A short decimal that gives the same float32. */
function spellFloat(value: number): string {
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0';
  const exponent = Math.floor(Math.log10(Math.abs(value)));
  for (let digits = 6; digits <= 9; digits++) {
    const scale = POWERS_OF_TEN[digits - 1 - exponent];
    const rounded = scale ? Math.round(value * scale) / scale : Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return String(rounded);
  }
  return String(value);
}

export function spellVector(vector: Float32Array): string {
  return `[${Array.from(vector, spellFloat).join(',')}]`;
}
