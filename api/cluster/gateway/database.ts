// A whole cluster as one database, which every node offers over gRPC.
import { setMaxListeners } from 'node:events';
import { open } from '../../../engine/embedded.js';
import { missingCollection, NearlistError, show, unsupported } from '../../../engine/errors.js';
import {
  CheckedCollection,
  checkNoOptions,
  checkRenaming,
  checkReusable,
  Endpoint,
  formOf,
  readCollectionSettings,
  readExpectation,
  readName,
  readRenaming,
} from '../../../engine/portable.js';
import type { AnyVector, Collection, CollectionOptions, Database } from '../../../engine/types.js';
import { type Handle, remoteCollection } from '../../grpc/client/collection.js';
import { metadataToWire } from '../../grpc/fields.js';
import { formToWire } from '../../grpc/options.js';
import { announce, deleteDropped } from '../membership.js';
import {
  type Catalogue,
  type CollectionEntry,
  type Contents,
  newId,
  shardKey,
} from '../nats/catalogue.js';
import { Log } from '../nats/log.js';
import type { Peers } from '../nats/peers.js';
import { unavailable } from '../persistence.js';
import { fill } from '../placement.js';
import { ClusterBackend } from './collection.js';
import { Shard } from './shard.js';

/** For collections that do not say. Without `shards`, there is one for each node. */
export interface Defaults {
  shards?: number;
  replicas: number;
}

interface Opened {
  entry: CollectionEntry;
  shards: Shard[];
  handles: Handle[];
  collection: Collection<AnyVector>;
  ending: AbortController;
}

/** NATS creates streams one at a time, so more at once would only time out. */
const LOGS_AT_ONCE = 8;

const keysOf = (entry: CollectionEntry): string[] =>
  entry.shards.map((_, shard) => shardKey(entry, shard));

export class ClusterDatabase implements Database {
  readonly #open = new Map<string, Opened>();

  constructor(
    readonly catalogue: Catalogue,
    readonly peers: Peers,
    readonly defaults: Defaults,
    readonly stopping: AbortSignal,
  ) {}

  get shards(): Shard[] {
    return [...this.#open.values()].flatMap(({ shards }) => shards);
  }

  #adopt(entry: CollectionEntry): Opened {
    const ending = new AbortController();
    setMaxListeners(0, ending.signal);
    const described = {
      name: entry.name,
      ...formToWire(formOf(readCollectionSettings(entry.options).settings)),
    };
    const shards = entry.shards.map(
      (_, number) => new Shard(entry, number, this.catalogue, this.peers, ending.signal),
    );
    const handles = shards.map((shard) => remoteCollection(shard, described));
    const backend = new ClusterBackend(
      entry.id,
      handles.map(({ endpoint }) => endpoint),
      (shard) => shards[shard].replicas.holders.nodes,
    );
    const collection = new CheckedCollection(new Endpoint(backend));
    return { entry, shards, handles, collection, ending };
  }

