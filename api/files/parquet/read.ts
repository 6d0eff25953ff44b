// Parquet, as pandas, Polars and Hugging Face write it.
import { type FileMetaData, parquetMetadata, parquetSchema } from 'hyparquet';
import { assembleNested } from 'hyparquet/src/assemble.js';
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js';
import { sliceRows } from '../arrays/arrays.js';
import { checkExpansion, Fault, jsonOrFault, tooLarge } from '../faults.js';
import type { RandomAccess } from '../input.js';
import { FILE_LIMITS } from '../limits.js';
import { chooseId, INDEX_KEY } from '../names.js';
import { entryOrFault, ObjectRows } from '../object-rows.js';
import type { Entry, Reading } from '../reader.js';
import { DESCRIPTION_KEY, readDescription } from '../sidecar.js';
import { ColumnCursor } from './column-cursor.js';
import { pandasIndex, UNNAMED_INDEX } from './pandas-index.js';

async function readFooter(file: RandomAccess): Promise<FileMetaData> {
  const end = await file.read(Math.max(0, file.size - 8), Math.min(8, file.size));
  if (end.toString('latin1', 4) !== 'PAR1')
    throw new Fault(
      'it does not end as a Parquet file does. It is cut short, encrypted or has another format.',
    );
  const length = end.readUInt32LE() + end.length;
  if (length > FILE_LIMITS.headerBytes) throw tooLarge(`it claims a footer of ${length} bytes.`);
  return parquetMetadata((await file.read(file.size - length, length)).buffer);
}

/** Each slice of rows as its columns, by name. */
async function* slicesOf(
  file: RandomAccess,
  footer: FileMetaData,
): AsyncGenerator<[count: number, Map<string, unknown[]>]> {
  const schema = parquetSchema(footer);
  const chunksOf = (group: FileMetaData['row_groups'][0]) =>
    group.columns.flatMap(({ meta_data }) => meta_data ?? []);
  const valuesOf = (group: FileMetaData['row_groups'][0]) =>
    chunksOf(group).reduce((sum, chunk) => sum + Number(chunk.num_values), 0);
  checkExpansion(
    footer.row_groups.reduce((sum, group) => sum + valuesOf(group), 0),
    file.size,
  );
  for (const group of footer.row_groups) {
    const [rows, cursors] = [
      Number(group.num_rows),
      chunksOf(group).map((chunk) => new ColumnCursor(file, schema, chunk)),
    ];
    if (cursors.length === 0) continue;
    const step = sliceRows(Math.max(1, (8 * valuesOf(group)) / rows));
    for (let first = 0, count; (count = Math.min(step, rows - first)) > 0; first += count) {
      const columns = new Map<string, unknown[]>();
      for (const cursor of cursors) columns.set(cursor.path, await cursor.take(count));
      for (const child of schema.children) assembleNested(columns, child, DEFAULT_PARSERS);
      yield [count, columns];
    }
  }
}

export async function* readParquet(reading: Reading): AsyncGenerator<(Entry | Fault)[]> {
  const file = await reading.input.randomAccess();
  const footer = await readFooter(file);
  const noted = footer.key_value_metadata?.find(({ key }) => key === DESCRIPTION_KEY)?.value;
  const described =
    noted === undefined ? [] : (readDescription(noted, 'its description', reading).columns ?? []);
  const asJson = new Set(described.filter(([, kind]) => kind === 'json').map(([name]) => name));
  const allNames = parquetSchema(footer).children.map(({ element }) => element.name);
  const index = pandasIndex(footer, allNames);
  const unnamed = allNames.includes(INDEX_KEY) ? UNNAMED_INDEX : INDEX_KEY;
  const indexName =
    index && ('column' in index && index.column !== UNNAMED_INDEX ? index.column : unnamed);
  const names = [
    ...new Set([
      ...allNames.map((name) => (name === UNNAMED_INDEX ? unnamed : name)),
      ...(indexName ? [indexName] : []),
    ]),
  ];
  const idName = chooseId(names, reading.options);

  let at = 0;
  let rows: ObjectRows | undefined;
  for await (const [count, columns] of slicesOf(file, footer)) {
    const range =
      index && 'start' in index
        ? Array.from({ length: count }, (_, row) => index.start + (at + row) * index.step)
        : undefined;
    columns.set(unnamed, range ?? columns.get(UNNAMED_INDEX) ?? columns.get(unnamed) ?? []);
    // Only an index of text is surely meant as ids.
    const isIndexed =
      indexName &&
      reading.options.idField === undefined &&
      typeof columns.get(indexName)?.[0] === 'string';
    const idField = idName ?? (isIndexed ? indexName : false);
    const reader = (rows ??= new ObjectRows({
      ...reading,
      options: { ...reading.options, idField },
    }));
    const fieldOf = (name: string, row: number): [string, unknown] => {
      const value = columns.get(name)?.[row] ?? (name === idField ? null : undefined);
      return [name, typeof value === 'string' && asJson.has(name) ? jsonOrFault(value) : value];
    };
    reading.input.share = (at + count) / Number(footer.num_rows);
    const objectOf = (row: number) => Object.fromEntries(names.map((name) => fieldOf(name, row)));
    yield Array.from({ length: count }, (_, row) =>
      entryOrFault(at + row, () => reader.entry(at + row, objectOf(row))),
    );
    at += count;
  }
}
