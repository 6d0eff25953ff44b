// The public face of a database: its catalogue of collections, and their opening and closing.
import { randomUUID } from 'node:crypto';
import { isAbsolute, relative, resolve, sep } from 'node:path';
import { snapshotOf, writeBackup } from '../../storage/backup.js';
import type { Catalogue, CatalogueEntry } from '../../storage/catalogue.js';
import type { Folder } from '../../storage/folder.js';
import { Records } from '../../storage/records.js';
import {
  invalid,
  missingCollection,
  publicError,
  show,
  throwIfAborted,
  unsupported,
} from '../errors.js';
import {
  type CollectionSettings,
  checkRenaming,
  checkReusable,
  readCollectionSettings,
  readDatabaseSettings,
  readExpectation,
  readName,
  readPath,
  readRenaming,
} from '../input/settings.js';
import { checkNoOptions, fields, optionalSignal } from '../input/values.js';
import { Gate } from '../runtime/gate.js';
import { Lock, NamedLocks } from '../runtime/lock.js';
import { CurrentStore } from '../store/current-store.js';
import { createStore, openStore } from '../store/loading.js';
import { Residents } from '../store/residents.js';
import type { Resources, Store } from '../store/store.js';
import type { AnyVector, Collection, Database, ObservedRecall, OpenOptions } from '../types.js';
import { type Catalogues, openCatalogues } from './catalogues.js';
import { OpenCollection } from './collection.js';
import { claimFolder, closeResources, prepareDevice, startResources } from './resources.js';

const CLOSED = 'the database has been closed. Open it again.';

export type LoadedCollection = OpenCollection<AnyVector>;

/** Something built on a database, and closed with it. */
export interface Dependent {
  handle: object;
  /** Refuses new calls, waits for those in flight and frees the memory. */
  close(refusal: string): Promise<void>;
}

/** What the layers above a database need of it, and its users do not. */
export interface Internals {
  resources: Resources;
  catalogues: Catalogues;
  gate: Gate;
  /** Their names are apart from those of the collections, so they have their own turns and lock. */
  dependents: { open: Map<string, Dependent>; turns: NamedLocks; lock: Lock };
  openCollection(name: string): Promise<LoadedCollection>;
  /** The next `openCollection` reads it from disk again. */
  closeCollection(name: string): Promise<void>;
}

export class EmbeddedDatabase implements Database {
  readonly #folder: Folder;
  readonly #resources: Resources;
  readonly #catalogue: Catalogue<CollectionSettings>;
  readonly #gate = new Gate();
  /** Creating, opening and dropping one name take turns. */
  readonly #turns = new NamedLocks();
  readonly #residents: Residents;
  readonly #open = new Map<string, LoadedCollection>();
  readonly #internals: Internals;
  readonly #swept: Promise<unknown>;
  #closed: Promise<void> | undefined;

