// A collection's store of the moment, with what hangs on it, and the switch to the next.
import { setTimeout } from 'node:timers/promises';
import type { Catalogue } from '../../storage/catalogue.js';
import { damagedSegmentIn, publicError, show, warn } from '../errors.js';
import type { Batch } from '../input/batch.js';
import type { CollectionSettings } from '../input/settings.js';
import { Expiry } from './expiry.js';
import { createStore, despiteDamage, rebuildSegment } from './loading.js';
import type { IndexCopy, Resources, Store } from './store.js';
import { alreadyExclusive, type Exclusive, WriteQueue } from './write-queue.js';

export class CurrentStore {
  readonly writes = new WriteQueue((batch) => this.#change((store) => store.append(batch)));
  readonly exclusive: Exclusive = (work) => this.writes.exclusive(work);
  /** Called after every change to the rows. */
  onChange = (): void => undefined;
  readonly #expiry: Expiry | undefined;
  /** Resolves when the store that was replaced last is gone, unless a scan is keeping it. */
  retired: Promise<unknown> = Promise.resolve();
  /** How many open scans each store has. They may never end, so nothing waits for them. */
  readonly #scans = new Map<Store, number>();
  #isWarming = false;
  #isClosed = false;

  constructor(
    readonly name: string,
    public store: Store,
    readonly resources: Resources,
    readonly catalogue: Catalogue<CollectionSettings>,
  ) {
    const { ms } = store.settings.window;
    // Reads wait for this, so it does not queue behind writers that are being slowed.
    const expire = (): Promise<void> => this.exclusive(() => this.#change((now) => now.expire()));
    this.#expiry = ms === null ? undefined : new Expiry(ms, resources.scheduler, expire);
    this.#watch(store);
  }

  #watch(store: Store): void {
    this.#expiry?.review(store.counts);
    store.onSealingFailure = (error) => {
      const name = damagedSegmentIn(error);
      if (name === undefined || this.#isClosed) return this.#warnOf(error);
      const rebuild = (): Promise<void> => this.exclusive(() => rebuildSegment(store, name));
      store.users.during(rebuild).catch((failure: unknown) => this.#warnOf(failure));
    };
  }

  #warnOf(error: unknown): void {
    const { message } = publicError(error) as Error;
    warn(
      `Collection ${show(this.name)} cannot keep its segment files up, and works from memory for now: ${message}`,
    );
  }

  /** Upkeep hears of each change before the next writer is admitted. */
  async #change<T>(work: (store: Store) => Promise<T>): Promise<T> {
    const result = await despiteDamage(this.store, alreadyExclusive, work);
    this.#expiry?.review(this.store.counts);
    this.onChange();
    return result;
  }

  upsert(batch: Batch): Promise<void> {
    return this.writes.upsert(batch);
  }

  /** Runs work that reads and then writes so many rows, while no other change is being made. */
  edit<T>(work: (store: Store) => Promise<T>, rows = 0): Promise<T> {
    const expiringFirst = (store: Store): Promise<T> => store.expire().then(() => work(store));
    return this.writes.inTurn(
      () => this.#change(expiringFirst),
      () => rows,
    );
  }

  /** To be called by whatever reads the store often enough to want it in memory. */
  startWarming(): void {
    if (!this.store.isWarm && !this.#isWarming) void this.#warmInBackground();
  }

  /** The store, for a read that is over before anything else happens. Nothing if it holds rows that have expired. */
  get storeIfFresh(): Store | undefined {
    this.startWarming();
    return this.#expiry?.isOverdue ? undefined : this.store;
  }

  /** Runs work on the current store, which stays readable until the work is done. The work may be run again. */
  using<T>(work: (store: Store) => Promise<T>): Promise<T> {
    const run = (): Promise<T> => this.reading(this.store, work);
    return this.#expiry?.isOverdue ? this.#expiry.run().then(run) : run();
  }

  /** The same on a store that is known to be readable. */
  reading<T>(store: Store, work: (store: Store) => Promise<T>): Promise<T> {
    return store.users.during(() => despiteDamage(store, this.exclusive, work));
  }

  /** Brings the store into memory, as far as it will be. */
  async warm(pause?: () => Promise<unknown>): Promise<void> {
    while (!this.store.isWarm && !this.#isClosed) {
      await this.reading(this.store, (store) => store.warmMore());
      await pause?.();
    }
  }

  async #warmInBackground(): Promise<void> {
    this.#isWarming = true;
    try {
      // The pause lets a process exit that has nothing else to do.
      await setTimeout(0, undefined, { ref: false });
      await this.warm(() => setTimeout(0, undefined, { ref: false }));
      this.#isWarming = false;
    } catch (error) {
      this.#warnOf(error);
    }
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
    const sibling = await createStore(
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
    const old = this.store;
    const { position } = old.rows.head;
    if (position) await sibling.rows.commit({ position });
    await this.catalogue.move(this.name, sibling.rows.space);
    sibling.rows.position = old.rows.position;
    sibling.isCopy = false;
    this.store = sibling;
    this.#watch(sibling);
    if (!this.#scans.has(old)) this.#retire(old);
  }

  #retire(store: Store): void {
    // Whatever cannot be deleted now is swept up at the next opening.
    this.retired = Promise.allSettled([this.retired, store.destroy()]).then(() => undefined);
  }

  /** Frees every store. No call may be using them. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#expiry?.stop();
    for (const store of this.#scans.keys()) if (store !== this.store) this.#retire(store);
    this.#scans.clear();
    await Promise.all([this.retired, this.store.close()]);
  }
}
