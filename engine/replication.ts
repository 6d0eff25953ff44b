// A collection as a copy of a log that is kept elsewhere. It stores how far it has got with each
// write, and its records can be carried to another database as they are.
import type { Position } from '../storage/head.js';
import { mapOf } from '../storage/shapes.js';
import { fillSpace, readSpace, type Slice } from '../storage/space-copy.js';
import { tryUnpack } from '../storage/unpacking.js';
import { EmbeddedDatabase, type Internals, type LoadedCollection } from './database/database.js';
import { type CollectionSettings, readCollectionSettings, SETTINGS } from './input/settings.js';
import type { Collection, CollectionOptions, Database } from './types.js';

export type { Position, Slice };

export class Copy {
  private constructor(
    readonly internals: Internals,
    readonly opened: LoadedCollection,
  ) {}

  /** Gives nothing if the database has no such collection, or one that has been changed by other hands. */
  static async open(database: Database, name: string): Promise<Copy | undefined> {
    const internals = EmbeddedDatabase.internalsOf(database) as Internals;
    const loaded =
      internals.catalogues.collections.get(name) && (await internals.openCollection(name));
    return loaded?.current.store.rows.head.position ? new Copy(internals, loaded) : undefined;
  }

  /**
   * Makes a collection of another copy's records, or else an empty one. Any that has the name is
   * dropped, once all the records have come.
   */
  static async replace(
    database: Database,
    name: string,
    options: CollectionOptions,
    slices?: AsyncIterable<Slice>,
  ): Promise<Copy> {
    const internals = EmbeddedDatabase.internalsOf(database) as Internals;
    const { collections } = internals.catalogues;
    const space = collections.newSpace();
    const entry = slices && (await fillSpace(internals.resources.records, space, slices));
    // It may have been configured since it was created. An older release's records do not say.
    const copied = tryUnpack<{ settings: CollectionSettings }>(
      entry,
      mapOf({ settings: SETTINGS }),
    );
    const { settings } = copied ?? readCollectionSettings(options);
    if (collections.get(name)) await database.dropCollection(name);
    if (slices) await collections.put(name, space, settings);
    else await database.createCollection(name, options);
    const copy = new Copy(internals, await internals.openCollection(name));
    if (!slices) await copy.writeAt({ applied: 0, settled: 0 }, async () => undefined);
    return copy;
  }

  get collection(): Collection {
    return this.opened.collection;
  }

  get position(): Position {
    return this.opened.current.store.rows.head.position as Position;
  }

  /** `write` may change the collection once, and nothing else may meanwhile. The position is stored in the same batch. */
  async writeAt<T>(position: Position, write: () => Promise<T>): Promise<T> {
    const { current } = this.opened;
    current.store.rows.position = position;
    const result = await write();
    // It changed nothing, and the log can be trimmed past it all the same.
    if (this.position !== position)
      await current.exclusive(() => current.store.rows.commit({ position }));
    return result;
  }

  async *records(): AsyncGenerator<Slice> {
    yield* readSpace(this.internals.resources.records, this.opened.current.store.rows.space);
  }

  close(): Promise<void> {
    return this.internals.closeCollection(this.collection.name);
  }
}
