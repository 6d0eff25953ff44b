// Finds how far a replica must have got for a read to see every write that was acknowledged before
// the read began, on whichever node.
import { NearlistError } from '../../../engine/errors.js';
import type { Catalogue } from '../nats/catalogue.js';
import type { Log } from '../nats/log.js';
import type { Peers } from '../nats/peers.js';
import { persist, unavailable, within } from '../persistence.js';

/** A leader that takes longer may be gone. */
const LEADER_MILLISECONDS = 200;

export class Freshness {
  /** No write that this node has acknowledged lies beyond it. */
  #highest = 0;
  /** The catalogue's epoch when the leader last answered. */
  #epoch: number | undefined;
  #isLeaderSilent = false;
  #asking: Promise<unknown> = Promise.resolve();
  #next: Promise<number> | undefined;

  constructor(
    readonly shard: string,
    readonly log: Log,
    readonly catalogue: Catalogue,
    readonly peers: Peers,
    readonly failure: string,
    readonly signal: AbortSignal,
  ) {}

  /** Appends to the log, and takes note before anybody is told. */
  async record(append: () => Promise<number>): Promise<number> {
    const [before, position] = [this.#highest, await append()];
    if (position <= before)
      throw new NearlistError(
        'CORRUPT',
        `${this.failure}: NATS has lost writes. The log had ${before} messages, and now has ${position}.`,
      );
    this.#highest = Math.max(this.#highest, position);
    return position;
  }

  /**
   * This node's part in a poll. What it acknowledged before a restart, and what a node did that has
   * since been removed, it knows only through the leader.
   */
  acknowledged(epoch: number): number | null {
    return this.#epoch === epoch ? this.#highest : null;
  }

  async askLeader(): Promise<number> {
    const { epoch } = this.catalogue.contents;
    const { last } = await this.log.extent();
    [this.#highest, this.#epoch] = [
      Math.max(this.#highest, last),
      Math.max(epoch, this.#epoch ?? 0),
    ];
    this.#isLeaderSilent = false;
    return this.#highest;
  }

  /** Every write is acknowledged by some node, so all of them together know as much as the leader. */
  async #poll(): Promise<number> {
    const { nodes, epoch } = this.catalogue.contents;
    const question = { kind: 'acknowledged', shard: this.shard, epoch } as const;
    const positions = await Promise.all(
      nodes.map((node) => this.peers.ask<number | null>(node, question)),
    );
    if (positions.includes(null)) throw unavailable('the log has no leader.');
    return Math.max(...(positions as number[]));
  }

  async #find(): Promise<number> {
    const fromLeader = this.askLeader();
    let hasFailed = false;
    const answered = fromLeader.catch(() => void (hasFailed = true));
    for (let wait = this.#isLeaderSilent ? 0 : LEADER_MILLISECONDS; ; wait = LEADER_MILLISECONDS) {
      const prompt = await within(wait, answered);
      if (prompt !== undefined) return prompt;
      this.#isLeaderSilent = true;
      const polled = this.#poll().catch(() => undefined);
      const found = (await Promise.race([answered, polled])) ?? (await polled);
      if (found !== undefined) return found;
      if (hasFailed) return fromLeader;
    }
  }

  /** Reads that begin while the question is out share the next one. */
  position(): Promise<number> {
    return (this.#next ??= this.#asking.then(() => {
      this.#next = undefined;
      const found = persist(this.failure, () => this.#find(), this.signal);
      this.#asking = found.catch(() => undefined);
      return found;
    }));
  }
}
