// Searches every shard of a collection, and merges the hits.
import {
  countRows,
  joinRows,
  readSearchRequest,
  type VectorRows,
} from '../../../engine/portable.js';
import type { AnyVector, Collection, Hit, SearchOptions } from '../../../engine/types.js';
import { isUnreachable } from '../../grpc/partial.js';
import { asGiven } from '../../grpc/server/calls/rows.js';
import { nearest } from './merging.js';

type Hits = Hit<AnyVector>[];

export class Searching {
  /** Single searches that have one object of options between them, as the server's coalescer gives. */
  readonly #groups = new Map<
    SearchOptions | undefined,
    { queries: VectorRows[]; hits: Promise<Hits[]> }
  >();

  constructor(readonly shards: Collection<AnyVector>[]) {}

  async batch(queries: VectorRows, options: SearchOptions | undefined): Promise<Hits[]> {
    const [{ k, onPartial }, count] = [
      readSearchRequest(options),
      countRows(queries, this.shards[0].dimension),
    ];
    const missingShards: number[] = [];
    const ask = async (shard: Collection<AnyVector>, number: number): Promise<Hits[][]> => {
      try {
        // Alone, a short search spares the replica a trip to another thread.
        return [
          count === 1
            ? [await shard.search(asGiven(queries), options)]
            : await shard.searchBatch(asGiven(queries), options),
        ];
      } catch (error) {
        if (
          !onPartial ||
          !isUnreachable(error) ||
          missingShards.push(number) === this.shards.length
        )
          throw error;
        return [];
      }
    };
    const found = (await Promise.all(this.shards.map(ask))).flat();
    if (missingShards.length > 0)
      onPartial?.({
        missingShards: missingShards.sort((a, b) => a - b),
        shards: this.shards.length,
      });
    return Array.from({ length: count }, (_, query) =>
      nearest(
        found.map((lists) => lists[query]),
        k,
      ),
    );
  }

  /** Those that are made together cost each shard one request. */
  async one(query: VectorRows, options: SearchOptions | undefined): Promise<Hits> {
    let group = this.#groups.get(options);
    if (!group) {
      const queries: VectorRows[] = [];
      const hits = Promise.resolve().then(
        () => (this.#groups.delete(options), this.batch(joinRows(queries), options)),
      );
      this.#groups.set(options, (group = { queries, hits }));
    }
    const place = group.queries.push(query) - 1;
    return (await group.hits)[place];
  }
}
