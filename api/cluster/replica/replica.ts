// This node's copy of one shard. It follows the shard's log, and rebuilds itself when it cannot.
import { setMaxListeners } from 'node:events';
import type { Logger } from 'pino';
import { NearlistError, publicError } from '../../../engine/errors.js';
import { Copy, type Slice } from '../../../engine/replication.js';
import type { Collection, CollectionOptions, Database } from '../../../engine/types.js';
import { messageOf } from '../../files/faults.js';
import { type Call, only, type ReplicaStatus } from '../messages.js';
import type { Nats } from '../nats/connection.js';
import { Assembler } from '../nats/entries.js';
import { Log, type LogMessage } from '../nats/log.js';
import { Snapshots } from '../nats/snapshots.js';
import { checkSignal, pause, unavailable } from '../persistence.js';
import type { Calls } from './calls.js';
import { Progress } from './progress.js';

export interface Surroundings {
  nats: Nats;
  database: Database;
  calls: Calls;
  logger: Logger;
}

/** News of a write can be lost, so the log is also read this often. */
const POLL_MILLISECONDS = 1000;
const RETRY_MILLISECONDS = 500;
/** How long a read waits for it before another replica is tried. */
const WAIT_MILLISECONDS = { usually: 1000, catchingUp: 50 };
/** Under steady writes it may never be at the very end. */
const NEGLIGIBLE_LAG = 8;
const OUTCOMES_KEPT = 1024;
/** A write is checked before it is logged. Only these depend on the rows, and every replica refuses them alike. */
const REFUSALS: Partial<Record<Call['method'], string[]>> = {
  updateMetadata: ['NOT_FOUND', 'LIMIT_EXCEEDED'],
  patch: ['INVALID_ARGUMENT', 'LIMIT_EXCEEDED'],
};

export class Replica {
  readonly log: Log;
  readonly snapshots: Snapshots;
  readonly logger: Logger;
  /** Absent while it is being opened or rebuilt. */
  copy: Copy | undefined;
  /** Resolves once what was on disk is open, or cannot be. */
  readonly opened: Promise<unknown>;
  readonly #controller = new AbortController();
  readonly signal: AbortSignal = this.#controller.signal;
  readonly #applied = new Progress();
  /** The end of the log, as far as it has heard. */
  readonly #known = new Progress();
  readonly #outcomes = new Map<number, Uint8Array | NearlistError>();
  readonly #ended: Promise<void>;
  #assembler = new Assembler();
  #read = 0;
  #hasCaughtUp = false;
  #needsRebuilding = false;
  #error: string | null = null;

  /** `name` is that of its collection in the node's database. */
  constructor(
    readonly shard: string,
    readonly name: string,
    readonly options: CollectionOptions,
    readonly surroundings: Surroundings,
  ) {
    setMaxListeners(0, this.signal);
    this.log = new Log(surroundings.nats, shard);
    this.snapshots = new Snapshots(surroundings.nats, shard);
    this.logger = surroundings.logger.child({ replica: name });
    this.opened = this.#open().catch((error: unknown) => this.#fail(error));
    this.#ended = this.#run();
  }

