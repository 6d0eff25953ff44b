// Where one memory lives: its records, and the collections that it is built on.
import type { CatalogueEntry } from '../../storage/catalogue.js';
import type { MemoryRecords } from '../../storage/memory-records.js';
import type { Catalogues } from '../database/catalogues.js';
import { type OpenCollection, openCollection } from '../database/collection.js';
import type { CollectionSettings } from '../input/settings.js';
import type { Shape } from '../input/vectors.js';
import { Gate } from '../runtime/gate.js';
import { CurrentStore } from '../store/current-store.js';
import { createStore, openStore } from '../store/loading.js';
import type { Resources } from '../store/store.js';

export interface Part extends OpenCollection {
  current: CurrentStore;
}

/** A part is named by its memory, a slash, and a role that has no slash. */
const ownerOf = (part: string): string => part.slice(0, part.lastIndexOf('/'));

export function partsOf({ parts }: Catalogues, name: string): CatalogueEntry<CollectionSettings>[] {
  return parts.entries().filter((part) => ownerOf(part.name) === name);
}

export class Home<Settings, State> {
  readonly gate = new Gate();
  /** Closes the memory, so that the next `open` loads it again. */
  leave = async (): Promise<void> => undefined;
  readonly #parts = new Map<string, Part>();

  constructor(
    readonly name: string,
    readonly settings: Settings,
    readonly records: MemoryRecords<State>,
    readonly resources: Resources,
    readonly catalogues: Catalogues,
  ) {}

  /** For the checks of vectors. */
  shape(dimension: number): Shape {
    return { name: this.name, noun: 'memory', dimension, metric: 'dot' };
  }

  get roles(): string[] {
    return partsOf(this.catalogues, this.name).map(({ name }) => name.slice(this.name.length + 1));
  }

  /** Opens a part, which is made with these settings if it is not there. */
  async openPart(role: string, settings: CollectionSettings): Promise<Part> {
    const [name, { parts }, { resources }] = [`${this.name}/${role}`, this.catalogues, this];
    const entry = parts.get(name);
    const store = await (entry
      ? openStore(resources, entry.settings, entry.space)
      : createStore(resources, settings, parts.newSpace()));
    if (!entry) await parts.put(name, store.rows.space, settings);
    const current = new CurrentStore(name, store, resources, parts);
    const part = { current, ...openCollection(current) };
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

  async closeParts(refusal: string): Promise<void> {
    await Promise.all([...this.#parts.values()].map((part) => part.close(refusal)));
  }
}
