import { ByteWriter, ParquetWriter, type SchemaElement } from 'hyparquet-writer';
import { DESCRIPTION_KEY, type Kind } from '../sidecar.js';
import { spellJson } from '../../json.js';
import { cellsOf, type Column, surveyColumns } from './columns.js';
import type { Writing } from './writer.js';

const TYPES: Record<Kind, Omit<SchemaElement, 'name'>> = {
  number: { type: 'DOUBLE' },
  text: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
  boolean: { type: 'BOOLEAN' },
  date: { type: 'INT64', converted_type: 'TIMESTAMP_MILLIS' },
  json: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
};

const isIntegerId = ([name, kind]: Column): boolean => name === 'id' && kind === 'number';

function schemaOf(columns: Column[]): SchemaElement[] {
  return [
    { name: 'root', num_children: columns.length + 1 },
    ...columns.map((column): SchemaElement => ({
      name: column[0],
      repetition_type: 'OPTIONAL',
      ...(isIntegerId(column) ? { type: 'INT64' } : TYPES[column[1]]),
    })),
    { name: 'vector', repetition_type: 'REQUIRED', converted_type: 'LIST', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { name: 'element', repetition_type: 'REQUIRED', type: 'FLOAT' },
  ];
}

function stored(value: unknown, column: Column): unknown {
  if (value === undefined) return null;
  return column[1] === 'json'
    ? spellJson(value)
    : isIntegerId(column)
      ? BigInt(value as number)
      : value;
}

/** Each slice of rows is a row group. */
export async function* write(writing: Writing): AsyncGenerator<Uint8Array> {
  const [columns, bytes] = [await surveyColumns(writing.rows(false)), new ByteWriter()];
  const kvMetadata = [
    { key: DESCRIPTION_KEY, value: JSON.stringify({ ...writing.description, columns }) },
  ];
  const parquet = new ParquetWriter({ writer: bytes, schema: schemaOf(columns), kvMetadata });
  const drain = (): Uint8Array => {
    const written = bytes.getBytes().slice();
    bytes.index = 0;
    return written;
  };
  for await (const rows of writing.rows(true)) {
    const cells = rows.map((row) => cellsOf(row, columns));
    const columnData = [
      ...columns.map((column, at) => ({
        name: column[0],
        data: cells.map((row) => stored(row[at], column)),
      })),
      {
        name: 'vector',
        data: rows.map(({ vector }) => Array.from(vector)),
        encoding: 'PLAIN',
        codec: 'UNCOMPRESSED',
        statistics: false,
      } as const,
    ];
    await parquet.write({ columnData, rowGroupSize: rows.length });
    yield drain();
  }
  await parquet.finish();
  yield drain();
}
