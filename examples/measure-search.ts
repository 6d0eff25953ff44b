import type { Collection } from 'nearlist';

export interface Measurement {
  recall: number;
  /** Queries a second, in one batch and awaited one by one. */
  batchRate: number;
  singleRate: number;
}

/** Measures search with default options, against exact search. */
export async function measureSearch(
  collection: Collection,
  queries: Float32Array[],
): Promise<Measurement> {
  const exact = await collection.searchBatch(queries, { exact: true });
  const found = await collection.searchBatch(queries);
  const hits = found.flatMap((list, query) =>
    list.filter(({ id }) => exact[query].some((hit) => hit.id === id)),
  );

  async function rate(searchAll: () => Promise<unknown>): Promise<number> {
    const start = performance.now();
    await searchAll();
    return (1000 * queries.length) / (performance.now() - start);
  }
  return {
    recall: hits.length / exact.flat().length,
    batchRate: await rate(() => collection.searchBatch(queries)),
    singleRate: await rate(async () => {
      for (const query of queries) await collection.search(query);
    }),
  };
}
