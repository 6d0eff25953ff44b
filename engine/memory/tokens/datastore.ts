// A token memory's keys, and their copy behind the adapter, kept in step. The keys are the truth: a
// change reaches them first, and opening makes the copy catch up with one that was cut short.
import { type Adapter, kernels } from '../../../rust-kernels/index.js';
import {
  isCount,
  isNumber,
  mapOf,
  maybe,
  orNull,
  type TypeOf,
  wholeNumber,
} from '../../../storage/shapes.js';
import { invalid, throwIfAborted } from '../../errors.js';
import type { Batch } from '../../input/batch.js';
import { readCollectionSettings, SETTINGS } from '../../input/settings.js';
import { LIMITS } from '../../limits.js';
import type { Report } from '../../runtime/control.js';
import { InFlight } from '../../runtime/in-flight.js';
import { Lock } from '../../runtime/lock.js';
import type { Filter } from '../../types.js';
import type { Home, Part } from '../home.js';
import type { Mixing } from '../types/tokens.js';
import { batchesOf, batchFrom, liveIds, nextSerial } from './entries.js';
import type { Entries } from './input.js';

export type TokenSettings = TypeOf<typeof TOKEN_SETTINGS>;
export const TOKEN_SETTINGS = mapOf({
  dimension: wholeNumber(1, LIMITS.dimension),
  keys: SETTINGS,
});

const MIXING = mapOf({ k: wholeNumber(1, LIMITS.k), temperature: isNumber, lambda: isNumber });

export type TokenState = TypeOf<typeof TOKEN_STATE>;
export const TOKEN_STATE = mapOf({
  /** Counts the adapters that have been trained. */
  generation: isCount,
  /** The dimension behind the adapter, if there is one. */
  adapted: orNull(wholeNumber(1, LIMITS.fittedDimension)),
  /** What `tune` found, without and with the adapter. */
  keyMixing: maybe(MIXING),
  adaptedMixing: maybe(MIXING),
});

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

function adapterOf(home: TokenHome, stored: Buffer, adapted: number): Adapter {
  const { workers, simd } = home.resources;
  return home.own(new (kernels().Adapter)(workers, simd, stored, home.settings.dimension, adapted));
}

export async function loadAdapter(home: TokenHome): Promise<Adapter | undefined> {
  const { adapted } = home.records.state;
  if (adapted === null) return undefined;
  const [stored] = await home.records.require(ADAPTER, [0], 'the adapter');
  return adapterOf(home, stored, adapted);
}

/** Those of ascending ids that are not among other ascending ids. */
function without(ids: Float64Array, others: Float64Array): Float64Array {
  let at = 0;
  return ids.filter((id) => {
    while (others[at] < id) at++;
    return others[at] !== id;
  });
}

export async function vectorsIn({ adapter }: Space, keys: Float32Array): Promise<Float32Array> {
  return adapter ? adapter.apply(keys) : keys;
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
    const keys = { part, adapter: undefined, users: new InFlight() };
    const store = new Datastore(home, keys, await nextSerial(part));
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

  async #store(space: Space, batch: Batch): Promise<void> {
    await space.part.current.upsert({ ...batch, vectors: await vectorsIn(space, batch.vectors) });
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
    report?: (done: number, total: number) => void,
  ): Promise<Space> {
    // Unit vectors of few dimensions are small enough to rerank on.
    const options = { dimension, metric: 'cosine', index: { rerank: 'int8' } };
    const { settings } = readCollectionSettings(options);
    const part = await this.home.openPart(adaptedRole(generation), settings);
    const space = { part, adapter, users: new InFlight() };
    if (part.current.store.counts.live === this.keys.part.current.store.counts.live) return space;
    const due = await liveIds(this.keys.part);
    const held = await liveIds(part);
    const missing = without(due, held);
    const extra = without(held, due);
    for (let first = 0; first < extra.length; first += LIMITS.batchRows)
      await part.collection.delete(extra.subarray(first, first + LIMITS.batchRows));
    let done = 0;
    for await (const batch of batchesOf(this.keys.part, missing)) {
      await this.#store(space, batch);
      report?.((done += batch.count), missing.length);
    }
    return space;
  }

  /** Encodes every key with a new adapter, and then switches to it. Changes wait, and searches do not. */
  adopt(
    stored: Buffer,
    dimension: number,
    signal: AbortSignal,
    report: Report<'encode'>,
  ): Promise<void> {
    const { home } = this;
    return this.lock.hold(async () => {
      const generation = home.records.state.generation + 1;
      const adapter = adapterOf(home, stored, dimension);
      let space: Space;
      try {
        space = await this.#openAdapted(adapter, generation, dimension, (done, total) => {
          throwIfAborted(signal);
          report('encode', done, total);
        });
        await space.part.collection.optimize({ signal });
      } catch (error) {
        home.free(adapter);
        await home.dropPart(adaptedRole(generation));
        throw error;
      }
      await this.#switchTo({ generation, adapted: dimension }, space, stored);
    }, signal);
  }

  /** Stores what was tuned in a space. An adapter that has been replaced meanwhile takes its tuning with it. */
  keepMixing(space: Space, { k, temperature, lambda }: Mixing): Promise<void> {
    const update = { [space.adapter ? 'adaptedMixing' : 'keyMixing']: { k, temperature, lambda } };
    return this.lock.hold(async () => {
      if (this.spaces.includes(space)) await this.home.records.commit(update);
    });
  }

  removeAdapter(): Promise<void> {
    return this.lock.hold(() => this.#switchTo({ adapted: null }));
  }

  async #switchTo(update: Partial<TokenState>, space?: Space, stored?: Buffer): Promise<void> {
    const old = this.adapted;
    const { generation } = this.home.records.state;
    await this.home.records.commit({ ...update, adaptedMixing: null }, [[ADAPTER, 0, stored]]);
    this.adapted = space;
    if (!old) return;
    await old.users.drained();
    if (old.adapter) this.home.free(old.adapter);
    await this.home.dropPart(adaptedRole(generation));
  }
}
