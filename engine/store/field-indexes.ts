// Gives a table the index of a metadata field when that field is first filtered on.
import { type FieldBuild, kernels } from '../../rust-kernels/index.js';
import { overLimit, show } from '../errors.js';
import { LIMITS } from '../limits.js';
import type { Store } from './store.js';

/** An index that took this many rows to bring up to date is saved for the next opening. */
const ROWS_WORTH_SAVING = 4096;

/** Metadata as native code takes it: each row's slot (u32), length (u32) and packed bytes. */
export function frameMetadata(records: [slot: number, packed: Uint8Array][]): Buffer {
  const framed = Buffer.allocUnsafe(
    records.reduce((sum, [, packed]) => sum + 8 + packed.length, 0),
  );
  let at = 0;
  for (const [slot, packed] of records) {
    at = framed.writeUInt32LE(packed.length, framed.writeUInt32LE(slot, at));
    framed.set(packed, at);
    at += packed.length;
  }
  return framed;
}

/** Runs work while no change is being made to the store. */
export type Exclusive = <T>(work: () => Promise<T>) => Promise<T>;

export class FieldIndexes {
  /** Every path that has been filtered on, whether or not its index is ready. */
  readonly #admitted = new Set<string>();
  readonly #installed = new Set<string>();
  readonly #building = new Map<string, Promise<void>>();

  constructor(readonly store: Store) {}

  /** Makes sure that the table has an index for each path. */
  require(paths: string[], exclusive: Exclusive): Promise<void> {
    return this.#buildMissing(paths, (path) => this.#buildShared(path, exclusive));
  }

  /** The same, for a caller that already holds back all changes and so cannot wait for another build. */
  requireExclusively(paths: string[]): Promise<void> {
    return this.#buildMissing(paths, (path) => this.#buildAnew(path, (work) => work()));
  }

  async #buildMissing(paths: string[], build: (path: string) => Promise<void>): Promise<void> {
    const unknown = paths.filter((path) => !this.#admitted.has(path));
    const room = LIMITS.filteredFields - this.#admitted.size;
    if (unknown.length > room) {
      throw overLimit(
        `filtering on ${show(unknown[room])} would index more than ${LIMITS.filteredFields} fields. Make what varies a value, not a key.`,
      );
    }
    for (const path of unknown) this.#admitted.add(path);
    for (const path of paths) if (!this.#installed.has(path)) await build(path);
  }

  #buildShared(path: string, exclusive: Exclusive): Promise<void> {
    const building =
      this.#building.get(path) ??
      this.#buildAnew(path, exclusive).finally(() => this.#building.delete(path));
    this.#building.set(path, building);
    return building;
  }

  async #buildAnew(path: string, exclusive: Exclusive): Promise<void> {
    const { store } = this;
    const build = new (kernels().FieldBuild)(store.table, path);
    const saved = await store.indexRecords.field(path);
    const [savedSlots, slots] = [saved ? await build.restore(saved) : 0, store.counts.slots];
    if ((await this.#add(build, savedSlots, slots)) >= ROWS_WORTH_SAVING) {
      // A database that takes no writes can still be filtered.
      await store.indexRecords.saveField(path, await build.save(slots)).catch(() => undefined);
    }
    await exclusive(async () => {
      if (this.#installed.has(path)) return;
      await this.#add(build, slots, store.counts.slots);
      await build.install();
      this.#installed.add(path);
    });
  }

  async #add(build: FieldBuild, first: number, end: number): Promise<number> {
    let rows = 0;
    for await (const records of this.store.rows.metadata(first, end)) {
      await build.add(frameMetadata(records));
      rows += records.length;
    }
    return rows;
  }
}
