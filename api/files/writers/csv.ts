import { stringify } from 'csv-stringify/sync';
import { CELLS, guarded } from '../text/cells.js';
import { spellVector } from '../text/numbers.js';
import { cellsOf, surveyColumns } from './columns.js';
import type { Writing } from './writer.js';

const spell = (records: unknown[][]): string => stringify(records, { quoted_string: true });

export async function* write(writing: Writing): AsyncGenerator<string> {
  const columns = await surveyColumns(writing.rows(false));
  await writing.note(JSON.stringify({ ...writing.description, columns }));
  yield spell([[...columns.map(([name]) => guarded(name)), 'vector']]);
  for await (const rows of writing.rows(true)) {
    const spellCell = (value: unknown, at: number) =>
      value === undefined ? undefined : CELLS[columns[at][1]].spell(value as never);
    yield spell(
      rows.map((row) => [...cellsOf(row, columns).map(spellCell), spellVector(row.vector)]),
    );
  }
}
