// Finds a replica of one shard that can answer.
import { NearlistError } from '../../../engine/errors.js';
import type { Question } from '../messages.js';
import type { Holders } from '../nats/catalogue.js';
import { Absent, type Peers } from '../nats/peers.js';
import { checkSignal, PATIENCE_MILLISECONDS, persist, unavailable } from '../persistence.js';

/** A node that has failed is tried last for this long. */
const SUSPICION_MILLISECONDS = 5000;
/** Nodes that are all absent for this long are not just moving to another NATS server. */
const ABSENCE_MILLISECONDS = 3000;
/** With these, another replica may do better. */
const REPLICA_FAULTS = ['UNAVAILABLE', 'CLOSED', 'CORRUPT', 'IO_ERROR'];

const isReplicaFault = (error: unknown): error is NearlistError =>
  error instanceof NearlistError && REPLICA_FAULTS.includes(error.code);

export interface Asking {
  /** Starts the message of an error. */
  failure: string;
  signal?: AbortSignal;
  /** The caller can do without an answer, and so does not wait for a replica to be rebuilt. */
  isOptional?: boolean;
}

export class Replicas {
  holders: Holders = { nodes: [], leaving: [] };
  readonly #suspectUntil = new Map<string, number>();
  /** Since when none has answered. */
  #failingSince: number | undefined;

  /** Nodes with different `offset`s prefer different replicas. */
  constructor(
    readonly peers: Peers,
    readonly offset: number,
    readonly ended: AbortSignal,
  ) {}

  /** Replicas train their own indexes. Keeping to one gives a client the same hits each time. */
  get inOrder(): string[] {
    const [{ nodes, leaving }, now] = [this.holders, performance.now()];
    const rotated = nodes.map((_, at) => nodes[(at + this.offset) % nodes.length]);
    const rank = (node: string): number =>
      (this.#suspectUntil.get(node) ?? 0) > now ? 2 : node === this.peers.own?.node ? 0 : 1;
    return [...rotated, ...leaving].sort((a, b) => rank(a) - rank(b));
  }

  /** Gives the items of the first replica that gives any. */
  async *stream<Item>(
    question: Question,
    { failure, signal, isOptional }: Asking,
  ): AsyncGenerator<Item, void> {
    let isHasty = false;
    const tryEach = async (): Promise<[IteratorResult<Item, void>, AsyncGenerator<Item, void>]> => {
      checkSignal(this.ended);
      const faults: NearlistError[] = [];
      for (const node of this.inOrder) {
        const items = this.peers.stream<Item>(node, question, signal);
        try {
          const first = await items.next();
          this.#failingSince = undefined;
          return [first, items];
        } catch (error) {
          if (!isReplicaFault(error)) throw error;
          this.#suspectUntil.set(node, performance.now() + SUSPICION_MILLISECONDS);
          faults.push(error);
        }
      }
      this.#failingSince ??= performance.now();
      isHasty = isOptional || faults.every((fault) => fault instanceof Absent);
      throw unavailable(faults.map(({ message }) => message).join(' '));
    };
    const deadline = (started: number): number =>
      isHasty
        ? (this.#failingSince ?? started) + ABSENCE_MILLISECONDS
        : started + PATIENCE_MILLISECONDS;
    const [first, rest] = await persist(failure, tryEach, signal, deadline);
    try {
      if (first.done) return;
      yield first.value;
      yield* rest;
    } catch (error) {
      checkSignal(this.ended);
      throw isReplicaFault(error) ? unavailable(`${failure}: ${error.message}`, error) : error;
    } finally {
      await rest.return();
    }
  }

  /** Has every replica but the preferred one answer, and passes over those that cannot. */
  async askOthers(question: Question, { failure, signal }: Asking): Promise<void> {
    const drain = async (node: string): Promise<void> => {
      checkSignal(this.ended);
      try {
        for await (const item of this.peers.stream(node, question, signal)) void item;
      } catch (error) {
        if (!(error instanceof Absent)) throw error;
      }
    };
    const asked = this.inOrder.slice(1).map((node) =>
      persist(failure, () => drain(node), signal).catch((error: unknown) => {
        if (!isReplicaFault(error)) throw error;
      }),
    );
    await Promise.all(asked);
  }
}
