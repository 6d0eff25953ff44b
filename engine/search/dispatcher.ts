// Decides where single searches and small batches run. A short one costs less than the trip to another thread, so it
// runs on the event loop's own; several that arrive together go off as one batch.
import { isSameGoal, type SearchRequest } from '../input/search-request.js';
import { joinRows, type VectorRows } from '../input/vector-rows.js';
import type { CurrentStore } from '../store/current-store.js';
import type { AnyVector, Hit } from '../types.js';
import { answer } from './answers.js';
import { runNow } from './executor.js';

type Hits = Hit<AnyVector>[];

const MOST_COALESCED = 1024;
/** A larger batch gains more from other threads than the trip costs. */
const FEW_QUERIES = 16;
/** Only this many of the newest groups are tried, so that unlike searches cost no more each. */
const OPEN_GROUPS = 16;

/** Whether a search has run whose caller has not been resumed: the next is then concurrent. */
let isAnswering = false;
const resolved = Promise.resolve();
const endAnswer = (): void => void (isAnswering = false);

function canCoalesce(a: SearchRequest, b: SearchRequest): boolean {
  return (
    isSameGoal(a, b) &&
    a.maxDistance === b.maxDistance &&
    a.withMetadata === b.withMetadata &&
    a.withVector === b.withVector &&
    a.signal === b.signal &&
    a.room === b.room &&
    (a.filter === b.filter || (a.filter?.key !== undefined && a.filter.key === b.filter?.key))
  );
}

interface Group {
  request: SearchRequest;
  queries: VectorRows[];
  /** The queries past its end are searched one by one. */
  hits: Promise<Hits[]>;
}

export class Dispatcher {
  readonly #open: Group[] = [];

  constructor(readonly current: CurrentStore) {}

  /** Answers at once if that is best. The values of dense queries need not have been checked. */
  searchNow(request: SearchRequest, queries: VectorRows, count: number): Hits[] | undefined {
    if (isAnswering || this.#open.length > 0 || count === 0 || count > FEW_QUERIES)
      return undefined;
    const store = this.current.storeIfFresh;
    const hits = store && runNow(store, request, queries, count);
    if (!hits) return undefined;
    isAnswering = true;
    void resolved.then(endAnswer);
    return hits;
  }

  async searchBatch(request: SearchRequest, queries: VectorRows): Promise<Hits[]> {
    this.current.startWarming();
    return (await this.current.using((store) => answer(store, request, queries))).hits;
  }

  /** Answers on the next turn of the event loop, with the like searches that come before it. */
  async searchSoon(request: SearchRequest, query: VectorRows): Promise<Hits> {
    const most = Math.min(MOST_COALESCED, (MOST_COALESCED * 100) / request.k);
    const fits = (group: Group): boolean =>
      group.queries.length < most && canCoalesce(group.request, request);
    const group = this.#open.find(fits) ?? this.#startGroup(request);
    const position = group.queries.push(query) - 1;
    return (await group.hits).at(position) ?? (await this.searchBatch(request, query))[0];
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

  async #run(request: SearchRequest, queries: VectorRows[]): Promise<Hits[]> {
    const answered: Hits[] = [];
    for (const query of queries) {
      const store = this.current.storeIfFresh;
      const hits = store && runNow(store, request, query, 1, queries.length);
      if (!hits) break;
      answered.push(hits[0]);
    }
    const rest = queries.slice(answered.length);
    if (rest.length <= 1) return answered;
    try {
      return [...answered, ...(await this.searchBatch(request, joinRows(rest)))];
    } catch (error) {
      // Answers that are too large together may each be within the limit.
      if ((error as { code?: string }).code === 'LIMIT_EXCEEDED') return answered;
      throw error;
    }
  }
}
