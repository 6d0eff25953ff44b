// Searches that may do without some of a cluster's shards.
import { NearlistError } from '../../engine/errors.js';
import type { Shortfall } from '../../engine/types.js';
import type { Wire } from './service.js';

export const isUnreachable = (error: unknown): boolean =>
  error instanceof NearlistError && error.code === 'UNAVAILABLE';

/** To size an answer by. A count needs every shard, and must not fail a search that does not. */
export function rowsToExpect(
  count: () => Promise<number>,
  k: number,
  options: Wire.SearchOptions | undefined,
): Promise<number> {
  return count().catch((error: unknown) => {
    if (options?.allowPartial && isUnreachable(error)) return k;
    throw error;
  });
}

export function joinShortfalls(parts: Shortfall[]): Shortfall {
  const missing = new Set(parts.flatMap(({ missingShards }) => missingShards));
  return { missingShards: [...missing].sort((a, b) => a - b), shards: parts[0].shards };
}
