// What the text in a table's cells stands for.
import { show } from '../../../engine/errors.js';
import { Fault, jsonOrFault } from '../faults.js';
import type { Kind } from '../sidecar.js';
import { spellJson } from '../../json.js';
import { integerOrText, isPlainInteger, numberIn } from './numbers.js';

export type CellReader = (text: string) => unknown;

/** No sign, leading zero or trailing point is lost by reading it as a number. */
const isPlainNumber = (text: string, commas: boolean): boolean =>
  /^-?((0|[1-9]\d*)(\.\d+)?|\.\d+)(e[-+]?\d+)?$/i.test(commas ? text.replace(',', '.') : text) &&
  Number.isFinite(numberIn(text, commas));
const isFlag = (text: string): boolean => /^(true|false)$/i.test(text);

/** Ids are integers only if all in the sample are. pandas writes 17.0 if it once held them as floats. */
export function idReader(sample: string[]): CellReader {
  const areFloats = sample.every((text) => /^\d+\.0$/.test(text));
  const whole = (text: string): string => (areFloats ? text.replace(/^(\d+)\.0$/, '$1') : text);
  const isNumbered = sample.map(whole).every(isPlainInteger);
  return (text) => (text === '' ? null : isNumbered ? integerOrText(whole(text)) : text);
}

/** A column has numbers or flags if all its cells in the sample do. Any cell that does not stays text. */
export function metadataReader(name: string, sample: string[], commas: boolean): CellReader {
  let read: CellReader = (text) => text;
  if (sample.length === 0) return (text) => text || undefined;
  if (sample.every((text) => isPlainNumber(text, commas)))
    read = (text) =>
      isPlainInteger(text)
        ? integerOrText(text)
        : isPlainNumber(text, commas)
          ? numberIn(text, commas)
          : text;
  else if (sample.every(isFlag)) read = (text) => (isFlag(text) ? /^t/i.test(text) : text);
  else if (name.toLowerCase() === 'metadata' && sample.every((text) => /^\{\s*["}]/.test(text)))
    read = jsonOrFault;
  return (text) => (text === '' ? undefined : read(text));
}

/** Text that a spreadsheet would run gets an apostrophe first. So does empty text, to tell it from none. */
export function guarded(text: string): string {
  return /^(\s*[-=+@\uff1d\uff0b\uff0d\uff20]|['\t\r\n]|$)/.test(text) ? `'${text}` : text;
}

export const unguarded = (text: string): string => text.replace(/^'/, '');

/** How an export writes each kind of column, and how it is read back. */
export const CELLS: Record<Kind, { spell(value: never): string | number; read: CellReader }> = {
  text: { spell: guarded, read: unguarded },
  number: { spell: (value: number) => value, read: (text) => numberIn(text, true) },
  boolean: { spell: String, read: (text) => (isFlag(text) ? /^t/i.test(text) : NaN) },
  date: {
    spell: (date: Date) => guarded(date.toISOString()),
    read: (text) => new Date(unguarded(text)),
  },
  json: {
    spell: (value: unknown) => (typeof value === 'number' ? value : spellJson(value)),
    read: jsonOrFault,
  },
};

export function describedReader(name: string, kind: Kind): CellReader {
  return (text) => {
    const value = text === '' ? undefined : CELLS[kind].read(text);
    if (Number.isNaN(value instanceof Date ? value.getTime() : value))
      throw new Fault(
        `column ${show(name)} has ${show(text)}, but its sidecar says that it holds a ${kind}.`,
      );
    return value;
  };
}