  constructor(folder: Folder, resources: Resources, catalogues: Catalogues) {
    this.#folder = folder;
    this.#resources = resources;
    this.#catalogue = catalogues.collections;
    this.#residents = new Residents(resources);
    this.#internals = {
      resources,
      catalogues,
      gate: this.#gate,
      dependents: { open: new Map(), turns: new NamedLocks(), lock: new Lock() },
      openCollection: (name) =>
        this.#gate.pass(() => this.#turns.hold(name, () => this.#load(name))),
      closeCollection: (name) =>
        this.#gate.pass(() =>
          this.#turns.hold(name, () =>
            this.#shut(name, `collection ${show(name)} is being opened again.`),
          ),
        ),
    };
    // What cannot be deleted does no harm, and is tried again at the next opening.
    this.#swept = Promise.allSettled(
      catalogues.orphans.map((space) => resources.records.purgeSpace(space)),
    );
  }

  /** Gives nothing for anything but an embedded database. */
  static internalsOf(database: unknown): Internals | undefined {
    const isEmbedded = typeof database === 'object' && database !== null && #internals in database;
    return isEmbedded ? database.#internals : undefined;
  }

  /** Of the open collections whose live queries have been checked. It loads none of them. */
  static observedRecalls(database: Database): Map<string, ObservedRecall> {
    const observed = new Map<string, ObservedRecall>();
    for (const [name, { current }] of #open in database ? database.#open : [])
      if (current.store.findings) observed.set(name, current.store.findings.observed);
    return observed;
  }

  #adopt(name: string, store: Store): LoadedCollection {
    const current = new CurrentStore(
      name,
      store,
      this.#resources,
      this.#catalogue,
      this.#residents,
    );
    const opened = new OpenCollection<AnyVector>(current);
    this.#open.set(name, opened);
    return opened;
  }

  #entry(name: string): CatalogueEntry<CollectionSettings> {
    const entry = this.#catalogue.get(name);
    if (entry) return entry;
    throw missingCollection(name);
  }

  async #load(name: string): Promise<LoadedCollection> {
    const { settings, space } = this.#entry(name);
    const open = (): Promise<Store> => openStore(this.#resources, settings, space);
    return (
      this.#open.get(name) ??
      this.#adopt(name, await this.#resources.scheduler.run('loading', open))
    );
  }

  createCollection<V extends AnyVector>(
    givenName: unknown,
    options: unknown,
  ): Promise<Collection<V>>;
  createCollection(givenName: unknown, options: unknown): Promise<Collection<AnyVector>> {
    return this.#gate.pass(() => {
      const name = readName(givenName);
      const wanted = readCollectionSettings(options);
      const { spread } = wanted;
      const settings = { ...wanted.settings, identity: randomUUID() };
      for (const [option, count = 1] of Object.entries(spread))
        if (count > 1)
          throw unsupported(
            `${option}: ${count} needs a cluster, and this database is a single node. Leave it out.`,
          );
      return this.#turns.hold(name, async () => {
        const existing = this.#catalogue.get(name)?.settings;
        if (existing) {
          checkReusable(name, existing, wanted);
          return (await this.#load(name)).collection;
        }
        const store = await createStore(this.#resources, settings, this.#catalogue.newSpace());
        await this.#catalogue.put(name, store.rows.space, settings);
        return this.#adopt(name, store).collection;
      });
    });
  }

  collection<V extends AnyVector>(givenName: unknown, options?: unknown): Promise<Collection<V>>;
  collection(givenName: unknown, options?: unknown): Promise<Collection<AnyVector>> {
    return this.#gate.pass(async () => {
      const name = readName(givenName);
      const check = readExpectation(options);
      const opened = this.#turns.isHeld(name) ? undefined : this.#open.get(name);
      const { collection } = opened ?? (await this.#turns.hold(name, () => this.#load(name)));
      check(collection);
      return collection;
    });
  }

  listCollections(): Promise<string[]> {
    return this.#gate.pass(async () => this.#catalogue.names());
  }

  renameCollection(givenFrom: unknown, givenTo: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(async () => {
      const renaming = readRenaming(givenFrom, givenTo, options);
      const { from, to } = renaming;
      const replaced = await this.#turns.holdAll([from, to], async () => {
        checkRenaming(renaming, (name) => this.#catalogue.get(name) !== undefined);
        await Promise.all([
          this.#shut(from, `collection ${show(from)} has been renamed. Open ${show(to)}.`),
          this.#shut(to, `collection ${show(to)} has been replaced by another. Open it again.`),
        ]);
        return this.#catalogue.rename(from, to);
      });
      if (replaced) await this.#resources.records.purgeSpace(replaced.space);
    });
  }

  dropCollection(givenName: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(async () => {
      checkNoOptions(options, 'dropCollection');
      const name = readName(givenName);
      const space = await this.#turns.hold(name, () => this.#remove(name));
      await this.#resources.records.purgeSpace(space);
    });
  }

  async #shut(name: string, refusal: string): Promise<void> {
    const opened = this.#open.get(name);
    this.#open.delete(name);
    await opened?.close(refusal);
  }

  /** Closes a collection and takes it out of the catalogue. Gives the space of its records. */
  async #remove(name: string): Promise<number> {
    // Its files are about to be deleted, so none is worth finishing.
    void this.#open.get(name)?.current.store.sealer.stop();
    await this.#shut(name, `collection ${show(name)} has been dropped.`);
    // Read only now, because a compaction may have moved it.
    const entry = this.#entry(name);
    await this.#catalogue.remove(entry);
    return entry.space;
  }

  backup(givenPath: unknown, options?: unknown): Promise<void> {
    return this.#gate.pass(async () => {
      const path = readPath(givenPath);
      const signal = optionalSignal(fields(options, ['signal'], 'the options of backup').signal);
      const way = relative(this.#folder.path, resolve(path));
      if (!isAbsolute(way) && way.split(sep)[0] !== '..')
        throw invalid(
          `${show(path)} is in the database's own folder. Back up to a folder outside it.`,
        );
      throwIfAborted(signal);
      const snapshot = snapshotOf(this.#resources.records, () => throwIfAborted(signal));
      await writeBackup(await claimFolder(path, 'backup'), snapshot);
    });
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close().catch((error: unknown) => {
      throw publicError(error);
    }));
  }

  async #close(): Promise<void> {
    const closeOpen = (): Promise<unknown> =>
      Promise.all(
        [...this.#open.values(), ...this.#internals.dependents.open.values()].map((opened) =>
          opened.close(CLOSED),
        ),
      );
    // Those that are open refuse calls from now on, and any that are being opened follow.
    await Promise.all([closeOpen(), this.#gate.shut(CLOSED).then(closeOpen), this.#swept]);
    await closeResources(this.#resources).finally(() => this.#folder.release());
  }
}

export function observedRecalls(database: Database): Map<string, ObservedRecall> {
  return EmbeddedDatabase.observedRecalls(database);
}

export async function open(path: string, options?: OpenOptions): Promise<Database> {
  let folder: Folder | undefined;
  let records: Records | undefined;
  try {
    const checkedPath = readPath(path);
    const settings = readDatabaseSettings(options);
    await prepareDevice(settings);
    folder = await claimFolder(checkedPath, 'open');
    records = await Records.open(folder, settings.sync);
    await folder.publish();
    const catalogues = await openCatalogues(records);
    return new EmbeddedDatabase(folder, startResources(records, settings), catalogues);
  } catch (error) {
    await records?.close();
    folder?.release();
    throw publicError(error);
  }
}
