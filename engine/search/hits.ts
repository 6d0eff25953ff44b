import { setImmediate } from 'node:timers/promises';
import type { PackedHits } from '../../rust-kernels/index.js';
import type { SearchRequest } from '../input/search-request.js';
import type { Hit } from '../types.js';

/** The event loop gets a turn after this many hits have been made into objects. */
const HITS_PER_TURN = 50_000;

/** Reads results as native code packs them: see `hits::pack` in the binding. */
export class HitReader {
  #at = 0;
  #textAt = 0;

  constructor(
    readonly numbers: Float64Array,
    readonly text: string,
  ) {}

  get isDone(): boolean {
    return this.#at >= this.numbers.length;
  }

  /** The first `most` hits of the next query. Their slots are added to `slots`. */
  next(most: number, slots?: number[]): Hit[] {
    const { numbers } = this;
    const count = numbers[this.#at];
    const hits = new Array<Hit>(count);
    let at = this.#at + 1;
    for (let hit = 0; hit < count; hit++, at += 3) {
      const isText = numbers[at + 1] < 0;
      const id = isText
        ? this.text.slice(this.#textAt, (this.#textAt += numbers[at + 2]))
        : numbers[at + 2];
      hits[hit] = { id, distance: numbers[at] };
      if (slots && hit < most) slots.push(isText ? -1 - numbers[at + 1] : numbers[at + 1]);
    }
    this.#at = at;
    if (count > most) hits.length = most;
    return hits;
  }
}

/** Gathers the hits of a batch of queries. */
export class HitCollector {
  readonly hits: Hit[][] = [];
  /** Of all the hits in order, if the request may need anything that is stored by slot. */
  readonly slots: number[] = [];
  #made = 0;

  constructor(readonly request: SearchRequest) {}

  async add(parts: PackedHits[]): Promise<void> {
    const { k, withMetadata, withVector, maxDistance } = this.request;
    const slots = withMetadata || withVector || maxDistance !== undefined ? this.slots : undefined;
    for (const { numbers, text } of parts) {
      for (const reader = new HitReader(numbers, text); !reader.isDone;) {
        this.hits.push(reader.next(k, slots));
        if ((this.#made += k) >= HITS_PER_TURN) this.#made = await setImmediate(0);
      }
    }
  }
}
