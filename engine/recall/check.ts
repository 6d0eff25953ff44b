// Keeps a sample of a collection's live queries in memory, and checks it in the background. The
// calibration was made on rows, and real queries are often harder.
import { kernels } from '../../rust-kernels/index.js';
import { NearlistError, publicError, show, warn } from '../errors.js';
import { isSameGoal, type SearchRequest } from '../calls/search-options.js';
import { clock, type Timer } from '../runtime/clock.js';
import { isByHand } from '../search/planner.js';
import type { CurrentStore } from '../store/current-store.js';
import type { Store } from '../store/store.js';
import { findingsOf } from './correction.js';
import { type CheckedQuery, checkQueries } from './trials.js';

/** The queries of one check. The most measure recall to about ±0.007, and share one pass over the rows. */
const SAMPLE = { least: 32, most: 192 };
/** The findings rest on this many of the latest. */
const REMEMBERED = 3 * SAMPLE.most;
/** A check waits this long for more queries, and so leaves a short-lived process alone. */
const GATHERING_MILLISECONDS = 5000;
/** Each filter takes an exact search of its own. A check takes no further one after this long. */
const CHECKING_MILLISECONDS = 500;
/** A database spends at most this share of the time on checks. */
const SHARE_OF_TIME = 0.01;
/** If more of the rows come or go during a check, its searches cannot be compared. */
const TOLERATED_CHANGE = 0.01;
/** Deeper searches are rare, and dear to check. */
const MOST_K = 1000;

/** Queries that can be searched for together. */
interface Group {
  request: SearchRequest;
  vectors: Float32Array[];
}

function asksForRecall(request: SearchRequest): boolean {
  const { exact, maxDistance, k, filter } = request;
  const hasLongFilter = filter !== undefined && filter.key === undefined;
  return !exact && !isByHand(request) && maxDistance === undefined && k <= MOST_K && !hasLongFilter;
}

/** The caller of a search that the planner refuses has been told so already. */
function unlessRefused(error: unknown): CheckedQuery[] {
  if (error instanceof NearlistError && error.code === 'INVALID_ARGUMENT') return [];
  throw error;
}

export class RecallCheck {
  #waiting: Group[] = [];
  #waitingQueries = 0;
  #checked: CheckedQuery[] = [];
  #timer: Timer | undefined;
  #running: { control: AbortController; ended: Promise<void> } | undefined;
  #isPaused = false;

  constructor(readonly current: CurrentStore) {
    current.onUnload = () => {
      this.#takeWaiting();
      this.#checked = [];
    };
  }

  /** Takes copies of some live queries, if it is time to. Their values need not have been checked. */
  note(request: SearchRequest, queries: Float32Array): void {
    const { store, resources } = this.current;
    if (this.#waitingQueries === SAMPLE.most || this.#isPaused || this.#running) return;
    if (resources.nextCheckAt === undefined || !store.index || store.isCodesOnly) return;
    if (!asksForRecall(request) || clock.monotonic() < resources.nextCheckAt) return;

    const { dimension, metric } = store.settings;
    const count = queries.length / dimension;
    const taken = Math.min(count, SAMPLE.most - this.#waitingQueries);
    for (let at = 0; at < taken; at++) {
      const start = dimension * Math.floor((at * count) / taken);
      const vector = queries.slice(start, start + dimension);
      const isValid = kernels().firstInvalidRow(vector, dimension, metric === 'cosine') === null;
      if (isValid) this.#add(request, vector);
    }
    if (this.#waitingQueries >= SAMPLE.least && !this.#timer) this.#book(GATHERING_MILLISECONDS);
  }

  #add(request: SearchRequest, vector: Float32Array): void {
    const isLike = (group: Group): boolean =>
      isSameGoal(group.request, request) && group.request.filter?.key === request.filter?.key;
    let group = this.#waiting.find(isLike);
    if (!group) {
      const bare = { include: 0, room: undefined, signal: undefined, onPartial: undefined };
      const own = { ...request, ...bare, query: undefined, queries: undefined };
      this.#waiting.push((group = { request: own, vectors: [] }));
    }
    group.vectors.push(vector);
    this.#waitingQueries++;
  }

  #book(delay: number): void {
    this.#timer = this.current.resources.scheduler.book({ lane: 'checks', delay }, async () => {
      // Another collection may have had its turn meanwhile.
      const rest = (this.current.resources.nextCheckAt ?? 0) - clock.monotonic();
      if (rest > 0) return this.#book(Math.ceil(rest));
      const control = new AbortController();
      this.#running = { control, ended: this.#run(control.signal) };
      await this.#running.ended;
      this.#running = undefined;
    });
  }

  /** Gives the queries that were waiting. */
  #takeWaiting(): Group[] {
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#waitingQueries = 0;
    return this.#waiting.splice(0);
  }

  async #run(signal: AbortSignal): Promise<void> {
    const { current } = this;
    const groups = this.#takeWaiting();
    const started = clock.monotonic();
    try {
      await current.using((store) => this.#check(store, groups, signal));
    } catch (error) {
      const { message } = publicError(error) as Error;
      if (!signal.aborted) warn(`The recall of ${show(current.name)} was not checked: ${message}`);
    }
    current.resources.nextCheckAt = started + (clock.monotonic() - started) / SHARE_OF_TIME;
  }

  async #check(store: Store, groups: Group[], signal: AbortSignal): Promise<void> {
    const deadline = clock.monotonic() + CHECKING_MILLISECONDS;
    const fresh: CheckedQuery[] = [];
    for (const { request, vectors } of groups) {
      if (clock.monotonic() > deadline || !store.index || store.isCodesOnly) break;
      const before = store.counts;
      const checked = await checkQueries(store, { ...request, signal }, vectors).catch(
        unlessRefused,
      );
      const { slots, live } = store.counts;
      const changed = 2 * (slots - before.slots) + before.live - live;
      if (changed <= TOLERATED_CHANGE * live) fresh.push(...checked);
    }
    if (fresh.length === 0) return;
    this.#checked = [...this.#checked, ...fresh].slice(-REMEMBERED);
    const findings = await findingsOf(store, this.#checked);
    this.current.store.findings = findings;
  }

  async #cancel(): Promise<void> {
    this.#takeWaiting();
    this.#running?.control.abort();
    await this.#running?.ended;
  }

  /** For a calibration on other queries, to which nothing that has been found applies. */
  async startOver(): Promise<void> {
    await this.#cancel();
    this.#checked = [];
    this.current.store.findings = undefined;
  }

  /** Cancels a check, and waits for it to end. What has been found stays in force. */
  pause(): Promise<void> {
    this.#isPaused = true;
    return this.#cancel();
  }

  resume(): void {
    this.#isPaused = false;
  }
}
