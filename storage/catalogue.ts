// Which collections there are, and the key space of each.
import {
  CATALOGUE_SPACE,
  END_SPACE,
  key,
  Kind,
  kindRange,
  namedKey,
  nameOf,
  spaceOf,
  spaceRange,
} from './keys.js';
import { pack } from './packing.js';
import type { Change, Records } from './records.js';
import { among, isText, mapOf, type Shape, tryUnpack, unpackAs, wholeNumber } from './shapes.js';
import { corrupt } from './storage-error.js';

/** It is stored twice: under its name, and in its own space. */
export interface CatalogueEntry<Settings> {
  type: 'collection';
  name: string;
  space: number;
  settings: Settings;
}

function entryShape(settings: Shape): Shape {
  return mapOf({
    type: among('collection'),
    name: isText,
    space: wholeNumber(1, END_SPACE - 1),
    settings,
  });
}

function entryChanges(entry: CatalogueEntry<unknown>): Change[] {
  return [
    [namedKey(CATALOGUE_SPACE, Kind.collection, entry.name), pack(entry)],
    [key(entry.space, Kind.name), pack(entry)],
  ];
}

/** The spaces other than the catalogue's that hold any record. */
async function* usedSpaces(records: Records): AsyncGenerator<number> {
  for (
    let space = CATALOGUE_SPACE, first;
    (first = await records.firstKey(spaceRange(space + 1, END_SPACE)));
  )
    yield (space = spaceOf(first));
}

/** Writes every entry again from whichever of its copies is left. Gives the spaces that none names. */
export async function mendCatalogue(records: Records, settings: Shape): Promise<number[]> {
  const [named, spaces] = [kindRange(CATALOGUE_SPACE, Kind.collection), [] as number[]];
  for await (const space of usedSpaces(records)) spaces.push(space);
  const copies = [
    ...(await records.readAll(named)).map(([, value]) => value),
    ...(await records.getMany(spaces.map((space) => key(space, Kind.name)))),
  ];
  const entries = new Map<string, CatalogueEntry<unknown>>();
  for (const copy of copies) {
    const entry = tryUnpack<CatalogueEntry<unknown>>(copy, entryShape(settings));
    if (
      entry &&
      spaces.includes(entry.space) &&
      entry.space > (entries.get(entry.name)?.space ?? 0)
    )
      entries.set(entry.name, entry);
  }
  await records.erase(named);
  await records.write([
    ...spaces.map((space): Change => [key(space, Kind.name)]),
    ...[...entries.values()].flatMap(entryChanges),
  ]);
  return spaces.filter((space) => ![...entries.values()].some((entry) => entry.space === space));
}

export class Catalogue<Settings> {
  readonly #records: Records;
  readonly #entries = new Map<string, CatalogueEntry<Settings>>();
  #lastSpace = CATALOGUE_SPACE;
  /** Spaces that no entry names: what an interrupted drop or compaction left behind. */
  readonly orphans: number[] = [];

  private constructor(records: Records) {
    this.#records = records;
  }

  static async open<Settings>(records: Records, settings: Shape): Promise<Catalogue<Settings>> {
    const catalogue = new Catalogue<Settings>(records);
    for (const [stored, value] of await records.readAll(
      kindRange(CATALOGUE_SPACE, Kind.collection),
    )) {
      const name = nameOf(stored);
      catalogue.#entries.set(
        name,
        unpackAs(value, entryShape(settings), `the catalogue's entry for "${name}"`),
      );
    }
    const named = new Set([...catalogue.#entries.values()].map((entry) => entry.space));
    for await (const space of usedSpaces(records)) {
      catalogue.#lastSpace = space;
      if (named.has(space)) continue;
      if (await records.get(key(space, Kind.name)))
        throw corrupt('an entry of the catalogue is missing');
      catalogue.orphans.push(space);
    }
    for (const space of named) catalogue.#lastSpace = Math.max(catalogue.#lastSpace, space);
    return catalogue;
  }

  names(): string[] {
    return [...this.#entries.keys()].sort();
  }

  /** In the order of their names. */
  entries(): CatalogueEntry<Settings>[] {
    return this.names().map((name) => this.#entries.get(name) as CatalogueEntry<Settings>);
  }

  get(name: string): CatalogueEntry<Settings> | undefined {
    return this.#entries.get(name);
  }

  /** A space that holds nothing. */
  newSpace(): number {
    return ++this.#lastSpace;
  }

  async put(name: string, space: number, settings: Settings): Promise<void> {
    const entry = { type: 'collection', name, space, settings } as const;
    await this.#records.write([...this.#disown(name), ...entryChanges(entry)]);
    this.#entries.set(name, entry);
  }

  /** Gives a collection another space. */
  move(name: string, space: number): Promise<void> {
    return this.put(name, space, this.#entries.get(name)?.settings as Settings);
  }

  async remove(name: string): Promise<void> {
    await this.#records.write([
      ...this.#disown(name),
      [namedKey(CATALOGUE_SPACE, Kind.collection, name)],
    ]);
    this.#entries.delete(name);
  }

  #disown(name: string): Change[] {
    const entry = this.#entries.get(name);
    return entry ? [[key(entry.space, Kind.name)]] : [];
  }
}
