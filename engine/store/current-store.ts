// A collection's store of the moment, with what hangs on it, and the switch to the next.
import type { Catalogue } from '../../storage/catalogue.js';
import type { Batch } from '../input/batch.js';
import type { CollectionSettings } from '../input/settings.js';
import { Executor } from '../search/executor.js';
import { Expiry } from './expiry.js';
import { Selections } from './selections.js';
import { type IndexCopy, type Resources, Store } from './store.js';
import { WriteQueue } from './write-queue.js';

export class CurrentStore {
  readonly writes = new WriteQueue((batch) => this.store.append(batch));
  executor: Executor;
  /** Called after every change to the rows. */
  onChange = (): void => undefined;
  readonly #expiry: Expiry | undefined;
  /** Resolves when the store that was replaced last is gone, unless a scan is keeping it. */
  retired: Promise<unknown> = Promise.resolve();
  /** How many open scans each store has. They may never end, so nothing waits for them. */
  readonly #scans = new Map<Store, number>();

  constructor(
    readonly name: string,
    store: Store,
    readonly resources: Resources,
    readonly catalogue: Catalogue<CollectionSettings>,
  ) {
    this.executor = this.#executorOf(store);
    const { ms } = store.settings.window;
    this.#expiry = ms === null ? undefined : new Expiry(ms, () => this.edit(async () => undefined));
    this.#expiry?.review(store);
  }

  #executorOf(store: Store): Executor {
    return new Executor(store, new Selections(store, (work) => this.writes.exclusive(work)));
  }

  get store(): Store {
    return this.executor.store;
  }

  async #changed<T>(change: Promise<T>): Promise<T> {
    const result = await change;
    this.#expiry?.review(this.store);
    this.onChange();
    return result;
  }

  upsert(batch: Batch): Promise<void> {
    return this.#changed(this.writes.upsert(batch));
  }

  /** Runs work that reads and then writes, while no other change is being made. */
  edit<T>(work: (executor: Executor) => Promise<T>): Promise<T> {
    return this.#changed(
      this.writes.exclusive(() => this.store.expire().then(() => work(this.executor))),
    );
  }

  /** Whether it still holds rows that have expired, which `using` would first take out. */
  get isStale(): boolean {
    return this.#expiry !== undefined && this.#expiry.isOverdue;
  }

  /** Runs work on the current store, which stays readable until the work is done. */
  using<T>(work: (executor: Executor) => Promise<T>): Promise<T> {
    const run = (): Promise<T> => {
      const { executor } = this;
      return executor.store.users.during(() => work(executor));
    };
    return this.#expiry?.isOverdue ? this.#expiry.run().then(run) : run();
  }

  /** Keeps a store readable until the returned function is called, or the collection is closed. */
  pin(store: Store): () => void {
    this.#scans.set(store, (this.#scans.get(store) ?? 0) + 1);
    return () => {
      const scans = this.#scans.get(store) ?? 0;
      if (scans > 1) this.#scans.set(store, scans - 1);
      else if (this.#scans.delete(store) && store !== this.store) this.#retire(store);
    };
  }

  /** Makes an empty store that nothing refers to yet. */
  async createSibling(index?: IndexCopy): Promise<Store> {
    const sibling = await Store.create(
      this.resources,
      this.store.settings,
      this.catalogue.newSpace(),
      index,
    );
    sibling.isCopy = true;
    return sibling;
  }

  /** Makes a sibling the collection's store, on disk and in memory. */
  async switchTo(sibling: Store): Promise<void> {
    const { position } = this.store.rows.head;
    if (position) await sibling.rows.commit({ position });
    await this.catalogue.move(this.name, sibling.rows.space);
    sibling.rows.position = this.store.rows.position;
    sibling.isCopy = false;
    this.#expiry?.review(sibling);
    const old = this.executor;
    this.executor = this.#executorOf(sibling);
    old.selections.forget();
    if (!this.#scans.has(old.store)) this.#retire(old.store);
  }

  #retire(store: Store): void {
    // Whatever cannot be deleted now is swept up at the next opening.
    this.retired = Promise.allSettled([this.retired, store.destroy()]).then(() => undefined);
  }

  /** Frees every store. Nothing may be using them. */
  async close(): Promise<void> {
    await this.#expiry?.stop();
    for (const store of this.#scans.keys()) if (store !== this.store) this.#retire(store);
    this.#scans.clear();
    this.executor.selections.forget();
    await Promise.all([this.retired, this.store.close()]);
  }
}
