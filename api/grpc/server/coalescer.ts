// Joins single searches from different calls, each of which can be cancelled by itself.
import { setImmediate } from 'node:timers/promises';
import { NearlistError } from '../../../engine/errors.js';
import { ROOM, type Room, roomIn } from '../../../engine/portable.js';
import type { Collection, Hit, SearchOptions, Shortfall } from '../../../engine/types.js';
import { RoomNeeded } from './answer-room.js';

interface Group {
  queries: Float32Array[];
  /** Of each query. */
  options: SearchOptions[];
  waiting: number;
  controller: AbortController;
  /** Of each query. */
  hits: Promise<Promise<Hit[]>[]>;
}

const MOST_HITS = 100_000;

/** What the searches of a group may take together without waiting. It refuses more. */
function sharedRoom({ bytes }: Room, searches: number): Room {
  let needed = 0;
  const reserve = async (more: number): Promise<void> => {
    needed += more;
    if (needed > bytes * searches) throw new RoomNeeded(needed);
  };
  return { bytes, reserve };
}

const isTooLarge = (error: unknown): boolean =>
  error instanceof RoomNeeded ||
  (error instanceof NearlistError && error.code === 'LIMIT_EXCEEDED');

export class Coalescer {
  readonly #open = new Map<string, Group>();

  constructor(readonly onBatch: (searches: number) => void) {}

  #start(key: string, collection: Collection, options: SearchOptions): Group {
    const [queries, controller] = [[] as Float32Array[], new AbortController()];
    const hits = setImmediate().then(async () => {
      if (this.#open.get(key) === group) this.#open.delete(key);
      this.onBatch(queries.length);
      if (queries.length === 1) return [collection.search(queries[0], options)];
      const room = roomIn(options);
      // With one signal and room between them, the engine makes one batch of these, or runs a short one at once.
      const shared = {
        ...options,
        [ROOM]: room && sharedRoom(room, queries.length),
        signal: controller.signal,
        onPartial:
          options.onPartial &&
          ((shortfall: Shortfall) =>
            group.options.forEach(({ onPartial }) => onPartial?.(shortfall))),
      };
      return queries.map((query) => collection.search(query, shared));
    });
    const group: Group = { queries, options: [], waiting: 0, controller, hits };
    this.#open.set(key, group);
    return group;
  }

  /** Searches with the same `key` must have the same collection and options. The query must be sound. */
  async search(
    key: string,
    collection: Collection,
    query: Float32Array,
    options: SearchOptions,
  ): Promise<Hit[]> {
    const open = this.#open.get(key);
    const canJoin =
      open &&
      !open.controller.signal.aborted &&
      open.queries.length * (options.k ?? 10) < MOST_HITS;
    const group = canJoin ? open : this.#start(key, collection, options);
    const position = group.queries.push(query) - 1;
    group.options.push(options);
    group.waiting++;
    options.signal?.addEventListener(
      'abort',
      () => --group.waiting === 0 && group.controller.abort(),
    );
    const hits = await group.hits;
    try {
      return await hits[position];
    } catch (error) {
      if (hits.length === 1 || !isTooLarge(error)) throw error;
      // Alone, it waits for room in its own turn, and holds that room for as long as its own call.
      return collection.search(query, options);
    }
  }
}
