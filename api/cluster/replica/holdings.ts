// The replicas that this node holds, kept as the catalogue says.
import { invalid, show } from '../../../engine/errors.js';
import { Lock } from '../../../engine/portable.js';
import { messageOf } from '../../files/faults.js';
import { RoomNeeded } from '../../grpc/server/answer-room.js';
import { METHODS } from '../../grpc/service.js';
import { type Answer, type Call, only, type Question } from '../messages.js';
import {
  type CollectionEntry,
  type Contents,
  type Holders,
  optionsOf,
  shardKey,
} from '../nats/catalogue.js';
import { checkSignal, unavailable } from '../persistence.js';
import { Replica, type Surroundings } from './replica.js';
import { keepSnapshots } from './snapshotting.js';

interface Holding {
  replica: Replica;
  holders: Holders;
  snapshotting: Promise<void>;
}

const NAME_CHARACTERS = 40;

/** It starts with the collection's name for the sake of "nearlist info". */
const replicaName = ({ id }: Contents, collection: CollectionEntry, shard: number): string =>
  `${[...(collection.firstName ?? collection.name)].slice(0, NAME_CHARACTERS).join('')}@${id}-${shardKey(collection, shard)}`;

export class Holdings {
  readonly #held = new Map<string, Holding>();
  /** Reviews take turns, so that a replica is gone before another takes its name. */
  readonly #lock = new Lock();
  #isStopped = false;

  constructor(
    readonly node: string,
    readonly snapshotBytes: number,
    readonly surroundings: Surroundings,
  ) {}

  get replicas(): Replica[] {
    return [...this.#held.values()].map(({ replica }) => replica);
  }

  /** A node deletes what it is not meant to hold, so its database must have nothing else. */
  async checkOwnership({ id }: Contents): Promise<void> {
    const own = new RegExp(`@${id}-\\w+-\\d+$`);
    const foreign = (await this.surroundings.database.listCollections()).find(
      (name) => !own.test(name),
    );
    if (foreign !== undefined)
      throw invalid(
        `the folder holds the collection ${show(foreign)}, which is no part of this cluster. Give the node a new or an empty folder.`,
      );
  }

  #start(key: string, name: string, collection: CollectionEntry, holders: Holders): void {
    const replica = new Replica(key, name, optionsOf(collection), this.surroundings);
    const rank = (): number =>
      [...holding.holders.nodes, ...holding.holders.leaving].indexOf(this.node);
    const holding: Holding = {
      replica,
      holders,
      snapshotting: keepSnapshots(replica, { bytes: this.snapshotBytes, rank }),
    };
    this.#held.set(key, holding);
  }

  async #release(key: string, { replica, snapshotting }: Holding): Promise<void> {
    this.#held.delete(key);
    await Promise.all([replica.stop(), snapshotting]);
  }

  async #match(contents: Contents): Promise<void> {
    if (this.#isStopped) return;
    const { database } = this.surroundings;
    const unwanted = new Map(this.#held);
    for (const collection of contents.collections)
      for (const [shard, holders] of collection.shards.entries()) {
        if (![...holders.nodes, ...holders.leaving].includes(this.node)) continue;
        const key = shardKey(collection, shard);
        const holding = this.#held.get(key);
        if (holding) holding.holders = holders;
        else this.#start(key, replicaName(contents, collection, shard), collection, holders);
        unwanted.delete(key);
      }
    await Promise.all([...unwanted].map(([key, holding]) => this.#release(key, holding)));
    const names = new Set(this.replicas.map(({ name }) => name));
    for (const name of await database.listCollections())
      if (!names.has(name)) await database.dropCollection(name);
  }

  /** Starts the replicas that are missing, and deletes those that are no longer this node's. */
  review(contents: Contents): Promise<void> {
    return this.#lock.hold(() =>
      this.#match(contents).catch((error: unknown) =>
        this.surroundings.logger.error({ error: messageOf(error) }, 'cannot delete a replica'),
      ),
    );
  }

  #replica(shard: string): Replica {
    const replica = this.#held.get(shard)?.replica;
    if (replica) return replica;
    throw unavailable(`node ${show(this.node)} has no replica of it.`);
  }

  async *#run(
    shard: string,
    position: number,
    call: Call,
    signal?: AbortSignal,
  ): AsyncGenerator<Uint8Array | number, void> {
    const replica = this.#replica(shard);
    const collection = await replica.reach(position);
    try {
      yield* this.surroundings.calls.run(collection, call, signal, replica.signal);
    } catch (error) {
      checkSignal(replica.signal);
      if (error instanceof RoomNeeded) return yield* [error.bytes];
      replica.reportDamage(error);
      throw error;
    }
  }

  answer(question: Extract<Question, { position: number }>, signal?: AbortSignal): Answer {
    const { shard, position } = question;
    if (question.kind === 'outcome') return this.#replica(shard).outcome(position);
    if (question.kind === 'reach')
      return this.#replica(shard)
        .reach(position)
        .then(() => null);
    const responses = this.#run(shard, position, question.call, signal);
    return METHODS[question.call.method].responseStream ? responses : only(responses);
  }

  stop(): Promise<unknown> {
    this.#isStopped = true;
    return this.#lock.hold(() =>
      Promise.all([...this.#held].map(([key, holding]) => this.#release(key, holding))),
    );
  }
}
