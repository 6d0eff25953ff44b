// Which collections there are, and the key space of each.
import { CATALOGUE_SPACE, Kind, kindRange, namedKey, nameOf, spaceOf, spaceRange } from './keys.js';
import { pack, unpack } from './packing.js';
import type { Records } from './records.js';

export interface CatalogueEntry<Settings> {
  type: 'collection';
  space: number;
  settings: Settings;
}

const LAST_SPACE = 0xffffffff;

export class Catalogue<Settings> {
  readonly #records: Records;
  readonly #entries = new Map<string, CatalogueEntry<Settings>>();
  #lastSpace = CATALOGUE_SPACE;
  /** Spaces that no entry names: what an interrupted drop or compaction left behind. */
  readonly orphans: number[] = [];

  private constructor(records: Records) {
    this.#records = records;
  }

  static async open<Settings>(records: Records): Promise<Catalogue<Settings>> {
    const catalogue = new Catalogue<Settings>(records);
    for await (const entries of records.read(kindRange(CATALOGUE_SPACE, Kind.collection))) {
      for (const [key, value] of entries) catalogue.#entries.set(nameOf(key), unpack(value));
    }
    const named = new Set([...catalogue.#entries.values()].map((entry) => entry.space));
    for (
      let first;
      (first = await records.firstKey(spaceRange(catalogue.#lastSpace + 1, LAST_SPACE)));
    ) {
      catalogue.#lastSpace = spaceOf(first);
      if (!named.has(catalogue.#lastSpace)) catalogue.orphans.push(catalogue.#lastSpace);
    }
    for (const space of named) catalogue.#lastSpace = Math.max(catalogue.#lastSpace, space);
    return catalogue;
  }

  names(): string[] {
    return [...this.#entries.keys()].sort();
  }

  get(name: string): CatalogueEntry<Settings> | undefined {
    return this.#entries.get(name);
  }

  /** A space that holds nothing. */
  newSpace(): number {
    return ++this.#lastSpace;
  }

  async put(name: string, space: number, settings: Settings): Promise<void> {
    const entry = { type: 'collection', space, settings } as const;
    await this.#records.write([[namedKey(CATALOGUE_SPACE, Kind.collection, name), pack(entry)]]);
    this.#entries.set(name, entry);
  }

  async remove(name: string): Promise<void> {
    await this.#records.write([[namedKey(CATALOGUE_SPACE, Kind.collection, name)]]);
    this.#entries.delete(name);
  }
}
