// A collection's store of the moment, with what hangs on it. Compaction switches to another, and so
// does loading a collection again that has been unloaded.
import type { Catalogue, CatalogueEntry } from '../../storage/catalogue.js';
import { damagedSegmentIn, publicError, show, warn } from '../errors.js';
import type { Batch } from '../input/batch.js';
import type { CollectionSettings, Configuration } from '../input/settings.js';
import { clock } from '../runtime/clock.js';
import { withControl } from '../runtime/control.js';
import { InFlight } from '../runtime/in-flight.js';
import { Expiry } from './expiry.js';
import { createStore, despiteDamage, openStore, rebuildSegment } from './loading.js';
import type { Resident, Residents } from './residents.js';
import type { IndexCopy, Resources, Store } from './store.js';
import { alreadyExclusive, type Exclusive, WriteQueue } from './write-queue.js';

/** About what a loaded collection takes that has no rows. */
const EMPTY_BYTES = 24 << 10;

export class CurrentStore implements Resident {
  readonly writes = new WriteQueue((batch) => this.#change((store) => store.append(batch)));
  readonly exclusive: Exclusive = (work) => this.writes.exclusive(() => this.whileLoaded(work));
  usedAt = 0;
  /** Called after every change to the rows. */
  onChange = (): void => undefined;
  onUnload = (): void => undefined;
  readonly #expiry: Expiry | undefined;
  /** Resolves when the store that was replaced last is gone, unless a scan is keeping it. */
  retired: Promise<unknown> = Promise.resolve();
  /** How many open scans each store has. They may never end, so nothing waits for them. */
  readonly #scans = new Map<Store, number>();
  readonly #users = new InFlight();
  /** Set from the start of unloading to the end of loading, and resolves when the store is closed. */
  #unloaded: Promise<void> | undefined;
  #loading: Promise<void> | undefined;
  #isWarming = false;
  #isClosed = false;

  /** Given `residents`, it may be unloaded. `store` then keeps only its settings, counts and head. */
  constructor(
    readonly name: string,
    public store: Store,
    readonly resources: Resources,
    readonly catalogue: Catalogue<CollectionSettings>,
    readonly residents?: Residents,
  ) {
    const { ms } = store.settings.window;
    // Reads wait for this, so it does not queue behind writers that are being slowed.
    const expire = (): Promise<void> => this.exclusive(() => this.#change((now) => now.expire()));
    this.#expiry = ms === null ? undefined : new Expiry(ms, resources.scheduler, expire);
    this.#adopt(store);
  }

  get heldBytes(): number {
    if (this.#unloaded) return 0;
    const { slots, tailBytes, entries, unsealedEntries } = this.store.sealer.counts;
    const { index, indexBytes } = this.store.rows.head;
    const sealedBytes = (entries - unsealedEntries) * (index?.entryBytes ?? 0);
    return EMPTY_BYTES + tailBytes + slots / 8 + Math.max(0, indexBytes - sealedBytes);
  }

  get heldFiles(): number {
    const { rows, lists } = this.store.sealer.files;
    return this.#unloaded ? 0 : rows.length + (lists ? 1 : 0);
  }

  get isIdle(): boolean {
    const isRead = !this.store.users.isIdle || this.#scans.size > 0;
    return !isRead && this.#users.isIdle && this.writes.isIdle;
  }

  #noteUse(): void {
    if (this.residents) this.usedAt = ++this.residents.uses;
  }

  #adopt(store: Store): void {
    store.rows.position = this.store.rows.position;
    store.findings = this.store.findings;
    this.store = store;
    this.#noteUse();
    this.#review();
    store.onSealingFailure = (error) => {
      const name = damagedSegmentIn(error);
      if (name === undefined || this.#unloaded) return this.#warnOf(error);
      const rebuild = (): Promise<void> => this.exclusive(() => rebuildSegment(store, name));
      store.users.during(rebuild).catch(this.#warnOf);
    };
  }

  readonly #warnOf = (error: unknown): void => {
    const { message } = publicError(error) as Error;
    warn(
      `Collection ${show(this.name)} cannot keep its segment files up, and works from memory for now: ${message}`,
    );
  };

  #review(): void {
    if (this.#unloaded) return;
    this.#expiry?.review(this.store.counts.oldestTime);
    this.onChange();
    this.residents?.review(this);
  }

  /** Runs work during which the collection is not unloaded. It starts at once if there is nothing to load. */
  whileLoaded<T>(work: () => Promise<T>): Promise<T> {
    this.#noteUse();
    if (!this.#unloaded || this.#isClosed) return this.#users.during(work);
    this.#loading ??= this.#load().finally(() => (this.#loading = undefined));
    const loading = this.#loading;
    return this.#users.during(() => loading.then(work));
  }

  async #load(): Promise<void> {
    await this.#unloaded;
    const { settings, rows } = this.store;
    const open = (): Promise<Store> => openStore(this.resources, settings, rows.space);
    const store = await this.resources.scheduler.run('loading', open);
    this.#unloaded = undefined;
    this.#adopt(store);
  }

  unload(): void {
    const { store } = this;
    this.#unloaded ??= store.close().then(() => store.rows.forgetOpenPage(), this.#warnOf);
    this.onUnload();
    this.residents?.review(this);
    // Loading takes out expired rows, so it is woken only to reclaim the disk once all have expired.
    const hasRows = store.counts.oldestTime !== undefined;
    this.#expiry?.review(hasRows && !this.#isClosed ? clock.now() : undefined);
  }

  /** Upkeep hears of each change before the next writer is admitted. */
  async #change<T>(work: (store: Store) => Promise<T>): Promise<T> {
    const result = await this.whileLoaded(() => despiteDamage(this.store, alreadyExclusive, work));
    this.#review();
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

  /** Resolves once the text can be searched without waiting for its index. */
  async configure(changes: Configuration): Promise<void> {
    await this.edit(async (store) => {
      const { settings, space } = this.catalogue.get(
        this.name,
      ) as CatalogueEntry<CollectionSettings>;
      const { text = settings.text, metadata = settings.metadata } = changes;
      await this.catalogue.put(this.name, space, { ...settings, text, metadata });
      await store.configure({ text, metadata });
    });
    await this.using((store) =>
      withControl(undefined, (control) => store.table.indexText(control)),
    );
  }

  /** To be called by whatever reads the store often enough to want it in memory. */
  startWarming(): void {
    if (this.store.isWarm || this.#isWarming || this.#unloaded) return;
    this.#isWarming = true;
    const warmMore = async (): Promise<void> => {
      if (!this.#unloaded) await this.reading(this.store, (store) => store.warmMore());
      this.#isWarming = false;
      this.startWarming();
    };
    // The delay lets a process exit that has nothing else to do.
    this.resources.scheduler.book({ lane: 'loading', delay: 1 }, () =>
      warmMore().catch(this.#warnOf),
    );
  }

  /** The store, for a read that is over before anything else happens. Nothing if it is unloaded, or holds rows that have expired. */
  get storeIfFresh(): Store | undefined {
    this.#noteUse();
    this.startWarming();
    return this.#unloaded || this.#expiry?.isOverdue ? undefined : this.store;
  }

  /** Runs work on the current store, which stays readable until the work is done. The work may be run again. */
  using<T>(work: (store: Store) => Promise<T>): Promise<T> {
    const run = (): Promise<T> => this.reading(this.store, work);
    return this.whileLoaded(() => (this.#expiry?.isOverdue ? this.#expiry.run().then(run) : run()));
  }

  /** The same on a store that is known to be readable. */
  reading<T>(store: Store, work: (store: Store) => Promise<T>): Promise<T> {
    return store.users.during(() => despiteDamage(store, this.exclusive, work));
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
    await sibling.configure(old.settings);
    await this.catalogue.move(this.name, sibling.rows.space);
    sibling.isCopy = false;
    this.#adopt(sibling);
    if (!this.#scans.has(old)) this.#retire(old);
  }

  #retire(store: Store): void {
    // Whatever cannot be deleted now is swept up at the next opening.
    this.retired = Promise.allSettled([this.retired, store.destroy()]).then(() => undefined);
  }

  /** Frees every store. No call may be using them. */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#users.drained();
    this.unload();
    for (const store of this.#scans.keys()) if (store !== this.store) this.#retire(store);
    this.#scans.clear();
    await Promise.all([this.retired, this.#unloaded]);
  }
}
