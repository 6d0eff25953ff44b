import { kernels, type ListCache } from '../../rust-kernels/index.js';

/** The cache keeps this share of the budget, however much else is held. */
const LEAST_CACHE = 1 / 16;

/** One database's memory. The cache of lists gets whatever nothing else holds. */
export class MemoryBudget {
  readonly cache: ListCache;
  readonly #held = new Map<object, number>();
  #total = 0;

  constructor(readonly bytes: number) {
    this.cache = new (kernels().ListCache)(bytes);
  }

  /** Says how much an owner holds from now on. */
  hold(owner: object, bytes: number): void {
    this.#total += bytes - (this.#held.get(owner) ?? 0);
    if (bytes > 0) this.#held.set(owner, bytes);
    else this.#held.delete(owner);
    this.cache.setLimit(Math.max(LEAST_CACHE * this.bytes, this.bytes - this.#total));
  }
}
