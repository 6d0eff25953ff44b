// Decides where single searches and small batches run. A short one costs less than the trip to another thread, so it
// runs on the event loop's own; several that arrive together go off as one batch.
import { isSameGoal, type SearchRequest } from '../input/search-request.js';
import { joinRows, SparseRows, type VectorRows } from '../input/vector-rows.js';
import type { AnyVector, Hit } from '../types.js';
import { type Executor, INLINE_HITS, type Planned } from './executor.js';
import { edgeTest, within } from './range.js';
import { searchSparseNow } from './sparse.js';

/** The longest search, by its estimate, that runs inline. */
const INLINE_MILLISECONDS = 0.6;
/** Inline searches stop for a turn of the event loop after this long. */
const TURN_MILLISECONDS = 4;
const MOST_COALESCED = 1024;
/** A larger batch gains more from other threads than the trip costs. */
const FEW_QUERIES = 16;

/** The event loop is shared by every collection. */
const loop = {
  /** When the first inline search of this turn began. */
  turnBegan: undefined as number | undefined,
  /** Whether a search has run whose caller has not been resumed: the next is then concurrent. */
  isAnswering: false,
};

const resolved = Promise.resolve();
const endTurn = (): void => void (loop.turnBegan = undefined);
const endAnswer = (): void => void (loop.isAnswering = false);

function beginAnswer(): void {
  loop.isAnswering = true;
  void resolved.then(endAnswer);
}

function needsHitsAlone({ withMetadata, withVector, signal }: SearchRequest): boolean {
  return !withMetadata && !withVector && !signal?.aborted;
}

function hasTimeLeft(): boolean {
  if (loop.turnBegan !== undefined) return performance.now() - loop.turnBegan < TURN_MILLISECONDS;
  loop.turnBegan = performance.now();
  setImmediate(endTurn);
  return true;
}

function isShort({ isInMemory, estimates, goal }: Planned, searches: number): boolean {
  return (
    isInMemory &&
    estimates.milliseconds * searches < INLINE_MILLISECONDS &&
    goal.k <= INLINE_HITS / 2
  );
}

function runInline(
  executor: Executor | undefined,
  request: SearchRequest,
  query: VectorRows,
  among = 1,
): Hit<AnyVector>[] | undefined {
  if (!executor || !needsHitsAlone(request)) return undefined;
  const { maxDistance } = request;
  if (query instanceof SparseRows) {
    if (request.k > INLINE_HITS / 2 || !hasTimeLeft()) return undefined;
    const hits = searchSparseNow(executor, request, query, INLINE_MILLISECONDS / among);
    return hits && within(hits, maxDistance ?? Infinity);
  }
  const planned = executor.planNow(request);
  const hits =
    planned && isShort(planned, among) && hasTimeLeft()
      ? executor.runNow(planned, query, 1)?.[0]
      : undefined;
  if (!planned || !hits || maxDistance === undefined) return hits;
  const isAtEdge = edgeTest(executor.store.settings, planned, query, hits, maxDistance);
  return hits.some(isAtEdge) ? undefined : within(hits, maxDistance);
}

function canCoalesce(a: SearchRequest, b: SearchRequest): boolean {
  return (
    isSameGoal(a, b) &&
    a.maxDistance === b.maxDistance &&
    a.withMetadata === b.withMetadata &&
    a.withVector === b.withVector &&
    a.signal === b.signal &&
    (a.filter === b.filter || a.filter.bytes.equals(b.filter.bytes))
  );
}

interface Group {
  request: SearchRequest;
  queries: VectorRows[];
  hits: Promise<Hit<AnyVector>[][]>;
}

/** Only this many of the newest groups are tried, so that unlike searches cost no more each. */
const OPEN_GROUPS = 16;

export class Dispatcher {
  readonly #open: Group[] = [];

  constructor(
    /** Gives nothing if a search would have to wait. */
    readonly executor: () => Executor | undefined,
    readonly searchBatch: (
      request: SearchRequest,
      queries: VectorRows,
    ) => Promise<Hit<AnyVector>[][]>,
  ) {}

  /** Answers at once if that is best. A dense query need not have had its values checked. */
  searchNow(request: SearchRequest, query: VectorRows): Hit<AnyVector>[] | undefined {
    if (loop.isAnswering || this.#open.length > 0) return undefined;
    const hits = runInline(this.executor(), request, query);
    if (hits) beginAnswer();
    return hits;
  }

  /** The same for a batch, such as the beams of one step of a decoder. */
  searchFewNow(request: SearchRequest, queries: Float32Array, count: number): Hit[][] | undefined {
    const isPlain = needsHitsAlone(request) && request.maxDistance === undefined;
    const isFew = count > 0 && count <= FEW_QUERIES && count * request.k <= INLINE_HITS / 2;
    const executor = isPlain && isFew && !loop.isAnswering ? this.executor() : undefined;
    const planned = executor?.planNow(request);
    if (!planned || 'device' in planned.plan || !isShort(planned, count) || !hasTimeLeft())
      return undefined;
    const hits = executor?.runNow(planned, queries, count);
    if (hits) beginAnswer();
    return hits;
  }

  /** Answers on the next turn of the event loop, with the like searches that come before it. */
  async searchSoon(request: SearchRequest, query: VectorRows): Promise<Hit<AnyVector>[]> {
    const most = Math.min(MOST_COALESCED, (MOST_COALESCED * 100) / request.k);
    const fits = (group: Group): boolean =>
      group.queries.length < most && canCoalesce(group.request, request);
    const group = this.#open.find(fits) ?? this.#startGroup(request);
    const position = group.queries.push(query) - 1;
    return (await group.hits)[position];
  }

  #startGroup(request: SearchRequest): Group {
    const queries: VectorRows[] = [];
    const hits = new Promise((resolve) => setImmediate(resolve)).then(() => {
      if (this.#open.includes(group)) this.#open.splice(this.#open.indexOf(group), 1);
      return this.#run(request, queries);
    });
    const group: Group = { request, queries, hits };
    if (this.#open.unshift(group) > OPEN_GROUPS) this.#open.pop();
    return group;
  }

  async #run(request: SearchRequest, queries: VectorRows[]): Promise<Hit<AnyVector>[][]> {
    const answered: Hit<AnyVector>[][] = [];
    for (const query of queries) {
      const hits = runInline(this.executor(), request, query, queries.length);
      if (!hits) break;
      answered.push(hits);
    }
    const rest = queries.slice(answered.length);
    if (rest.length === 0) return answered;
    return [...answered, ...(await this.searchBatch(request, joinRows(rest)))];
  }
}
