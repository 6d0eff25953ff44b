// Joins single searches that come in one turn of the event loop, and have the same options, into batches.
import { setImmediate } from 'node:timers/promises';
import { NearlistError, overLimit } from '../errors.js';
import type { Room } from '../input/room.js';
import { joinRows, type VectorRows } from '../input/vector-rows.js';
import { unlessAborted } from '../runtime/abortable.js';
import type { Shortfall } from '../types.js';
import type { AnyHit, RequestOf } from './descriptions.js';
import { isSameGoal, type SearchRequest, shapingOptionOf } from './search-options.js';

type Search = RequestOf<'search'>;

export interface Searcher {
  search(request: Search): Promise<AnyHit[]>;
  searchBatch(request: RequestOf<'searchBatch'>): Promise<AnyHit[][]>;
}

interface Group {
  searches: Search[];
  /** One for each of them. */
  hits: Promise<Promise<AnyHit[]>[]>;
}

/** A batch has at most this many queries, and fewer if they ask for more than 100 hits each. */
const MOST_JOINED = 1024;
/** Only this many of the newest groups are tried, so that unlike searches cost no more each. */
const OPEN_GROUPS = 16;

/** A long filter has no key, and so is never known to be the same as another. */
function canJoin(request: Search): boolean {
  const { query, filter } = request;
  const hasLongFilter = filter !== undefined && filter.key === undefined;
  const isByVector = query.vector !== undefined && query.text === undefined;
  return isByVector && !hasLongFilter && !shapingOptionOf(request);
}

function areAlike(a: SearchRequest, b: SearchRequest): boolean {
  return (
    isSameGoal(a, b) &&
    a.maxDistance === b.maxDistance &&
    a.include === b.include &&
    a.filter?.key === b.filter?.key &&
    !a.room === !b.room &&
    !a.onPartial === !b.onPartial
  );
}

/** What the searches of a batch may take together without waiting. It refuses more. */
function sharedRoom({ bytes }: Room, searches: number): Room {
  let needed = 0;
  const reserve = async (more: number): Promise<void> => {
    needed += more;
    if (needed > bytes * searches) throw overLimit('the answers are too large for one batch.');
  };
  return { bytes, reserve };
}

export class Coalescer {
  /** Newest first. */
  readonly #open: Group[] = [];

  constructor(readonly searcher: Searcher) {}

  get isIdle(): boolean {
    return this.#open.length === 0;
  }

  async search(request: Search): Promise<AnyHit[]> {
    if (!canJoin(request)) return this.searcher.search(request);
    const most = Math.min(MOST_JOINED, (MOST_JOINED * 100) / request.k);
    const fits = ({ searches }: Group): boolean =>
      searches.length < most && areAlike(searches[0], request);
    const group = this.#open.find(fits) ?? this.#startGroup();
    const position = group.searches.push(request) - 1;
    return (await group.hits)[position];
  }

  #startGroup(): Group {
    const searches: Search[] = [];
    const hits = setImmediate().then(() => {
      if (this.#open.includes(group)) this.#open.splice(this.#open.indexOf(group), 1);
      searches[0].onJoined?.(searches.length);
      return searches.length === 1 ? [this.searcher.search(searches[0])] : this.#answer(searches);
    });
    const group: Group = { searches, hits };
    if (this.#open.unshift(group) > OPEN_GROUPS) this.#open.pop();
    return group;
  }

  /** Each search can be aborted by itself, and the batch is once all of them have been. */
  #answer(searches: Search[]): Promise<AnyHit[]>[] {
    const [first] = searches;
    const controller = new AbortController();
    const shortfalls: Shortfall[] = [];
    const batch = this.searcher.searchBatch({
      ...first,
      queries: joinRows(searches.map(({ query }) => query.vector as VectorRows)),
      signal: first.signal && controller.signal,
      room: first.room && sharedRoom(first.room, searches.length),
      onPartial: first.onPartial && ((shortfall) => shortfalls.push(shortfall)),
    });
    // Many searches may share a signal, which should get one listener for them all.
    const waits = new Map<AbortSignal | undefined, Promise<AnyHit[][]>>();
    for (const { signal } of searches)
      if (!waits.has(signal)) waits.set(signal, unlessAborted(batch, signal));
    void Promise.allSettled(waits.values()).then(() => first.signal && controller.abort('ended'));

    return searches.map(async (search, at) => {
      try {
        const lists = await (waits.get(search.signal) as Promise<AnyHit[][]>);
        for (const shortfall of shortfalls) search.onPartial?.(shortfall);
        return lists[at];
      } catch (error) {
        // Answers that are too large together may each be within the limit, or may wait for room.
        if (!(error instanceof NearlistError && error.code === 'LIMIT_EXCEEDED')) throw error;
        return this.searcher.search(search);
      }
    });
  }
}
