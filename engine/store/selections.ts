// Remembers which rows pass recent filters, until the next write.
import type { Counts, Selection } from '../../rust-kernels/index.js';
import type { CompiledFilter } from '../input/filter.js';
import { InFlight } from '../runtime/in-flight.js';
import { type Exclusive, FieldIndexes } from './field-indexes.js';
import type { Store } from './store.js';

const REMEMBERED = 64;
/** A selection can hold a copy of its rows' codes, so together they may cover this many collections. */
const REMEMBERED_SHARE = 2;
/** A longer filter is not worth keeping as a key. */
const KEY_BYTES = 1 << 20;

export class Selected {
  readonly count: number;
  readonly users = new InFlight();
  /** How many queries it has served. */
  queries = 0;

  constructor(readonly rows: Selection) {
    this.count = rows.count;
  }

  /** The slots, at most `limit` at a time. */
  *slots(limit: number, first = 0): Generator<Uint32Array> {
    for (
      let slots;
      (slots = this.rows.slots(first, limit)).length > 0;
      first = slots[slots.length - 1] + 1
    )
      yield slots;
  }

  retire(): void {
    void this.users.drained().then(() => this.rows.free());
  }
}

export class Selections {
  readonly fields: FieldIndexes;
  /** Oldest first. */
  readonly #remembered = new Map<string, Selected>();
  #rememberedFor: Counts | undefined;

  constructor(
    readonly store: Store,
    readonly exclusive: Exclusive,
  ) {
    this.fields = new FieldIndexes(store);
  }

  /** The rows that pass a filter, if they are known without waiting. */
  peek(filter: CompiledFilter): Selected | undefined {
    if (this.#rememberedFor !== this.store.counts) this.forget();
    return filter.bytes.length > KEY_BYTES
      ? undefined
      : this.#remembered.get(filter.bytes.toString('latin1'));
  }

  /** The rows that pass a filter now. Call `users.leave()` on the result when done. */
  async acquire(filter: CompiledFilter): Promise<Selected> {
    let selected = this.peek(filter);
    if (selected) {
      selected.users.enter();
      return selected;
    }
    await this.fields.require(filter.paths, this.exclusive);
    const { counts } = this.store;
    selected = new Selected(await this.store.table.select(filter.bytes));
    selected.users.enter();
    const isWanted =
      !this.peek(filter) && counts === this.store.counts && filter.bytes.length <= KEY_BYTES;
    if (isWanted) this.#remember(filter.bytes.toString('latin1'), selected);
    else selected.retire();
    return selected;
  }

  async using<T>(filter: CompiledFilter, work: (selected: Selected) => Promise<T>): Promise<T> {
    const selected = await this.acquire(filter);
    try {
      return await work(selected);
    } finally {
      selected.users.leave();
    }
  }

  #remember(key: string, selected: Selected): void {
    let rows = [...this.#remembered.values()].reduce(
      (sum, { count }) => sum + count,
      selected.count,
    );
    for (const [oldKey, old] of this.#remembered) {
      if (this.#remembered.size < REMEMBERED && rows <= REMEMBERED_SHARE * this.store.counts.live)
        break;
      this.#remembered.delete(oldKey);
      old.retire();
      rows -= old.count;
    }
    this.#remembered.set(key, selected);
  }

  forget(): void {
    for (const selected of this.#remembered.values()) selected.retire();
    this.#remembered.clear();
    this.#rememberedFor = this.store.counts;
  }
}
