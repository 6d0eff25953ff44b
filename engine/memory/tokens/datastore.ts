// A token memory's keys, and their copy behind the adapter, kept in step. The keys are the truth: a
// change reaches them first, and opening makes the copy catch up with one that was cut short.
import { type Adapter, kernels } from '../../../rust-kernels/index.js';
import { invalid, throwIfAborted } from '../../errors.js';
import type { Batch } from '../../input/batch.js';
import { type CollectionSettings, readCollectionSettings } from '../../input/settings.js';
import { LIMITS } from '../../limits.js';
import { InFlight } from '../../runtime/in-flight.js';
import { Lock } from '../../runtime/lock.js';
import type { Filter } from '../../types.js';
import type { Home, Part } from '../home.js';
import type { Mixing } from '../types/tokens.js';
import { batchesOf, batchFrom, liveIds, nextSerial } from './entries.js';
import type { Entries } from './input.js';

export interface TokenSettings {
  dimension: number;
  keys: CollectionSettings;
}

export interface TokenState {
  /** Counts the adapters that have been trained. */
  generation: number;
  /** The dimension behind the adapter, if there is one. */
  adapted: number | null;
  /** What `tune` found, without and with the adapter. */
  keyMixing: Mixing | null;
  adaptedMixing: Mixing | null;
}

export type TokenHome = Home<TokenSettings, TokenState>;

/** One of the two sets of vectors that can be searched. */
export interface Space {
  part: Part;
  adapter: Adapter | undefined;
  users: InFlight;
}

export const KEYS = 'keys';
export const ADAPTER = 'a';
const adaptedRole = (generation: number): string => `adapted-${generation}`;

export async function loadAdapter({
  records,
  resources,
  settings,
}: TokenHome): Promise<Adapter | undefined> {
  if (records.state.adapted === null) return undefined;
  const [stored] = await records.require(ADAPTER, [0], 'the adapter');
  return new (kernels().Adapter)(
    resources.workers,
    resources.simd,
    stored,
    settings.dimension,
    records.state.adapted,
  );
}

/** Those of ascending ids that are not among other ascending ids. */
function without(ids: Float64Array, others: Float64Array): Float64Array {
  let at = 0;
  return ids.filter((id) => {
    while (others[at] < id) at++;
    return others[at] !== id;
  });
}

export class Datastore {
  adapted: Space | undefined;
  /** Changes take turns. */
  readonly lock = new Lock();

  private constructor(
    readonly home: TokenHome,
    readonly keys: Space,
    private serial: number,
  ) {}

  static async open(home: TokenHome): Promise<Datastore> {
    const { generation, adapted } = home.records.state;
    const roles = adapted === null ? [KEYS] : [KEYS, adaptedRole(generation)];
    for (const role of home.roles) if (!roles.includes(role)) await home.dropPart(role);
    const part = await home.openPart(KEYS, home.settings.keys);
    const store = new Datastore(
      home,
      { part, adapter: undefined, users: new InFlight() },
      await nextSerial(part),
    );
    const adapter = await loadAdapter(home);
    if (adapter && adapted !== null)
      store.adapted = await store.#openAdapted(adapter, generation, adapted);
    return store;
  }

  get spaces(): Space[] {
    return this.adapted ? [this.keys, this.adapted] : [this.keys];
  }

  /** Runs work in the space that is asked for, which stays open until the work is done. */
  using<T>(adapter: boolean | undefined, work: (space: Space) => Promise<T>): Promise<T> {
    if (adapter && !this.adapted)
      throw invalid('the memory has no adapter. Call trainAdapter() first.');
    const space = (adapter === false ? undefined : this.adapted) ?? this.keys;
    return space.users.during(() => work(space));
  }

  async #store({ part, adapter }: Space, batch: Batch): Promise<void> {
    await part.current.upsert(
      adapter ? { ...batch, vectors: await adapter.apply(batch.vectors) } : batch,
    );
  }

  add(entries: Entries): Promise<void> {
    return this.lock.hold(async () => {
      const batch = batchFrom(entries, this.serial);
      this.serial += batch.count;
      if (batch.count > 0) for (const space of this.spaces) await this.#store(space, batch);
    });
  }

  remove(filter: Filter): Promise<number> {
    return this.lock.hold(async () => {
      const removed = await this.keys.part.collection.delete({ filter });
      await this.adapted?.part.collection.delete({ filter });
      return removed;
    });
  }

  async #openAdapted(
    adapter: Adapter,
    generation: number,
    dimension: number,
    report: (done: number, total: number) => void = () => undefined,
  ): Promise<Space> {
    // Unit vectors of few dimensions are small enough to rerank on.
    const { settings } = readCollectionSettings({
      dimension,
      metric: 'cosine',
      index: { rerank: 'int8' },
    });
    const part = await this.home.openPart(adaptedRole(generation), settings);
    const space = { part, adapter, users: new InFlight() };
    if (part.current.store.counts.live === this.keys.part.current.store.counts.live) return space;
    const [due, held] = [await liveIds(this.keys.part), await liveIds(part)];
    const [missing, extra] = [without(due, held), without(held, due)];
    for (let first = 0; first < extra.length; first += LIMITS.batchRows)
      await part.collection.delete(extra.subarray(first, first + LIMITS.batchRows));
    let done = 0;
    for await (const batch of batchesOf(this.keys.part, missing)) {
      await this.#store(space, batch);
      report((done += batch.count), missing.length);
    }
    return space;
  }

  /** Encodes every key with a new adapter, and then switches to it. Changes wait, and searches do not. */
  adopt(
    stored: Buffer,
    dimension: number,
    signal: AbortSignal | undefined,
    report: (done: number, total: number) => void,
  ): Promise<void> {
    const { home } = this;
    return this.lock.hold(async () => {
      const [{ workers, simd }, generation] = [home.resources, home.records.state.generation + 1];
      const adapter = new (kernels().Adapter)(
        workers,
        simd,
        stored,
        home.settings.dimension,
        dimension,
      );
      let space: Space;
      try {
        space = await this.#openAdapted(adapter, generation, dimension, (done, total) => {
          throwIfAborted(signal);
          report(done, total);
        });
        await space.part.collection.optimize({ signal });
      } catch (error) {
        adapter.free();
        await home.dropPart(adaptedRole(generation));
        throw error;
      }
      await this.#switchTo(space, { generation, adapted: dimension }, stored);
    }, signal);
  }

  removeAdapter(): Promise<void> {
    return this.lock.hold(() => this.#switchTo(undefined, { adapted: null }));
  }

  async #switchTo(
    space: Space | undefined,
    update: Partial<TokenState>,
    stored?: Buffer,
  ): Promise<void> {
    const [old, { generation }] = [this.adapted, this.home.records.state];
    await this.home.records.commit({ ...update, adaptedMixing: null }, [[ADAPTER, 0, stored]]);
    this.adapted = space;
    if (!old) return;
    await old.users.drained();
    old.adapter?.free();
    await this.home.dropPart(adaptedRole(generation));
  }
}
