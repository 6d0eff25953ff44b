// Which collections and memories there are, and the key space of each.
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
import { sweepSpaces } from './segment-folder.js';
import { among, isText, mapOf, type Shape, wholeNumber } from './shapes.js';
import { corrupt } from './storage-error.js';
import { tryUnpack, unpackAs } from './unpacking.js';

/** Each has its own names. A part is a collection that belongs to a memory, and that users do not see. */
const TYPES = ['collection', 'memory', 'part'] as const;

export type EntryType = (typeof TYPES)[number];

/** It is stored twice: under its name, and in its own space. */
export interface CatalogueEntry<Settings> {
  type: EntryType;
  name: string;
  space: number;
  settings: Settings;
}

type Entry = CatalogueEntry<unknown>;

/** The form of the settings of each type. */
export type SettingShapes = Record<EntryType, Shape>;

function entryShape(type: EntryType, shapes: SettingShapes): Shape {
  return mapOf({
    type: among(type),
    name: isText,
    space: wholeNumber(1, END_SPACE - 1),
    settings: shapes[type],
  });
}

function keysOf({ type, name, space }: Entry): Buffer[] {
  return [namedKey(CATALOGUE_SPACE, Kind[type], name), key(space, Kind.name)];
}

const entryChanges = (entry: Entry): Change[] => keysOf(entry).map((own) => [own, pack(entry)]);

/** The spaces that hold any record, other than the catalogue's and those that are `known`. */
async function* usedSpaces(records: Records, known = new Set<number>()): AsyncGenerator<number> {
  for (let space = CATALOGUE_SPACE + 1; space < END_SPACE; space++) {
    if (known.has(space)) continue;
    const first = await records.firstKey(spaceRange(space, END_SPACE));
    if (!first) return;
    space = spaceOf(first);
    if (!known.has(space)) yield space;
  }
}

/** Writes every entry again from whichever of its copies is left. Gives the spaces that none names. */
export async function mendCatalogue(records: Records, shapes: SettingShapes): Promise<number[]> {
  const [spaces, kept] = [[] as number[], [] as Entry[]];
  for await (const space of usedSpaces(records)) spaces.push(space);
  const inSpaces = await records.getMany(spaces.map((space) => key(space, Kind.name)));
  for (const type of TYPES) {
    const [named, entries] = [kindRange(CATALOGUE_SPACE, Kind[type]), new Map<string, Entry>()];
    for (const copy of [...(await records.readAll(named)).map(([, value]) => value), ...inSpaces]) {
      const entry = tryUnpack<Entry>(copy, entryShape(type, shapes));
      if (
        entry &&
        spaces.includes(entry.space) &&
        entry.space > (entries.get(entry.name)?.space ?? 0)
      )
        entries.set(entry.name, entry);
    }
    await records.erase(named);
    for (const entry of entries.values()) kept.push(entry);
  }
  await records.write([
    ...spaces.map((space): Change => [key(space, Kind.name)]),
    ...kept.flatMap(entryChanges),
  ]);
  return spaces.filter((space) => !kept.some((entry) => entry.space === space));
}

/** What the catalogues of one database share. */
interface Shared {
  records: Records;
  entries: Record<EntryType, Map<string, Entry>>;
  lastSpace: number;
}

export interface Catalogues<CollectionSettings, MemorySettings> {
  collections: Catalogue<CollectionSettings>;
  memories: Catalogue<MemorySettings>;
  parts: Catalogue<CollectionSettings>;
  /** Spaces that no entry names: what an interrupted drop or compaction left behind. */
  orphans: number[];
}

export async function openCatalogues<CollectionSettings, MemorySettings>(
  records: Records,
  shapes: SettingShapes,
): Promise<Catalogues<CollectionSettings, MemorySettings>> {
  const entries: Shared['entries'] = { collection: new Map(), memory: new Map(), part: new Map() };
  const [shared, named] = [{ records, entries, lastSpace: CATALOGUE_SPACE }, new Set<number>()];
  for (const type of TYPES) {
    for (const [stored, value] of await records.readAll(kindRange(CATALOGUE_SPACE, Kind[type]))) {
      const name = nameOf(stored);
      const entry = unpackAs<Entry>(
        value,
        entryShape(type, shapes),
        `the catalogue's entry for "${name}"`,
      );
      entries[type].set(name, entry);
      named.add(entry.space);
    }
  }
  const orphans: number[] = [];
  for await (const space of usedSpaces(records, named)) {
    shared.lastSpace = space;
    if (await records.get(key(space, Kind.name)))
      throw corrupt('an entry of the catalogue is missing');
    orphans.push(space);
  }
  await sweepSpaces(records.path, named);
  for (const space of named) shared.lastSpace = Math.max(shared.lastSpace, space);
  return {
    collections: new Catalogue(shared, 'collection'),
    memories: new Catalogue(shared, 'memory'),
    parts: new Catalogue(shared, 'part'),
    orphans,
  };
}

/** The entries of one type. */
export class Catalogue<Settings> {
  readonly #shared: Shared;
  readonly #type: EntryType;
  readonly #entries: Map<string, CatalogueEntry<Settings>>;

  constructor(shared: Shared, type: EntryType) {
    this.#shared = shared;
    this.#type = type;
    this.#entries = shared.entries[type] as Map<string, CatalogueEntry<Settings>>;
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
    return ++this.#shared.lastSpace;
  }

  async put(name: string, space: number, settings: Settings): Promise<void> {
    const [old, entry] = [this.#entries.get(name), { type: this.#type, name, space, settings }];
    const disowned: Change[] = old ? [[key(old.space, Kind.name)]] : [];
    await this.#shared.records.write([...disowned, ...entryChanges(entry)]);
    this.#entries.set(name, entry);
  }

  /** Gives a collection another space. */
  move(name: string, space: number): Promise<void> {
    return this.put(name, space, this.#entries.get(name)?.settings as Settings);
  }

  /** Gives the entry that had the new name, if one did. Its space is left to be purged. */
  async rename(from: string, to: string): Promise<CatalogueEntry<Settings> | undefined> {
    const old = this.#entries.get(from) as CatalogueEntry<Settings>;
    const replaced = this.#entries.get(to);
    const entry = { ...old, name: to };
    const gone = [old, replaced].flatMap((each) => (each ? keysOf(each) : []));
    await this.#shared.records.write([...gone.map((own): Change => [own]), ...entryChanges(entry)]);
    this.#entries.delete(from);
    this.#entries.set(to, entry);
    return replaced;
  }

  /** Takes out entries of any type, in one step. Their spaces are left to be purged. */
  async remove(...removed: Entry[]): Promise<void> {
    await this.#shared.records.write(removed.flatMap(keysOf).map((own) => [own]));
    for (const { type, name } of removed) this.#shared.entries[type].delete(name);
  }
}
