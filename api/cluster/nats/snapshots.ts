// A shard's two latest snapshots, in a bucket of the object store. The log is kept from the older
// on, so that either will do.
import { buffer } from 'node:stream/consumers';
import { Readable } from 'node:stream';
import { type ObjectStore, Objm, setSha256Backend } from '@nats-io/obj';
import type { Position, Slice } from '../../../engine/replication.js';
import { pack, unpack } from '../messages.js';
import { persist, unavailable, within } from '../persistence.js';
import { newId } from './catalogue.js';
import { isMissingStream, type Nats } from './connection.js';

export interface Snapshot {
  /** It holds at least the writes up to here. */
  position: Position;
  name: string;
  pieces: number;
}

export interface Manifest {
  /** The latest first. */
  snapshots: Snapshot[];
  /** The size of the log once it had been trimmed. */
  logBytes: number;
  revision: number;
}

const MANIFEST = 'manifest';
/** The library holds a whole object in memory if its reader is slow, so a snapshot is many. */
const PIECE_BYTES = 4 << 20;
const PIECE_MILLISECONDS = 10_000;

setSha256Backend('native');

async function* piecesOf(slices: AsyncIterable<Slice>): AsyncGenerator<Buffer> {
  let [records, bytes] = [[] as Slice, 0];
  for await (const slice of slices) {
    for (const record of slice) {
      records.push(record);
      if ((bytes += record[0].length + record[1].length) < PIECE_BYTES) continue;
      yield pack(records);
      [records, bytes] = [[], 0];
    }
  }
  if (records.length > 0) yield pack(records);
}

export class Snapshots {
  readonly #name: string;

  constructor(
    readonly nats: Nats,
    shard: string,
  ) {
    this.#name = nats.name(shard);
  }

  /** The bucket is made with the first snapshot. */
  async #existing(): Promise<ObjectStore | undefined> {
    try {
      await this.nats.manager.streams.info(`OBJ_${this.#name}`);
    } catch (error) {
      if (isMissingStream(error)) return undefined;
      throw error;
    }
    return new Objm(this.nats.streams).open(this.#name, false);
  }

  async manifest(): Promise<Manifest> {
    const info = await (await this.#existing())?.info(MANIFEST);
    if (!info) return { snapshots: [], logBytes: 0, revision: 0 };
    return { ...(JSON.parse(info.description ?? '') as Manifest), revision: info.revision };
  }

  /** It counts only once `publish` has named it. */
  async upload(
    position: Position,
    slices: AsyncIterable<Slice>,
    signal: AbortSignal,
  ): Promise<Snapshot> {
    const snapshot = { position, name: `${position.applied}-${newId()}`, pieces: 0 };
    let bucket: ObjectStore | undefined;
    for await (const piece of piecesOf(slices)) {
      const meta = {
        name: `${snapshot.name}/${snapshot.pieces++}`,
        options: { max_chunk_size: this.nats.chunkBytes },
      };
      const put = async (): Promise<unknown> => {
        bucket ??= await new Objm(this.nats.streams).create(this.#name, {
          replicas: this.nats.streamReplicas,
        });
        return bucket.putBlob(meta, piece);
      };
      await persist('a snapshot cannot be stored', put, signal);
    }
    return snapshot;
  }

  /** Fails if the manifest is no longer that of its revision. Deletes the pieces that it leaves unneeded. */
  async publish({ revision, ...manifest }: Manifest): Promise<void> {
    const bucket = await new Objm(this.nats.streams).open(this.#name, false);
    await bucket.putBlob({ name: MANIFEST, description: JSON.stringify(manifest) }, null, {
      previousRevision: revision,
    });
    const [{ position: latest }] = manifest.snapshots;
    // Whatever is missed now goes with the next snapshot. A later one may be on its way up.
    for (const { name } of (await within(PIECE_MILLISECONDS, bucket.list())) ?? []) {
      const isNamed = manifest.snapshots.some((snapshot) => name.startsWith(`${snapshot.name}/`));
      if (!isNamed && parseInt(name) <= latest.applied) await bucket.delete(name);
    }
  }

  /** The library checks each piece against its SHA-256. */
  async *download({ name, pieces }: Snapshot, signal: AbortSignal): AsyncGenerator<Slice> {
    const bucket = await new Objm(this.nats.streams).open(this.#name, false);
    for (let piece = 0; piece < pieces; piece++) {
      const get = async (): Promise<Buffer | undefined> => {
        const object = await bucket.get(`${name}/${piece}`);
        if (!object) return undefined;
        // The stream fails with the same error.
        object.error.catch(() => undefined);
        const timeout = AbortSignal.any([signal, AbortSignal.timeout(PIECE_MILLISECONDS)]);
        return buffer(Readable.fromWeb(object.data as never, { signal: timeout }));
      };
      const bytes = await persist('a snapshot cannot be read', get, signal);
      if (!bytes) throw unavailable(`piece ${piece} of snapshot ${name} is missing.`);
      yield unpack<Slice>(bytes);
    }
  }

  destroy(): Promise<void> {
    return this.nats.deleteStream(`OBJ_${this.#name}`);
  }
}
