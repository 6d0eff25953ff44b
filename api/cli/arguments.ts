// The arguments and options that several commands share.
import { readFile } from 'node:fs/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { invalid } from '../../engine/errors.js';
import type { OpenOptions } from '../../engine/types.js';
import { IMPORT_FORMATS } from '../files/formats.js';
import { numberIn } from '../files/text/numbers.js';
import type { FileSource, ReadOptions } from '../files/types.js';

export interface CommonFlags extends Pick<OpenOptions, 'threads' | 'memoryBudget' | 'device'> {
  json?: boolean;
}

export function wholeNumber(least: number, most = Infinity): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(
      `It must be a whole number from ${least} ${most < Infinity ? `to ${most}` : 'on'}.`,
    );
  };
}

export function decimal(text: string): number {
  if (Number.isFinite(numberIn(text, true))) return numberIn(text, true);
  throw new InvalidArgumentError('It must be a number.');
}

export function bytes(text: string): number {
  const [, amount, prefix, binary] = /^([\d.]+) ?(?:([kmgt])(i?))?b?$/i.exec(text) ?? [];
  const value =
    Number(amount) *
    (binary ? 1024 : 1000) ** (prefix ? 1 + 'kmgt'.indexOf(prefix.toLowerCase()) : 0);
  if (value > 0) return Math.round(value);
  throw new InvalidArgumentError('It must be a size, such as 512MB or 2GiB.');
}

export const port = wholeNumber(0, 65_535);

/** The error leaves the path out, in case a secret was given in its place. */
export function contentsOf(path: string, flag: string): Promise<Buffer> {
  return readFile(path).catch(({ code }: NodeJS.ErrnoException) => {
    throw invalid(`the file of ${flag} cannot be read (${code}).`);
  });
}

export const deviceOption = (): Option =>
  new Option('--device <name>', 'what trains, encodes and scans large batches').choices([
    'cpu',
    'cuda',
  ]);

/** A command whose first argument is a database. `examples` are its arguments, a line each. */
export function databaseCommand(
  program: Command,
  name: string,
  description: string,
  examples: string[],
): Command {
  return program
    .command(name)
    .description(description)
    .argument('<db>', 'the folder of the database')
    .optionsGroup('General:')
    .option('--json', 'print results, and errors, as JSON')
    .option('--threads <count>', 'default: one for each core', wholeNumber(1))
    .option('--memory-budget <size>', 'for a collection larger than memory, as in 512MB', bytes)
    .optionsGroup('Options:')
    .addHelpText(
      'after',
      `\nExamples:\n${examples.map((example) => `  nearlist ${name} ${example}`).join('\n')}`,
    );
}

export type ReadFlags = Pick<
  ReadOptions,
  'format' | 'vectorField' | 'encoding' | 'delimiter' | 'header'
>;

export function addReadOptions(command: Command): Command {
  return command
    .optionsGroup('Reading a file (each is recognised, unless it is given):')
    .addOption(new Option('--format <name>', 'its format').choices(IMPORT_FORMATS))
    .option(
      '--vector-field <name>',
      'the field, column or array of the vectors; or a prefix, or names between commas',
    )
    .option('--encoding <name>', 'its code page, as in windows-1251')
    .option('--delimiter <text>', 'between cells; \\t is a tab', (text) =>
      /^(\\t|tab)$/.test(text) ? '\t' : text,
    )
    .option('--header', 'the first row names the columns')
    .option('--no-header', 'the first row is data');
}

export function readOptionsOf({
  format,
  vectorField,
  encoding,
  delimiter,
  header,
}: ReadFlags): ReadOptions {
  return { format, vectorField, encoding, delimiter, header };
}

export const sourceOf = (file: string): FileSource => (file === '-' ? process.stdin : file);

export function memoryOption(): Option {
  return new Option('--memory', 'the name is that of a model memory, not of a collection');
}
