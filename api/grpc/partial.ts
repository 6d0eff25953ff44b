// Searches that may do without some of a cluster's shards.
import { NearlistError } from '../../engine/errors.js';
import type { Shortfall } from '../../engine/types.js';

export const isUnreachable = (error: unknown): boolean =>
  error instanceof NearlistError && error.code === 'UNAVAILABLE';

type Partly = { onPartial?: (shortfall: Shortfall) => void };

/** To size an answer by. A count needs every shard, and must not fail a search that does not. */
export function rowsToExpect(count: () => Promise<number>, { onPartial }: Partly): Promise<number> {
  return count().catch((error: unknown) => {
    if (onPartial && isUnreachable(error)) return Infinity;
    throw error;
  });
}

/** Runs a request that takes several searches, and tells its caller once of all that they did without. */
export async function tellingOnce<Request extends Partly, T>(
  request: Request,
  work: (request: Request) => Promise<T>,
): Promise<T> {
  if (!request.onPartial) return work(request);
  const parts: Shortfall[] = [];
  const result = await work({ ...request, onPartial: (part) => parts.push(part) });
  const missing = new Set(parts.flatMap(({ missingShards }) => missingShards));
  const missingShards = [...missing].sort((a, b) => a - b);
  if (parts.length > 0) request.onPartial({ missingShards, shards: parts[0].shards });
  return result;
}