  #forget({ entry, handles, ending }: Opened, reason: NearlistError): Promise<unknown> {
    this.#open.delete(entry.name);
    ending.abort(reason);
    return Promise.all(handles.map((handle) => handle.close(reason.message)));
  }

  /** To be called whenever the catalogue has changed. */
  review({ collections }: Contents): void {
    const names = new Map(collections.map(({ id, name }) => [id, name]));
    for (const opened of this.#open.values()) {
      const { id, name } = opened.entry;
      if (names.get(id) === name) continue;
      const fate = names.has(id) ? 'renamed' : 'dropped';
      const reason = new NearlistError('NOT_FOUND', `collection ${show(name)} has been ${fate}.`);
      void this.#forget(opened, reason);
    }
    for (const entry of collections) {
      const opened = this.#open.get(entry.name) ?? this.#adopt(entry);
      this.#open.set(entry.name, opened);
      opened.shards.forEach(({ replicas }, shard) => (replicas.holders = entry.shards[shard]));
    }
  }

  async #opened(name: string): Promise<Opened> {
    if (!this.#open.has(name)) await this.catalogue.refresh();
    const opened = this.#open.get(name);
    if (opened) return opened;
    throw missingCollection(name);
  }

  #newEntry(name: string, options: unknown): CollectionEntry {
    const { settings, spread } = readCollectionSettings(options, metadataToWire);
    const { rows, ms } = settings.window;
    const shards =
      spread.shards ??
      (rows === null ? (this.defaults.shards ?? this.catalogue.contents.nodes.length) : 1);
    if (ms !== null)
      throw unsupported(
        'window.ms needs a single node, because replicas would each go by their own clock. Keep a date in the metadata, and delete by a filter.',
      );
    if (rows !== null && shards > 1)
      throw unsupported(
        `window.rows needs one shard, not ${shards}, because the writes to different shards have no order.`,
      );
    const local = {
      ...(options as CollectionOptions),
      shards: undefined,
      replicas: undefined,
      ifNotExists: undefined,
      metadata: undefined,
    };
    return {
      name,
      id: newId(),
      options: local,
      metadata: settings.metadata?.toString(),
      replicas: spread.replicas ?? this.defaults.replicas,
      shards: Array.from({ length: shards }, () => ({ nodes: [], leaving: [] })),
    };
  }

  /** The logs come first, so that a collection which is in the catalogue has them. */
  async #create(entry: CollectionEntry): Promise<void> {
    const logs = keysOf(entry).map((key) => new Log(this.peers.nats, key));
    let mayBeListed = false;
    try {
      for (let first = 0; first < logs.length; first += LOGS_AT_ONCE)
        await Promise.all(
          logs.slice(first, first + LOGS_AT_ONCE).map((log) => log.create(this.stopping)),
        );
      mayBeListed = true;
      await this.catalogue
        .change((contents) => {
          if (contents.collections.some(({ name }) => name === entry.name)) return;
          const own = structuredClone(entry);
          contents.collections.push(own);
          fill(contents, own);
        })
        .catch((error: NearlistError) => {
          mayBeListed = error.code === 'UNAVAILABLE';
          throw error;
        });
      mayBeListed = this.#open.get(entry.name)?.entry.id === entry.id;
    } finally {
      if (!mayBeListed) await Promise.allSettled(logs.map((log) => log.destroy()));
    }
    await announce(this.catalogue, this.peers);
  }

  createCollection<V extends AnyVector>(
    givenName: unknown,
    options: unknown,
  ): Promise<Collection<V>>;
  async createCollection(givenName: unknown, options: unknown): Promise<Collection<AnyVector>> {
    const name = readName(givenName);
    const wanted = readCollectionSettings(options);
    await this.catalogue.refresh();
    const entry = this.#newEntry(name, options);
    if (!this.#open.has(name)) await this.#create(entry);
    const { entry: found, collection } = await this.#opened(name);
    if (found.id !== entry.id)
      checkReusable(name, readCollectionSettings(found.options).settings, wanted);
    return collection;
  }

  collection<V extends AnyVector>(givenName: unknown, options?: unknown): Promise<Collection<V>>;
  async collection(givenName: unknown, options?: unknown): Promise<Collection<AnyVector>> {
    const check = readExpectation(options);
    const { collection } = await this.#opened(readName(givenName));
    check(collection);
    return collection;
  }

  async listCollections(): Promise<string[]> {
    return [...this.#open.keys()].sort();
  }

  /** `edit` gives the entry that it has taken out, if it has. Its logs are then deleted. */
  async #changeNames(edit: (contents: Contents) => CollectionEntry | undefined): Promise<void> {
    await this.catalogue.change((contents) => {
      const gone = edit(contents);
      contents.collections = contents.collections.filter((entry) => entry !== gone);
      if (gone) contents.dropped.push(...keysOf(gone));
    });
    await announce(this.catalogue, this.peers);
    // Whatever cannot be deleted now, some node deletes later.
    await deleteDropped(this.catalogue).catch(() => undefined);
  }

  async renameCollection(givenFrom: unknown, givenTo: unknown, options?: unknown): Promise<void> {
    const renaming = readRenaming(givenFrom, givenTo, options);
    const { from, to } = renaming;
    await this.catalogue.refresh();
    const { id } = (await this.#opened(from)).entry;
    await this.#changeNames(({ collections }) => {
      const named = (name: string): CollectionEntry | undefined =>
        collections.find((entry) => entry.name === name);
      const replaced = named(to);
      // An earlier try has got through.
      if (replaced?.id === id) return undefined;
      checkRenaming(renaming, (name) => named(name) !== undefined);
      const entry = named(from) as CollectionEntry;
      entry.firstName ??= from;
      entry.name = to;
      return replaced;
    });
  }

  async dropCollection(givenName: unknown, options?: unknown): Promise<void> {
    checkNoOptions(options, 'dropCollection');
    const name = readName(givenName);
    await this.catalogue.refresh();
    const { entry } = await this.#opened(name);
    await this.#changeNames(({ collections }) => collections.find(({ id }) => id === entry.id));
  }

  /** Copies the rows to an ordinary database, which needs no NATS. Its indexes are built when it is used. */
  async backup(path: string, options?: { signal?: AbortSignal }): Promise<void> {
    await this.catalogue.refresh();
    const copy = await open(path, { durability: 'buffered' });
    try {
      for (const { entry, collection } of [...this.#open.values()]) {
        const { text, metadata } = await collection.stats();
        const own = await copy.createCollection(entry.name, { ...entry.options, text, metadata });
        await own.pauseUpkeep();
        await (own as Collection<AnyVector>).load(collection.scan(), options);
      }
    } finally {
      await copy.close();
    }
  }

  async close(): Promise<void> {
    await Promise.all(
      [...this.#open.values()].map((opened) =>
        this.#forget(opened, unavailable('the node is stopping.')),
      ),
    );
  }
}
