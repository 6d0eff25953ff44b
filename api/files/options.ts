// Checks the arguments of the calls that read files.
import { invalid, show } from '../../engine/errors.js';
import {
  type Fields,
  flag,
  oneOf,
  optionalCallback,
  optionalSignal,
} from '../../engine/portable.js';
import { IMPORT_FORMATS } from './formats.js';
import type { FileSource, ReadOptions } from './types.js';

export const READ_OPTIONS = [
  'format',
  'vectorField',
  'idField',
  'encoding',
  'delimiter',
  'header',
  'skipBadRows',
  'onNotice',
  'signal',
];

function optionalText(value: unknown, name: string): string | undefined {
  if (value === undefined || (typeof value === 'string' && value !== '')) return value;
  throw invalid(`${name} must be a string that is not empty, not ${show(value)}.`);
}

export function checkedReadOptions(given: Fields): ReadOptions {
  return {
    format: given.format === undefined ? undefined : oneOf(given.format, 'format', IMPORT_FORMATS),
    vectorField: optionalText(given.vectorField, 'vectorField'),
    idField: given.idField === false ? false : optionalText(given.idField, 'idField'),
    encoding: optionalText(given.encoding, 'encoding'),
    delimiter: optionalText(given.delimiter, 'delimiter'),
    header: given.header === undefined ? undefined : flag(given.header, 'header'),
    skipBadRows: flag(given.skipBadRows, 'skipBadRows'),
    onNotice: optionalCallback(given.onNotice, 'onNotice'),
    signal: optionalSignal(given.signal),
  };
}

export const isPath = (value: unknown): value is string =>
  typeof value === 'string' && value !== '' && !value.includes('\0');

export function checkedSource(source: unknown): FileSource {
  if (
    isPath(source) ||
    (typeof source === 'object' && source !== null && Symbol.asyncIterator in source)
  )
    return source as FileSource;
  throw invalid(`the file must be a path or a stream of bytes, not ${show(source)}.`);
}
