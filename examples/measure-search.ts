import type { Collection, Filter } from 'nearlist';

export interface Measurement {
  recall: number;
  /** Queries a second, in one batch and awaited one by one. */
  batchRate: number;
  singleRate: number;
  /** The same one by one, each with a filter of its own and with the hits' metadata. */
  filteredRate: number;
}

/** Measures search with default options, against exact search, and then with filters. */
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
  const rows = await collection.count();
  // The first filter on a field may have to read that field.
  await collection.search(queries[0], { filter: { position: { $gte: 0 } } });
  return {
    recall: hits.length / exact.flat().length,
    batchRate: await rate(() => collection.searchBatch(queries)),
    singleRate: await rate(async () => {
      for (const query of queries) await collection.search(query);
    }),
    filteredRate: await rate(async () => {
      for (const query of queries) {
        await collection.search(query, { filter: randomRange(rows), include: ['metadata'] });
      }
    }),
  };
}

/** A range of positions that holds between a fifth of the rows and all of them. */
function randomRange(rows: number): Filter {
  const width = Math.ceil(rows * (0.2 + 0.8 * Math.random()));
  const start = Math.floor((rows - width) * Math.random());
  return { position: { $gte: start, $lt: start + width } };
}
