// Gives each shard its part of a request: the rows and ids that belong to it.
import {
  type Batch,
  type CallName,
  decodeIds,
  type Fields,
  fieldsOf,
  splitBatch,
  type Target,
} from '../../../engine/portable.js';
import type { Id } from '../../../engine/types.js';
import { placesByShard } from '../placement.js';

export const picked = <T>(values: T[], places: number[]): T[] => places.map((at) => values[at]);

function splitIds(ids: Id[], shards: number): Id[][] {
  return placesByShard(ids, shards).map((places) => picked(ids, places));
}

/** A shard gets nothing if the request names rows by their ids alone, and it has none of them. */
export function splitRequest<Request extends object>(
  name: CallName,
  request: Request,
  shards: number,
  dimension: number,
): (Request | undefined)[] {
  const parts = Array.from({ length: shards }, () => ({ ...request }) as Fields);
  let sizes: number[] | undefined;
  let hasFilter = false;
  for (const [key, { type }] of fieldsOf(name)) {
    const value = (request as Fields)[key];
    if (type === 'rows' || type === 'updates') {
      const batch = value as Batch;
      const batches = splitBatch(batch, placesByShard(decodeIds(batch.ids), shards), dimension);
      batches.forEach((own, shard) => (parts[shard][key] = own));
      sizes = batches.map(({ count }) => count);
    } else if (type === 'target') {
      const { ids } = value as Target;
      const lists = ids && splitIds(ids, shards);
      lists?.forEach((own, shard) => (parts[shard][key] = { ids: own }));
      sizes = lists?.map(({ length }) => length);
      hasFilter = !ids;
    }
  }
  return parts.map((part, shard) =>
    hasFilter || sizes?.[shard] !== 0 ? (part as Request) : undefined,
  );
}
