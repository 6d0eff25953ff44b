// Hits and rows, as JSON and as a table.
import type { AnyVector, ListedRow, Stored } from '../../engine/types.js';
import { table } from './terminal.js';

type Shown = ListedRow<AnyVector> & { distance?: number; score?: number };

const SHOWN_CHARACTERS = 100;

function shortened(text: string): string {
  if (text.length <= SHOWN_CHARACTERS) return text;
  return `${text.slice(0, SHOWN_CHARACTERS - 1).toWellFormed()}…`;
}

function figure(value: number): string {
  return value !== 0 && Math.abs(value) < 1e-4 ? value.toExponential(1) : value.toFixed(4);
}

/** Hits have a score or a distance, and ranks that count on from `skipped`. */
export function rowTable(rows: Shown[], skipped = 0): string[] {
  if (rows.length === 0) return ['No row matches.'];
  const measure = (['score', 'distance'] as const).find((name) => name in rows[0]);
  const columns: [heading: string, cell: (row: Shown, at: number) => string][] = [];
  if (measure) columns.push(['>#', (_, at) => String(skipped + at + 1)]);
  columns.push(['id', ({ id }) => String(id)]);
  if (measure) columns.push([`>${measure}`, (row) => figure(row[measure] as number)]);
  if (rows.some(({ metadata }) => metadata))
    columns.push(['metadata', ({ metadata }) => shortened(JSON.stringify(metadata) ?? '')]);
  return table(
    columns.map(([heading]) => heading),
    rows.map((row, at) => columns.map(([, cell]) => cell(row, at))),
  );
}

function plainVector(vector: Stored<AnyVector>): AnyVector {
  return vector instanceof Float32Array
    ? Array.from(vector)
    : { indices: Array.from(vector.indices), values: Array.from(vector.values) };
}

/** With arrays in the place of typed ones. */
export function plainRows(rows: Shown[]): object[] {
  return rows.map((row) => ({ ...row, vector: row.vector && plainVector(row.vector) }));
}

export function columnsOf({ withVectors }: { withVectors?: boolean }): ('metadata' | 'vector')[] {
  return withVectors ? ['metadata', 'vector'] : ['metadata'];
}
