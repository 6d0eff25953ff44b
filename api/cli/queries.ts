import type { AnyVector, Collection, Stored, Vector } from '../../engine/types.js';
import { Fault } from '../files/faults.js';
import { RowReader } from '../files/row-reader.js';
import { type ReadFlags, readOptionsOf, sourceOf } from './arguments.js';
import { interruption } from './process.js';
import { notice } from './terminal.js';

/** A file's vectors, several at a time. Of a data set that has both, it takes the queries. */
export async function* queriesIn<V extends AnyVector>(
  file: string,
  collection: Collection<V>,
  flags: ReadFlags,
): AsyncGenerator<Stored<V>[]> {
  const { name, dimension, metric, sparse } = collection;
  const options = { ...readOptionsOf(flags), signal: interruption, onNotice: notice };
  const reader = new RowReader(sourceOf(file), options, {
    name,
    dimension,
    metric,
    sparse,
    areQueries: true,
  });
  try {
    for await (const rows of reader.rows())
      if (rows.length > 0) yield rows.map(({ vector }) => vector as Stored<V>);
    if (!reader.shape) throw new Fault('it has no rows.');
  } catch (error) {
    throw reader.explained(error);
  }
}

export async function firstQueries(
  most: number,
  ...source: Parameters<typeof queriesIn<Vector>>
): Promise<Float32Array[]> {
  const all: Float32Array[] = [];
  for await (const queries of queriesIn(...source)) {
    for (const query of queries) if (all.push(query) === most) return all;
  }
  return all;
}
