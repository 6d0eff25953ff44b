// Plain searches of every shard of a collection, with their hits merged.
import {
  type AnyHit,
  countRows,
  type Endpoint,
  type RequestOf,
  type SearchRequest,
} from '../../../engine/portable.js';
import { isUnreachable } from '../../grpc/partial.js';
import { nearest } from './merging.js';

/** The answers of the shards, without those that cannot be reached if the request allows that. */
async function askEach<T>(
  shards: Endpoint[],
  { onPartial }: SearchRequest,
  ask: (shard: Endpoint) => Promise<T>,
): Promise<T[]> {
  const missingShards: number[] = [];
  const tryOne = async (shard: Endpoint, number: number): Promise<T[]> => {
    try {
      return [await ask(shard)];
    } catch (error) {
      if (!onPartial || !isUnreachable(error) || missingShards.push(number) === shards.length)
        throw error;
      return [];
    }
  };
  const answers = (await Promise.all(shards.map(tryOne))).flat();
  missingShards.sort((a, b) => a - b);
  if (missingShards.length > 0) onPartial?.({ missingShards, shards: shards.length });
  return answers;
}

export async function searchShards(
  shards: Endpoint[],
  request: RequestOf<'search'>,
): Promise<AnyHit[]> {
  return nearest(
    await askEach(shards, request, (shard) => shard.run('search', request)),
    request.k,
  );
}

export async function searchShardsInBatch(
  shards: Endpoint[],
  request: RequestOf<'searchBatch'>,
): Promise<AnyHit[][]> {
  const found = await askEach(shards, request, (shard) => shard.run('searchBatch', request));
  const length = countRows(request.queries, shards[0].shape.dimension);
  const hitsOf = (query: number): AnyHit[][] => found.map((lists) => lists[query]);
  return Array.from({ length }, (_, query) => nearest(hitsOf(query), request.k));
}
