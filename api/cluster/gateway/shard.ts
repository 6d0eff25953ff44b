// One shard, as any node reaches it. To the gRPC client's collection it stands in for a server:
// writes go to the log, and reads to a replica that has caught up.
import { setMaxListeners } from 'node:events';
import { show } from '../../../engine/errors.js';
import { REVISION, type Room, unlessAborted } from '../../../engine/portable.js';
import type { Calling } from '../../grpc/client/connection.js';
import {
  effectOf,
  type MethodName,
  type RequestOf,
  type ResponseOf,
  type Wire,
} from '../../grpc/service.js';
import { type Call, callOf, only, responseTo } from '../messages.js';
import { type Catalogue, type CollectionEntry, shardKey } from '../nats/catalogue.js';
import { appendCall } from '../nats/entries.js';
import { Log } from '../nats/log.js';
import type { Peers } from '../nats/peers.js';
import { Freshness } from './freshness.js';
import { Replicas } from './replicas.js';

/** Writers are held back once the replicas are this much behind, since reads would have to wait. */
const UNAPPLIED_BYTES = 8 << 20;

const allowsPartial = (request: object): boolean =>
  (request as Wire.SearchRequest).options?.allowPartial === true;

const rowsIn = ({ rows }: Wire.UpsertRequest): number =>
  (rows?.ids?.integers.length ?? 0) + (rows?.ids?.texts.length ?? 0);

export class Shard implements Calling {
  readonly revision = REVISION;
  readonly key: string;
  readonly freshness: Freshness;
  readonly replicas: Replicas;
  readonly #log: Log;
  readonly #title: string;
  readonly #ended: AbortSignal;
  /** A position, and how much this node has written since. */
  #checkpoint = { position: 0, bytes: 0 };

  constructor(
    collection: CollectionEntry,
    number: number,
    catalogue: Catalogue,
    peers: Peers,
    ended: AbortSignal,
  ) {
    this.key = shardKey(collection, number);
    this.#title = `shard ${number} of collection ${show(collection.name)}`;
    this.#log = new Log(peers.nats, this.key);
    this.#ended = ended;
    this.freshness = new Freshness(
      this.key,
      this.#log,
      catalogue,
      peers,
      `the log of ${this.#title} cannot be used`,
      ended,
    );
    const offset = number + catalogue.contents.nodes.findIndex((node) => node === peers.own?.node);
    this.replicas = new Replicas(peers, Math.max(0, offset), ended);
  }

  async #append(call: Call): Promise<number> {
    const failure = `the log of ${this.#title} did not acknowledge the write, which may or may not take effect`;
    const position = await this.freshness.record(() =>
      appendCall(this.#log, call, failure, this.#ended),
    );
    for (const { length } of call.requests) this.#checkpoint.bytes += length;
    if (this.#checkpoint.bytes >= UNAPPLIED_BYTES) {
      const question = {
        kind: 'reach',
        shard: this.key,
        position: this.#checkpoint.position,
      } as const;
      this.#checkpoint = { position, bytes: 0 };
      // The write is safe in the log, whatever has become of the replicas.
      await only(this.replicas.stream(question, { failure })).catch(() => undefined);
    }
    return position;
  }

  async *#responses(
    call: Call,
    isOptional: boolean,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Uint8Array, void> {
    const shard = this.key;
    const effect = effectOf(call.method);
    // Only a replica can say what came of an edit.
    if (effect === 'edits') {
      const failure = `the write is in the log of ${this.#title} and will take effect, but no replica has said what came of it`;
      return yield* this.replicas.stream(
        { kind: 'outcome', shard, position: await this.#append(call) },
        { failure },
      );
    }
    const position = await unlessAborted(this.freshness.position(), signal);
    const question = { kind: 'call', shard, position, call } as const;
    const asking = { failure: `no replica of ${this.#title} can answer`, signal, isOptional };
    if (effect !== 'tunes') return yield* this.replicas.stream(question, asking);

    const others = this.replicas.askOthers(question, asking);
    others.catch(() => undefined);
    for await (const response of this.replicas.stream<Uint8Array>(question, asking)) {
      if (!(responseTo(call.method, response) as Wire.OptimizeResponse).progress) await others;
      yield response;
    }
  }

  async *stream<Name extends MethodName>(
    name: Name,
    requests: RequestOf<Name>[],
    signal?: AbortSignal,
  ): AsyncGenerator<ResponseOf<Name>, void> {
    // Every shard listens to the one signal of a call.
    if (signal) setMaxListeners(0, signal);
    const call = callOf(name, requests);
    if (effectOf(name) === 'appends') {
      await this.#append(call);
      const count = (requests as Wire.UpsertRequest[]).reduce(
        (sum, request) => sum + rowsIn(request),
        0,
      );
      yield { count } as ResponseOf<Name>;
      return;
    }
    for await (const response of this.#responses(call, allowsPartial(requests[0]), signal))
      yield responseTo(name, response) as ResponseOf<Name>;
  }

  /** No replica holds anything while this node waits for room, so nodes cannot deadlock. */
  async #callWithin(
    room: Room,
    call: Call,
    isOptional: boolean,
    signal: AbortSignal | undefined,
  ): Promise<Uint8Array> {
    if (signal) setMaxListeners(0, signal);
    let reserved = 0;
    for (;;) {
      const sized = { ...call, receivableBytes: reserved };
      const reply = await only<Uint8Array | number>(this.#responses(sized, isOptional, signal));
      if (typeof reply !== 'number') return reply;
      await room.reserve(reply - reserved);
      reserved = reply;
    }
  }

  async call<Name extends MethodName>(
    name: Name,
    request: RequestOf<Name>,
    signal?: AbortSignal,
    room?: Room,
  ): Promise<ResponseOf<Name>> {
    if (!room) return only(this.stream(name, [request], signal));
    const call = callOf(name, [request]);
    const response = await this.#callWithin(room, call, allowsPartial(request), signal);
    return responseTo(name, response) as ResponseOf<Name>;
  }
}
