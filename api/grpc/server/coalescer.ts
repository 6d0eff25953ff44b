// Joins single searches from different calls, each of which can be cancelled by itself.
import { setImmediate } from 'node:timers/promises';
import type { Collection, Hit, SearchOptions } from '../../../engine/types.js';

interface Group {
  queries: Float32Array[];
  /** Of each query. */
  options: SearchOptions[];
  waiting: number;
  controller: AbortController;
  hits: Promise<Hit[][]>;
}

const MOST_HITS = 100_000;

export class Coalescer {
  readonly #open = new Map<string, Group>();

  constructor(readonly onBatch: (searches: number) => void) {}

  #start(key: string, collection: Collection, options: SearchOptions): Group {
    const [queries, controller] = [[] as Float32Array[], new AbortController()];
    const hits = setImmediate().then(async () => {
      if (this.#open.get(key) === group) this.#open.delete(key);
      this.onBatch(queries.length);
      // With one signal between them, the engine makes one batch of these, or runs a short one at once.
      const shared: SearchOptions = {
        ...options,
        signal: controller.signal,
        onPartial:
          options.onPartial &&
          ((shortfall) => group.options.forEach(({ onPartial }) => onPartial?.(shortfall))),
      };
      return Promise.all(queries.map((query) => collection.search(query, shared)));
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
    const hasRoom =
      open &&
      !open.controller.signal.aborted &&
      open.queries.length * (options.k ?? 10) < MOST_HITS;
    const group = hasRoom ? open : this.#start(key, collection, options);
    const position = group.queries.push(query) - 1;
    group.options.push(options);
    group.waiting++;
    options.signal?.addEventListener(
      'abort',
      () => --group.waiting === 0 && group.controller.abort(),
    );
    return (await group.hits)[position];
  }
}