  get status(): ReplicaStatus {
    return {
      shard: this.shard,
      position: Math.max(0, this.#applied.position),
      hasCaughtUp: this.#hasCaughtUp,
      error: this.#error,
    };
  }

  /** How many messages it knows of, and has yet to apply. */
  get lag(): number {
    return Math.max(0, this.#known.position - this.status.position);
  }

  #adopt(copy: Copy | undefined): void {
    [this.copy, this.#needsRebuilding] = [copy, !copy];
    [this.#read, this.#assembler] = [copy?.position.settled ?? 0, new Assembler()];
  }

  async #open(): Promise<void> {
    this.#adopt(await Copy.open(this.surroundings.database, this.name));
  }

  /** From the latest snapshot that can be read, or else from the start of the log. */
  async #rebuild(): Promise<Copy> {
    const replace = (slices?: AsyncIterable<Slice>): Promise<Copy> =>
      Copy.replace(this.surroundings.database, this.name, this.options, slices);
    await this.#close();
    for (const snapshot of (await this.snapshots.manifest()).snapshots) {
      try {
        const copy = await replace(this.snapshots.download(snapshot, this.signal));
        this.logger.info({ position: copy.position.applied }, 'restored a snapshot');
        return copy;
      } catch (error) {
        checkSignal(this.signal);
        this.logger.warn(
          { snapshot: snapshot.name, error: messageOf(error) },
          'cannot restore a snapshot',
        );
      }
    }
    if ((await this.log.extent()).first === 1) return replace();
    throw unavailable('the log has been trimmed, and no snapshot can be restored.');
  }

  /**
   * Stops it for good if the log is shorter than what has been applied: new writes would take the
   * positions of the lost ones, and be skipped. Its files may be the only copy of those.
   */
  async checkLog(): Promise<void> {
    const applied = Math.max(this.#applied.position, this.copy?.position.applied ?? 0);
    let { last } = await this.log.extent();
    // A leader that has been cut off answers for a moment more.
    if (last < applied)
      ({ last } = await pause(POLL_MILLISECONDS, this.signal).then(() => this.log.extent()));
    if (last >= applied) return this.#hear(last);
    this.#error = `NATS has lost writes: the log ends at ${last}, and this replica has applied ${applied}.`;
    this.logger.error(this.#error);
    this.#controller.abort(new NearlistError('CORRUPT', this.#error));
    throw this.signal.reason;
  }

  #fail(error: unknown): void {
    if (this.signal.aborted) return;
    const message = messageOf(error);
    if (message !== this.#error) this.logger.warn({ error: message }, 'a replica is held up');
    this.#error = message;
    this.reportDamage(error);
  }

  /** Has it rebuilt, if the error shows that its records are damaged. */
  reportDamage(error: unknown): void {
    if ((publicError(error) as NearlistError).code === 'CORRUPT') this.#needsRebuilding = true;
  }

  async #close(): Promise<void> {
    const { copy } = this;
    [this.copy, this.#applied.position, this.#hasCaughtUp] = [undefined, -1, false];
    await copy?.close();
  }

  async #run(): Promise<void> {
    const watch = this.log.watch((position) => this.#hear(position));
    await this.opened;
    while (!this.signal.aborted) {
      try {
        if (this.#needsRebuilding) this.#adopt(await this.#rebuild());
        if (!this.copy) await this.#open();
        if (this.copy) await this.#follow(this.copy);
      } catch (error) {
        this.#fail(error);
        await pause(RETRY_MILLISECONDS, this.signal);
      }
    }
    watch.unsubscribe();
  }

  #hear(position: number): void {
    if (position > this.#known.position) this.#known.position = position;
  }

  async #follow(copy: Copy): Promise<void> {
    if (this.#applied.position < 0) {
      await this.checkLog();
      this.#applied.position = copy.position.applied;
    }
    while (!this.signal.aborted && !this.#needsRebuilding) {
      this.#hasCaughtUp ||= this.lag <= NEGLIGIBLE_LAG;
      await this.#known.reach(this.#read + 1, POLL_MILLISECONDS);
      for (const message of this.signal.aborted ? [] : await this.#fetch()) {
        await this.#apply(copy, message);
        if (this.signal.aborted) return;
      }
      if (!this.signal.aborted) this.#error = null;
    }
  }

  async #fetch(): Promise<LogMessage[]> {
    const next = this.#read + 1;
    const isDue = next <= this.#known.position;
    const messages = await this.log.read(next);
    if (messages.length > 0 || !isDue) return messages;
    const message = await this.log.readFromLeader(next);
    if (message) return [message];
    this.#needsRebuilding = (await this.log.extent()).first > next;
    if (this.#needsRebuilding) return [];
    throw unavailable(`the log's leader has no message ${next}.`);
  }

  async #apply(copy: Copy, message: LogMessage): Promise<void> {
    const [{ seq }, call] = [message, this.#assembler.take(message)];
    if (call && seq > copy.position.applied) {
      const position = { applied: seq, settled: this.#assembler.settled(seq) };
      try {
        this.#outcomes.set(
          seq,
          await copy.writeAt(position, () => this.#write(copy.collection, call)),
        );
      } catch (error) {
        // No write is ever skipped. Opening it afresh reads this one again.
        await this.#close();
        throw error;
      }
      const [oldest] = this.#outcomes.keys();
      if (this.#outcomes.size > OUTCOMES_KEPT) this.#outcomes.delete(oldest);
    }
    this.#read = seq;
    if (seq > this.#applied.position) this.#applied.position = seq;
  }

  #write(collection: Collection, call: Call): Promise<Uint8Array | NearlistError> {
    return only(this.surroundings.calls.run(collection, call)).catch((error: unknown) => {
      const isRefusal =
        error instanceof NearlistError && REFUSALS[call.method]?.includes(error.code);
      if (isRefusal) return error;
      throw error;
    });
  }

  /** Its collection, once that holds every write up to the position. */
  async reach(position: number): Promise<Collection> {
    checkSignal(this.signal);
    this.#hear(position);
    const isPrompt = this.#hasCaughtUp || (!this.#needsRebuilding && this.#applied.position < 0);
    const wait = isPrompt ? WAIT_MILLISECONDS.usually : WAIT_MILLISECONDS.catchingUp;
    if ((await this.#applied.reach(position, wait)) && this.copy && !this.#needsRebuilding)
      return this.copy.collection;
    throw unavailable(
      `a replica is at ${this.status.position} of ${position} in its log${this.#error ? ` (${this.#error})` : ''}.`,
    );
  }

  /** The encoded response to the write at a position. */
  async outcome(position: number): Promise<Uint8Array> {
    await this.reach(position);
    const outcome =
      this.#outcomes.get(position) ?? unavailable('a replica no longer knows what came of it.');
    if (outcome instanceof Error) throw outcome;
    return outcome;
  }

  async stop(): Promise<void> {
    this.#controller.abort(unavailable('a replica is being closed.'));
    // This ends the wait for the log to grow.
    this.#hear(Infinity);
    await this.#ended;
  }
}
