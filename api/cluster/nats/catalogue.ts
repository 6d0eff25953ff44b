// Which nodes and collections there are, and which node holds what. It is one value in the key-value
// store, so every change is one compare-and-set.
import { randomBytes } from 'node:crypto';
import { type KV, Kvm } from '@nats-io/kv';
import { NearlistError, overLimit } from '../../../engine/errors.js';
import type { CollectionOptions } from '../../../engine/types.js';
import { parseJson } from '../../json.js';
import { persist } from '../persistence.js';
import { isMissingStream, type Nats } from './connection.js';

export interface Holders {
  nodes: string[];
  /** They go on serving the shard until the others have caught up. */
  leaving: string[];
}

export interface CollectionEntry {
  name: string;
  /** Stands for the name in subjects and streams, and is never used again. */
  id: string;
  /** What each replica is created with. Their logs may have configured them otherwise since. */
  options: CollectionOptions;
  /** The collection's own, as JSON that keeps dates. */
  metadata?: string;
  /** If it has been renamed, the name that its replicas keep. */
  firstName?: string;
  replicas: number;
  shards: Holders[];
}

export interface Contents {
  format: number;
  /** Tells this cluster from an earlier one of the same name. */
  id: string;
  nodes: string[];
  /** Counts the changes to `nodes`. */
  epoch: number;
  collections: CollectionEntry[];
  /** Shards whose logs and snapshots have yet to be deleted. */
  dropped: string[];
}

/** Of the catalogue, the logs and the snapshots. */
const FORMAT = 1;
const KEY = 'catalogue';

export const newId = (): string => randomBytes(8).toString('hex');
export const shardKey = ({ id }: Pick<CollectionEntry, 'id'>, shard: number): string =>
  `${id}-${shard}`;

export function optionsOf({ options, metadata }: CollectionEntry): CollectionOptions {
  return metadata === undefined ? options : { ...options, metadata: parseJson(metadata) as object };
}

const emptyContents = (): Contents => ({
  format: FORMAT,
  id: newId(),
  nodes: [],
  epoch: 0,
  collections: [],
  dropped: [],
});

export class Catalogue {
  contents = emptyContents();
  onChange = (): void => undefined;
  #revision = 0;

  private constructor(
    readonly nats: Nats,
    readonly bucket: KV,
    readonly signal: AbortSignal | undefined,
  ) {}

  static async open(nats: Nats, signal?: AbortSignal): Promise<Catalogue> {
    // Without direct reads, only the leader answers.
    const bucket = await new Kvm(nats.streams).open(nats.name(), { allow_direct: false });
    const catalogue = new Catalogue(nats, bucket, signal);
    await catalogue.refresh();
    return catalogue;
  }

  /** Makes an empty one if there is none. */
  static async create(nats: Nats, signal: AbortSignal): Promise<Catalogue> {
    const settings = { history: 1, replicas: nats.streamReplicas, allow_direct: false };
    const create = async (): Promise<void> => {
      const bucket = await new Kvm(nats.streams).create(nats.name(), settings);
      if (!(await bucket.get(KEY))) await bucket.create(KEY, JSON.stringify(emptyContents()));
    };
    await persist('the catalogue cannot be opened', create, signal);
    return Catalogue.open(nats, signal);
  }

  #adopt(contents: Contents, revision: number): void {
    if (contents.format !== FORMAT)
      throw new NearlistError(
        'UNSUPPORTED_FORMAT',
        `the cluster has format ${contents.format}, and this version of nearlist reads format ${FORMAT}. Upgrade nearlist.`,
      );
    if (this.#revision > 0 && contents.id !== this.contents.id)
      throw new NearlistError(
        'CORRUPT',
        "NATS has lost the catalogue, and holds another cluster's in its place.",
      );
    if (revision <= this.#revision) return;
    [this.contents, this.#revision] = [contents, revision];
    this.onChange();
  }

  async #read(): Promise<void> {
    const entry = await this.bucket.get(KEY).catch((error: unknown) => {
      if (this.#revision === 0 && isMissingStream(error)) return null;
      throw error;
    });
    if (entry?.operation !== 'PUT')
      throw new NearlistError(
        'NOT_FOUND',
        `NATS has no catalogue in the bucket "${this.nats.name()}". Check the name of the cluster.`,
      );
    this.#adopt(entry.json(), entry.revision);
  }

  refresh(): Promise<void> {
    return persist('the catalogue cannot be read', () => this.#read(), this.signal);
  }

  /** `edit` changes a copy. It may be run again, also on contents that have its change already. */
  change(edit: (contents: Contents) => void): Promise<void> {
    const attempt = async (): Promise<void> => {
      await this.#read();
      const [next, revision] = [structuredClone(this.contents), this.#revision];
      edit(next);
      const [before, after] = [this.contents, next].map((contents) => JSON.stringify(contents));
      if (after === before) return;
      if (Buffer.byteLength(after) > this.nats.chunkBytes)
        throw overLimit(
          `the catalogue would outgrow the ${this.nats.chunkBytes} bytes of one message. Use fewer collections or shards.`,
        );
      this.#adopt(next, await this.bucket.update(KEY, after, revision));
    };
    return persist('the catalogue cannot be changed', attempt, this.signal);
  }
}
