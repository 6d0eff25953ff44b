import { invalid } from '../../../../engine/errors.js';
import { countRows, readQuery, ROOM } from '../../../../engine/portable.js';
import type { Collection, Hit, Query, SearchOptions, Shortfall } from '../../../../engine/types.js';
import { hitsToWire, vectorBytes, vectorRowsFromWire } from '../../columns.js';
import { isLongFilter } from '../../filters.js';
import { searchOptionsFromWire } from '../../options.js';
import { rowsToExpect } from '../../partial.js';
import type { Wire } from '../../service.js';
import type { AnswerRoom } from '../answer-room.js';
import type { CollectionSource, Context, Handlers } from '../handler.js';
import { asGiven, METADATA_BYTES } from './rows.js';

const HIT_BYTES = 64;

function queryOf(query: Wire.Query | undefined, collection: Collection): Query {
  const id = query?.id?.integer ?? query?.id?.text;
  if (id !== undefined) return { id };
  if (query?.vector) return asGiven(vectorRowsFromWire(query.vector, collection));
  throw invalid('the query needs a vector or an id.');
}

/** The same for searches that can be one batch. */
function keyOf({ collection, options }: Wire.SearchRequest): string {
  return JSON.stringify([collection, options], (_, value: unknown) =>
    typeof value === 'number' ? String(value) : value,
  );
}

/** Holds room for the hits, of which there are no more than the collection has rows. */
async function holdHits(
  collection: Collection,
  queries: number,
  options: Wire.SearchOptions | undefined,
  { ticket }: Context<CollectionSource>,
): Promise<AnswerRoom> {
  const { k = 10, includeVectors, includeMetadata } = options ?? {};
  const each =
    HIT_BYTES +
    (includeVectors ? vectorBytes(collection) : 0) +
    (includeMetadata ? METADATA_BYTES : 0);
  const rows = k > 100 ? await rowsToExpect(() => collection.count(), k, options) : k;
  return ticket.roomFor(queries * each * Math.min(k, rows));
}

/** Only metadata and vectors can outgrow the estimate. */
function withRoom(options: SearchOptions, room: AnswerRoom): SearchOptions {
  return options.include?.length ? Object.assign(options, { [ROOM]: room }) : options;
}

/** For the calls that search, but send no hits. */
function withoutColumns(options: SearchOptions): SearchOptions {
  return { ...options, include: [] };
}

async function searchBatch(
  request: Wire.SearchBatchRequest,
  context: Context<CollectionSource>,
): Promise<[Wire.Hits, AnswerRoom]> {
  const collection = await context.database.collection(request.collection);
  const queries = vectorRowsFromWire(request.queries, collection);
  const room = await holdHits(
    collection,
    Math.ceil(countRows(queries, collection.dimension)),
    request.options,
    context,
  );
  let shortfall: Shortfall | undefined;
  const options = await searchOptionsFromWire(
    request.options,
    context.ticket.signal,
    (told) => (shortfall = told),
  );
  const results = await collection.searchBatch(asGiven(queries), withRoom(options, room));
  return [{ ...hitsToWire(results, collection.dimension), shortfall }, room];
}

export const searchCalls: Handlers<
  'search' | 'searchBatch' | 'searchStream' | 'explain' | 'measureRecall',
  CollectionSource
> = {
  async search(request, context) {
    const collection = await context.database.collection(request.collection);
    // It is checked here, so that a bad query cannot fail those that it would be joined with.
    const query = readQuery(queryOf(request.query, collection), collection);
    const room = await holdHits(collection, 1, request.options, context);
    let shortfall: Shortfall | undefined;
    const options = await searchOptionsFromWire(
      request.options,
      context.ticket.signal,
      (told) => (shortfall = told),
    );
    const sized = withRoom(options, room);
    let hits: Hit[];
    if (typeof query !== 'object') hits = await collection.search({ id: query }, sized);
    // A group would check its long filter once for each search, all in one turn of the event loop.
    else if (isLongFilter(request.options?.filter))
      hits = await collection.search(asGiven(query), sized);
    else hits = await context.coalescer.search(keyOf(request), collection, asGiven(query), sized);
    return { hits: { ...hitsToWire([hits], collection.dimension), shortfall } };
  },

  searchBatch: async (request, context) => ({ hits: (await searchBatch(request, context))[0] }),

  async *searchStream(requests, context) {
    let [collection, options]: [string, Wire.SearchOptions?] = [''];
    for await (const [request, releaseRequest] of requests) {
      [collection, options] = [request.collection || collection, request.options ?? options];
      const [hits, room] = await searchBatch(
        { collection, options, queries: request.queries },
        context,
      );
      releaseRequest();
      yield { hits };
      room.release();
    }
  },

  async explain(request, { database, ticket }) {
    const collection = await database.collection(request.collection);
    const { reason, ...details } = await collection.explain(
      queryOf(request.query, collection),
      withoutColumns(await searchOptionsFromWire(request.options, ticket.signal)),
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
      withoutColumns(await searchOptionsFromWire(request.options, context.ticket.signal)),
    );
  },
};
