import type { Hit } from '../types.js';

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
