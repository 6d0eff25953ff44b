// Where one memory lives: its records, its native memory, and the collections that it is built on.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import type { MemoryRecords } from '../../storage/memory-records.js';
import type { Catalogues } from '../database/catalogues.js';
import { OpenCollection } from '../database/collection.js';
import type { CollectionSettings } from '../input/settings.js';
import type { Shape } from '../input/vectors.js';
import { Gate } from '../runtime/gate.js';
import { CurrentStore } from '../store/current-store.js';
import { createStore, openStore } from '../store/loading.js';
import type { Resources } from '../store/store.js';
import { SharedLock } from './shared-lock.js';

export type Part = OpenCollection;

/** A part is named by its memory, a slash, and a role that has no slash. */
const ownerOf = (part: string): string => part.slice(0, part.lastIndexOf('/'));

export function partsOf({ parts }: Catalogues, name: string): CatalogueEntry<CollectionSettings>[] {
  return parts.entries().filter((part) => ownerOf(part.name) === name);
}

/** For the checks of a memory's vectors. */
export function shapeOf(name: string, dimension: number): Shape {
  return { name, noun: 'memory', dimension, metric: 'dot' };
}

type Native = { free(): void };

export class Home<Settings, State> {
  readonly gate = new Gate();
  readonly lock = new SharedLock();
  /** Closes the memory, so that the next `open` loads it again. */
  leave = async (): Promise<void> => undefined;
  readonly #parts = new Map<string, Part>();
  readonly #natives = new Set<Native>();

  constructor(
    readonly name: string,
    readonly settings: Settings,
    readonly records: MemoryRecords<State>,
    readonly resources: Resources,
    readonly catalogues: Catalogues,
  ) {}

  shape(dimension: number): Shape {
    return shapeOf(this.name, dimension);
  }

  /** A call that has no arguments to check, and only reads. */
  look<T>(work: () => Promise<T>): Promise<T> {
    return this.gate.pass(() => this.lock.read(work));
  }

  /** Has native memory freed on closing, unless `free` comes first. */
  own<T extends Native>(native: T): T {
    this.#natives.add(native);
    return native;
  }

  free(native: Native): void {
    if (this.#natives.delete(native)) native.free();
  }

  get roles(): string[] {
    return partsOf(this.catalogues, this.name).map(({ name }) => name.slice(this.name.length + 1));
  }

  /** Opens a part, which is made with these settings if it is not there. */
  async openPart(role: string, settings: CollectionSettings): Promise<Part> {
    const name = `${this.name}/${role}`;
    const { resources } = this;
    const { parts } = this.catalogues;
    const entry = parts.get(name);
    const store = await (entry
      ? openStore(resources, entry.settings, entry.space)
      : createStore(resources, settings, parts.newSpace()));
    if (!entry) await parts.put(name, store.rows.space, settings);
    const part = new OpenCollection(new CurrentStore(name, store, resources, parts));
    this.#parts.set(role, part);
    return part;
  }

  async dropPart(role: string): Promise<void> {
    await this.#parts.get(role)?.close('the memory has changed.');
    this.#parts.delete(role);
    const entry = this.catalogues.parts.get(`${this.name}/${role}`);
    if (!entry) return;
    await this.catalogues.parts.remove(entry);
    await this.resources.records.purgeSpace(entry.space);
  }

  /** Refuses new calls, waits for those in flight and frees the memory. */
  async close(refusal: string): Promise<void> {
    const calls = this.gate.shut(refusal);
    await Promise.all([
      calls,
      ...[...this.#parts.values()].map((part) => part.upkeep.stop(refusal, calls)),
    ]);
    await Promise.all([...this.#parts.values()].map((part) => part.close(refusal)));
    for (const native of this.#natives) this.free(native);
  }
}
