// The labels that pandas keeps for a frame's rows, in a column or as a range.
import type { FileMetaData } from 'hyparquet';
import { isPlainObject } from '../../../engine/portable.js';
import { parseOrNothing } from '../sidecar.js';

export const UNNAMED_INDEX = '__index_level_0__';

export type PandasIndex = { column: string } | { start: number; step: number };

/** Gives nothing for an index that only counts the rows. */
export function pandasIndex(
  { key_value_metadata: notes }: FileMetaData,
  names: string[],
): PandasIndex | undefined {
  const note = parseOrNothing(notes?.find(({ key }) => key === 'pandas')?.value ?? '');
  const levels: unknown[] =
    isPlainObject(note) && Array.isArray(note.index_columns) ? note.index_columns : [UNNAMED_INDEX];
  const [level] = levels.length === 1 ? levels : [];
  if (typeof level === 'string') return names.includes(level) ? { column: level } : undefined;
  if (!isPlainObject(level) || typeof level.start !== 'number' || typeof level.step !== 'number')
    return undefined;
  return level.start === 0 && level.step === 1
    ? undefined
    : { start: level.start, step: level.step };
}
