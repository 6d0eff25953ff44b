// Answers the calls on a collection that have one request and one response, by their descriptions.
import { throwIfAborted } from '../../../../engine/errors.js';
import {
  type CallName,
  CALLS,
  CheckedCollection,
  Column,
  countRows,
  describeCall,
  type Endpoint,
  mostHits,
  type RequestOf,
  type SearchRequest,
  shapingOptionOf,
  type UnaryCall,
} from '../../../../engine/portable.js';
import type { Shortfall } from '../../../../engine/types.js';
import { vectorBytes } from '../../columns.js';
import { requestFromWire } from '../../fields.js';
import { rowsToExpect } from '../../partial.js';
import { resultToWire } from '../../results.js';
import { METHODS, type Wire } from '../../service.js';
import type { AnswerRoom } from '../answer-room.js';
import type { CollectionSource, Context, Handlers } from '../handler.js';

type Described = Exclude<UnaryCall, 'optimize'>;
/** The fields of any request that say how large its answer is. */
type Sized = Partial<RequestOf<'searchBatch'> & RequestOf<'get'> & RequestOf<'list'>>;

const HIT_BYTES = 64;
/** A row's metadata is counted as this until its real size is known. */
const METADATA_BYTES = 1024;
/** With more rows than this for each query, it is worth asking how many the collection has. */
const FEW_ROWS = 100;

export async function endpointIn(database: CollectionSource, name: string): Promise<Endpoint> {
  return CheckedCollection.endpointOf(await database.collection(name));
}

/** About how large an answer will be. Nothing if it is always small. */
async function estimate(
  name: Described,
  request: Sized,
  endpoint: Endpoint,
): Promise<number | undefined> {
  const { shape } = endpoint;
  const { ids, queries, k, limit, include = 0 } = request;
  if (ids) return ids.length * (vectorBytes(shape) + METADATA_BYTES);
  const most = k === undefined ? limit : mostHits(request as SearchRequest);
  if (most === undefined || name === 'explain') return undefined;
  const count = (): Promise<number> => endpoint.run('count', { filter: undefined });
  const rows = most > FEW_ROWS ? Math.min(most, await rowsToExpect(count, request)) : most;
  const lists = queries ? countRows(queries, shape.dimension) : 1;
  const each =
    HIT_BYTES +
    (include & Column.vector ? vectorBytes(shape) : 0) +
    (include & Column.metadata ? METADATA_BYTES : 0);
  // The exact hits are found too.
  return (name === 'measureRecall' ? 2 : 1) * lists * rows * each;
}

/** Only metadata and vectors can outgrow the estimate. */
function mayOutgrow(request: Sized): boolean {
  return request.include !== 0 || shapingOptionOf(request as SearchRequest) !== undefined;
}

/** Also gives the room that the response takes, for a stream to release once it has been sent. */
async function answer(
  name: Described,
  message: { collection: string },
  { database, ticket, onJoined }: Context<CollectionSource>,
): Promise<[response: object, room?: AnswerRoom]> {
  const endpoint = await endpointIn(database, message.collection);
  const request = await requestFromWire(name, message, endpoint.shape);
  const sized: Sized = request;
  const bytes = await estimate(name, sized, endpoint);
  const room = bytes === undefined ? undefined : ticket.roomFor(bytes);
  let shortfall: Shortfall | undefined;
  if (sized.onPartial) sized.onPartial = (told) => (shortfall = told);
  request.room = mayOutgrow(sized) ? room : undefined;
  request.signal = describeCall(name).effect === 'reads' ? ticket.signal : undefined;
  request.onJoined = onJoined;
  throwIfAborted(ticket.signal);
  const response = resultToWire(name, await endpoint.run(name, request), endpoint.shape);
  const { hits } = response as Partial<Wire.SearchResponse>;
  if (hits) hits.shortfall = shortfall;
  return [response, room];
}

const NAMES = (Object.keys(CALLS) as CallName[]).filter((name) => !METHODS[name].responseStream);

function handlerOf(name: Described) {
  return async (message: { collection: string }, context: Context<CollectionSource>) =>
    (await answer(name, message, context))[0];
}

const handlers: object = Object.fromEntries(
  NAMES.map((name) => [name, handlerOf(name as Described)]),
);

export const describedCalls = handlers as Handlers<Described, CollectionSource>;

export const searchStreamCalls: Handlers<'searchStream', CollectionSource> = {
  async *searchStream(requests, context) {
    let last: Wire.SearchStreamRequest | undefined;
    for await (const [{ collection, queries, options }, releaseRequest] of requests) {
      last = {
        collection: collection || (last?.collection ?? ''),
        options: options ?? last?.options,
        queries: undefined,
      };
      const [response, room] = await answer('searchBatch', { ...last, ...{ queries } }, context);
      releaseRequest();
      yield response as Wire.SearchStreamResponse;
      room?.release();
    }
  },
};
