import { invalid } from '../../../../engine/errors.js';
import { countRows, readQuery } from '../../../../engine/portable.js';
import type { Collection, Query, Shortfall } from '../../../../engine/types.js';
import { hitsToWire, vectorBytes, vectorRowsFromWire } from '../../columns.js';
import { searchOptionsFromWire } from '../../options.js';
import { rowsToExpect } from '../../partial.js';
import type { Wire } from '../../service.js';
import type { CollectionSource, Context, Handlers } from '../handler.js';
import { asGiven, METADATA_BYTES } from './rows.js';

const HIT_BYTES = 64;

function queryOf(query: Wire.Query | undefined, collection: Collection): Query {
  const id = query?.id?.integer ?? query?.id?.text;
  if (id !== undefined) return { id };
  if (query?.vector) return asGiven(vectorRowsFromWire(query.vector, collection));
  throw invalid('the query needs a vector or an id.');
}

/** Holds room for the hits, of which there are no more than the collection has rows. */
async function holdHits(
  collection: Collection,
  queries: number,
  options: Wire.SearchOptions | undefined,
  { ticket }: Context<CollectionSource>,
): Promise<() => void> {
  const { k = 10, includeVectors, includeMetadata } = options ?? {};
  const each =
    HIT_BYTES +
    (includeVectors ? vectorBytes(collection) : 0) +
    (includeMetadata ? METADATA_BYTES : 0);
  const rows = k > 100 ? await rowsToExpect(() => collection.count(), k, options) : k;
  return ticket.hold(queries * each * Math.min(k, rows));
}

/** Gives the hits, and a function that releases their room. */
async function searchBatch(
  request: Wire.SearchBatchRequest,
  context: Context<CollectionSource>,
): Promise<[Wire.Hits, () => void]> {
  const collection = await context.database.collection(request.collection);
  const queries = vectorRowsFromWire(request.queries, collection);
  const release = await holdHits(
    collection,
    Math.ceil(countRows(queries, collection.dimension)),
    request.options,
    context,
  );
  let shortfall: Shortfall | undefined;
  const results = await collection.searchBatch(
    asGiven(queries),
    searchOptionsFromWire(request.options, context.ticket.signal, (told) => (shortfall = told)),
  );
  return [{ ...hitsToWire(results, collection.dimension), shortfall }, release];
}

export const searchCalls: Handlers<
  'search' | 'searchBatch' | 'searchStream' | 'explain' | 'measureRecall',
  CollectionSource
> = {
  async search(request, context) {
    const collection = await context.database.collection(request.collection);
    // It is checked here, so that a bad query cannot fail those that it would be joined with.
    const query = readQuery(queryOf(request.query, collection), collection);
    await holdHits(collection, 1, request.options, context);
    let shortfall: Shortfall | undefined;
    const options = searchOptionsFromWire(
      request.options,
      context.ticket.signal,
      (told) => (shortfall = told),
    );
    const key = JSON.stringify([request.collection, request.options], (_, value: unknown) =>
      typeof value === 'number' ? String(value) : value,
    );
    const hits = await (typeof query === 'object'
      ? context.coalescer.search(key, collection, asGiven(query), options)
      : collection.search({ id: query }, options));
    return { hits: { ...hitsToWire([hits], collection.dimension), shortfall } };
  },

  searchBatch: async (request, context) => ({ hits: (await searchBatch(request, context))[0] }),

  async *searchStream(requests, context) {
    let [collection, options]: [string, Wire.SearchOptions?] = [''];
    for await (const [request, releaseRequest] of requests) {
      [collection, options] = [request.collection || collection, request.options ?? options];
      const [hits, releaseHits] = await searchBatch(
        { collection, options, queries: request.queries },
        context,
      );
      releaseRequest();
      yield { hits };
      releaseHits();
    }
  },

  async explain(request, { database, ticket }) {
    const collection = await database.collection(request.collection);
    const { reason, ...details } = await collection.explain(
      queryOf(request.query, collection),
      searchOptionsFromWire(request.options, ticket.signal),
    );
    return { reason, details: JSON.stringify(details) };
  },

  async measureRecall(request, context) {
    const collection = await context.database.collection(request.collection);
    const queries = vectorRowsFromWire(request.queries, collection);
    await holdHits(
      collection,
      2 * Math.ceil(countRows(queries, collection.dimension)),
      request.options,
      context,
    );
    return collection.measureRecall(
      asGiven(queries),
      searchOptionsFromWire(request.options, context.ticket.signal),
    );
  },
};
