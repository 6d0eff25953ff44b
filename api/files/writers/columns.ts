// Lays metadata out as the columns of a table.
import { NearlistError } from '../../../engine/errors.js';
import type { StoredRow } from '../../../engine/types.js';
import { isUsualName } from '../names.js';
import type { Kind } from '../sidecar.js';

export type Column = [name: string, kind: Kind];

/** It takes, as JSON, every key that has no column of its own. */
const REST = 'metadata';
const MOST_KEYS = 200;

function kindOf(value: unknown): Kind {
  if (value instanceof Date) return 'date';
  if (typeof value === 'string') return 'text';
  return typeof value === 'number' ? 'number' : typeof value === 'boolean' ? 'boolean' : 'json';
}

const joined = (known: Kind | undefined, kind: Kind): Kind =>
  known === undefined || known === kind ? kind : 'json';

/** The id, and a column for each key whose values are all numbers, text, flags or dates. */
export async function surveyColumns(slices: AsyncIterable<StoredRow[]>): Promise<Column[]> {
  const keys = new Map<string, Kind>();
  let [idKind, needsRest] = [undefined as Kind | undefined, false];
  for await (const rows of slices) {
    for (const { id, metadata } of rows) {
      idKind = joined(idKind, kindOf(id));
      const entries = Object.entries(metadata ?? {});
      needsRest ||= metadata !== undefined && entries.length === 0;
      for (const [key, value] of entries) {
        const isReserved =
          key === '' || isUsualName(key) || /^(metadata|__index_level_0__)$/i.test(key);
        if (!keys.has(key) && (isReserved || keys.size >= MOST_KEYS)) needsRest = true;
        else keys.set(key, joined(keys.get(key), kindOf(value)));
      }
    }
  }
  const own = [...keys].filter(([, kind]) => kind !== 'json');
  const rest: Column[] = needsRest || own.length < keys.size ? [[REST, 'json']] : [];
  return [['id', idKind ?? 'text'], ...own, ...rest];
}

export function changedMeanwhile(): NearlistError {
  return new NearlistError(
    'ABORTED',
    'the collection changed while it was being exported. Export again, or use JSON Lines.',
  );
}

/** A value for each column, or undefined where the row has none. */
export function cellsOf({ id, metadata }: StoredRow, columns: Column[]): unknown[] {
  const left = new Map<string, unknown>(Object.entries(metadata ?? {}));
  const isBare = metadata !== undefined && left.size === 0;
  const cells = columns.map(([name, kind], at) => {
    if (name === REST) return left.size > 0 || isBare ? Object.fromEntries(left) : undefined;
    const value = at === 0 ? id : left.get(name);
    if (at > 0) left.delete(name);
    if (value !== undefined && joined(kind, kindOf(value)) !== kind) throw changedMeanwhile();
    return value;
  });
  if ((left.size > 0 || isBare) && columns.at(-1)?.[0] !== REST) throw changedMeanwhile();
  return cells;
}
