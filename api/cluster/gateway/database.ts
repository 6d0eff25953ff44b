// A whole cluster as one database, which every node offers over gRPC.
import { setMaxListeners } from 'node:events';
import { open } from '../../../engine/embedded.js';
import { missingCollection, NearlistError, show, unsupported } from '../../../engine/errors.js';
import {
  checkReusable,
  formOf,
  readCollectionSettings,
  readExpectation,
  readName,
} from '../../../engine/portable.js';
import type { AnyVector, Collection, CollectionOptions, Database } from '../../../engine/types.js';
import { type Handle, remoteCollection } from '../../grpc/client/collection.js';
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
import { ClusterCollection } from './collection.js';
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
    const collection = new ClusterCollection(
      handles.map((handle) => handle.collection),
      (shard) => shards[shard].replicas.holders.nodes,
    );
    return { entry, shards, handles, collection, ending };
  }

  #forget({ entry, handles, ending }: Opened, reason: NearlistError): Promise<unknown> {
    this.#open.delete(entry.name);
    ending.abort(reason);
    return Promise.all(handles.map((handle) => handle.close(reason.message)));
  }

  /** To be called whenever the catalogue has changed. */
  review({ collections }: Contents): void {
    const ids = new Set(collections.map(({ id }) => id));
    for (const opened of this.#open.values())
      if (!ids.has(opened.entry.id))
        void this.#forget(
          opened,
          new NearlistError('NOT_FOUND', `collection ${show(opened.entry.name)} has been dropped.`),
        );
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
    const { settings, spread } = readCollectionSettings(options);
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
    };
    return {
      name,
      id: newId(),
      options: local,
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
    const [name, wanted] = [readName(givenName), readCollectionSettings(options)];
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
    const [check, { collection }] = [
      readExpectation(options),
      await this.#opened(readName(givenName)),
    ];
    check(collection);
    return collection;
  }

  async listCollections(): Promise<string[]> {
    return [...this.#open.keys()].sort();
  }

  async dropCollection(givenName: unknown): Promise<void> {
    const name = readName(givenName);
    await this.catalogue.refresh();
    const { entry } = await this.#opened(name);
    await this.catalogue.change((contents) => {
      const others = contents.collections.filter(({ id }) => id !== entry.id);
      if (others.length < contents.collections.length) contents.dropped.push(...keysOf(entry));
      contents.collections = others;
    });
    await announce(this.catalogue, this.peers);
    // Whatever cannot be deleted now, some node deletes later.
    await deleteDropped(this.catalogue).catch(() => undefined);
  }

  /** Copies the rows to an ordinary database, which needs no NATS. Its indexes are built when it is used. */
  async backup(path: string, options?: { signal?: AbortSignal }): Promise<void> {
    await this.catalogue.refresh();
    const copy = await open(path, { durability: 'buffered' });
    try {
      for (const { entry, collection } of [...this.#open.values()]) {
        const own = await copy.createCollection(entry.name, entry.options);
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
