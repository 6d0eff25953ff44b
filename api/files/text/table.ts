// CSV and its kin, with any delimiter.
import { CsvError, type Options, Parser } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { show } from '../../../engine/errors.js';
import { endlessRecord, Fault, tooLarge } from '../faults.js';
import { FILE_LIMITS } from '../limits.js';
import { metadataOf } from '../metadata.js';
import { entryOrFault } from '../object-rows.js';
import type { Entry, Reading } from '../reader.js';
import type { Description } from '../sidecar.js';
import { type CellReader, describedReader, idReader, metadataReader, unguarded } from './cells.js';
import { coordinates, parseList } from './numbers.js';
import { type TableLayout, tableLayout } from './table-layout.js';

export interface Table extends TableLayout {
  delimiter: string;
  /** For the columns that an export has described. */
  readers?: Map<string, CellReader>;
}

const SAMPLED_ROWS = 2000;
/** Excel's way to name the delimiter. */
export const DELIMITER_LINE = /^"?sep=(.)"?\s/i;

function dialect(delimiter: string): Options {
  return {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
    max_record_size: FILE_LIMITS.recordCharacters,
  };
}

const isBlank = (cells: string[], isFirst: boolean): boolean =>
  cells.every((cell) => cell === '') || (isFirst && /^sep=.?$/i.test(cells[0]));

/** Throws if the first lines make no table with this delimiter. */
export function findTable(head: string, delimiter: string, reading: Reading): Table {
  const rows = parse(head, {
    ...dialect(delimiter),
    to: SAMPLED_ROWS,
    skip_records_with_error: true,
  }).filter((cells, at) => !isBlank(cells, at === 0));
  if (rows.length < 2 && head.split('"').length % 2 === 0)
    throw new Fault(
      'a quote in this row is never closed.',
      head.slice(0, head.lastIndexOf('"')).split('\n').length,
    );
  if (rows.length === 0) throw new Fault('it has no rows.');
  if (rows.some(({ length }) => length > FILE_LIMITS.columns))
    throw tooLarge(`it has more than ${FILE_LIMITS.columns} columns.`);
  return { ...tableLayout(rows, reading), delimiter };
}

/** The table that an export wrote, unless its header has changed since. */
export function describedTable(
  head: string,
  { columns = [], dimension }: Description,
): Table | undefined {
  const names = [...columns.map(([name]) => name), 'vector'];
  const [header = []] = parse(head, { ...dialect(','), to: 1, skip_records_with_error: true });
  if (JSON.stringify(header.map(unguarded)) !== JSON.stringify(names)) return undefined;
  const readers = new Map(columns.map(([name, kind]) => [name, describedReader(name, kind)]));
  const parts = {
    id: 'id',
    vector: 'vector',
    counter: undefined,
    commas: false,
    samples: new Map(),
    notices: [],
  };
  return { ...parts, skipped: 1, hasHeader: true, names, dimension, delimiter: ',', readers };
}

function rowReader({
  names,
  hasHeader,
  id,
  vector,
  counter,
  commas,
  samples,
  readers,
}: Table): (at: number, cells: string[]) => Entry {
  const columns = new Map(names.map((name, column) => [name, column]));
  const columnOf = (name: string): number => columns.get(name) as number;
  const [vectorColumns, used] = [
    [vector].flat().map(columnOf),
    new Set([id, counter, vector].flat()),
  ];
  const readId =
    id === undefined ? undefined : (readers?.get(id) ?? idReader(samples.get(id) ?? []));
  const fields = names
    .filter((name) => !used.has(name))
    .map((name) => ({
      key: hasHeader ? name : `column ${name}`,
      column: columnOf(name),
      read: readers?.get(name) ?? metadataReader(name, samples.get(name) ?? [], commas),
    }));
  const least = 1 + Math.max(...vectorColumns, id === undefined ? 0 : columnOf(id));
  const describe = (at: number): string => `column ${show(names[vectorColumns[at]])}`;
  return (at, cells) => {
    // A spreadsheet may leave out empty cells at the end, or add some.
    if (cells.length < least || cells.slice(names.length).some(Boolean))
      throw new Fault(
        `this row has ${cells.length} cells, and the ${hasHeader ? 'header has' : 'others have'} ${names.length}.`,
      );
    const texts = vectorColumns.map((column) => cells[column]);
    return {
      at,
      id: readId?.(cells[columnOf(id as string)]),
      vector:
        typeof vector === 'string' ? parseList(texts[0]) : coordinates(texts, commas, describe),
      metadata: metadataOf(fields.map(({ key, column, read }) => [key, read(cells[column] ?? '')])),
    };
  };
}

function syntaxFault(error: unknown, at: number): unknown {
  if (!(error instanceof CsvError)) return error;
  if (error.code === 'CSV_MAX_RECORD_SIZE') return endlessRecord(at, 'this row');
  return new Fault(
    error.code === 'CSV_QUOTE_NOT_CLOSED'
      ? 'a quote in this row is never closed.'
      : 'there is text after a closing quote. Write a quote within quotes as "".',
    at,
  );
}

/** The rows that are not blank, each with the line that it starts on. */
async function* recordsOf(
  text: AsyncIterable<string>,
  delimiter: string,
): AsyncGenerator<[number, string[]][]> {
  let [records, line, unfinished] = [[] as [number, string[]][], 1, 0];
  const onRecord = (cells: string[]): null => {
    if (!isBlank(cells, line === 1)) records.push([line, cells]);
    line +=
      1 +
      cells.reduce((sum, cell) => sum + (cell.includes('\n') ? cell.split('\n').length - 1 : 0), 0);
    unfinished = 0;
    return null;
  };
  const parser = new Parser({ ...dialect(delimiter), on_record: onRecord }).on('error', () => {});
  const feed = (chunk?: string): Promise<unknown> =>
    new Promise((resolve) =>
      chunk === undefined ? parser.end(resolve) : parser.write(chunk, resolve),
    );
  async function* thenEnd(): AsyncGenerator<string | undefined> {
    yield* text;
    yield undefined;
  }
  for await (const chunk of thenEnd()) {
    // The parser's own limit does not count delimiters.
    if ((unfinished += chunk?.length ?? 0) > FILE_LIMITS.recordCharacters)
      throw endlessRecord(line, 'this row');
    const error = await feed(chunk);
    yield records;
    records = [];
    if (error) throw syntaxFault(error, line);
  }
}

export async function* readTable(
  text: AsyncIterable<string>,
  table: Table,
  reading: Reading,
): AsyncGenerator<(Entry | Fault)[]> {
  for (const notice of table.notices) reading.notice(notice);
  const readRow = rowReader(table);
  let rows = 0;
  for await (const records of recordsOf(text, table.delimiter))
    yield records
      .filter(() => rows++ >= table.skipped)
      .map(([at, cells]) => entryOrFault(at, () => readRow(at, cells)));
}
