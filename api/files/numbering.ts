// Numbers the rows of a file that has no ids, without ever replacing a different row.
import { isDeepStrictEqual } from 'node:util';
import { throwIfAborted } from '../../engine/errors.js';
import type { AnyVector, Collection, StoredRow } from '../../engine/types.js';
import { Fault } from './faults.js';
import type { CheckedRow } from './row-reader.js';

/** So many earlier copies of a file's first row are tried as the start of an earlier import. */
const MOST_STARTS = 100;

function isSame({ vector, metadata }: StoredRow<AnyVector>, row: CheckedRow): boolean {
  const isSameVector =
    vector instanceof Float32Array
      ? vector.every((value, at) => value === (row.vector as Float32Array)[at])
      : isDeepStrictEqual(vector, row.vector);
  return isSameVector && isDeepStrictEqual(metadata, row.metadata);
}

async function firstClash(
  collection: Collection<AnyVector>,
  firstId: number,
  rows: CheckedRow[],
): Promise<CheckedRow | undefined> {
  const stored = await collection.get(rows.map(({ ordinal }) => firstId + ordinal));
  return rows.find((row, at) => stored[at] && !isSame(stored[at], row));
}

export class Numbering {
  private constructor(
    readonly firstId: number,
    /** Whether it goes over the rows of an earlier import, which must be the same. */
    readonly isRepeat: boolean,
  ) {}

  static from(firstId: number): Numbering {
    return new Numbering(firstId, false);
  }

  /** Starts where the file's first rows are stored already, or else after the highest id. */
  static async find(
    collection: Collection<AnyVector>,
    rows: CheckedRow[],
    signal: AbortSignal | undefined,
  ): Promise<Numbering> {
    const { storeVectors, rows: count } = await collection.stats();
    if (!storeVectors && count > 0)
      throw new Fault(
        'it has no ids, and a collection that keeps only codes cannot tell whether it has these rows. Give --first-id.',
      );
    let next = 0;
    const starts: number[] = [];
    for await (const stored of collection.scan()) {
      throwIfAborted(signal);
      if (typeof stored.id !== 'number') continue;
      next = Math.max(next, stored.id + 1);
      if (starts.length < MOST_STARTS && isSame(stored, rows[0]))
        starts.push(stored.id - rows[0].ordinal);
    }
    for (const start of starts.sort((a, b) => a - b))
      if (start >= 0 && !(await firstClash(collection, start, rows)))
        return new Numbering(start, true);
    return new Numbering(next, false);
  }

  async idsFor(collection: Collection<AnyVector>, rows: CheckedRow[]): Promise<number[]> {
    const clash = this.isRepeat && (await firstClash(collection, this.firstId, rows));
    if (clash)
      throw new Fault(
        `it starts as an earlier import did, but this row would replace another with id ${this.firstId + clash.ordinal}. Give --first-id.`,
        clash.at,
      );
    return rows.map(({ ordinal }) => this.firstId + ordinal);
  }
}
