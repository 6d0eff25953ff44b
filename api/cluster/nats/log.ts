// The replicated stream that holds one shard's writes, in order.
import { RepublishHeaders, type StoredMsg } from '@nats-io/jetstream';
import type { Subscription } from '@nats-io/transport-node';
import { persist, unavailable, within } from '../persistence.js';
import type { Nats } from './connection.js';

export interface Extent {
  /** Those before it have been trimmed. */
  first: number;
  last: number;
  bytes: number;
}

export type LogMessage = Pick<StoredMsg, 'seq' | 'data'>;

const READ_AT_ONCE = { batch: 256, max_bytes: 4 << 20 };
/** After this a read gives what it has, since its server may be gone. */
const READ_MILLISECONDS = 750;

export class Log {
  readonly #stream: string;
  readonly #subject: string;
  readonly #growth: string;

  constructor(
    readonly nats: Nats,
    shard: string,
  ) {
    this.#stream = nats.name(shard);
    this.#subject = nats.subject('log', shard);
    this.#growth = nats.subject('grown', shard);
  }

  async create(signal: AbortSignal): Promise<void> {
    const settings = {
      name: this.#stream,
      subjects: [this.#subject],
      num_replicas: this.nats.streamReplicas,
      allow_direct: true,
      deny_delete: true,
      republish: { src: this.#subject, dest: this.#growth, headers_only: true },
    };
    await persist(
      `a log cannot be created on ${settings.num_replicas} NATS servers`,
      () => this.nats.manager.streams.add(settings),
      signal,
    );
  }

  /** Gives the message's position. NATS stores it once, however often it is sent with this id. */
  async append(id: string, data: Uint8Array): Promise<number> {
    return (await this.nats.streams.publish(this.#subject, data, { msgID: id })).seq;
  }

  /** As its leader has it. */
  async extent(): Promise<Extent> {
    const { state, cluster, config } = await this.nats.manager.streams.info(this.#stream);
    if (config.num_replicas > 1 && !cluster?.leader) throw unavailable('the log has no leader.');
    return { first: Math.max(1, state.first_seq), last: state.last_seq, bytes: state.bytes };
  }

  /**
   * Some of the messages from a position on, from any server that holds the log. That needs no
   * leader and no consumer, so it goes on when a server fails; but the server may be behind.
   */
  async read(from: number): Promise<LogMessage[]> {
    const messages: LogMessage[] = [];
    let finish = (): void => undefined;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const reading = await this.nats.manager.direct.getBatch(this.#stream, {
      seq: from,
      ...READ_AT_ONCE,
      callback(done, message) {
        if (done) finish();
        else if (message.seq === from + messages.length) messages.push(message);
      },
    });
    await within(READ_MILLISECONDS, finished);
    reading.stop();
    return messages;
  }

  /** One message, unless it has been trimmed or has yet to be written. */
  readFromLeader(position: number): Promise<LogMessage | null> {
    return this.nats.manager.streams.getMessage(this.#stream, { seq: position });
  }

  /** Tells of new messages, though it may miss some. */
  watch(onGrowth: (position: number) => void): Subscription {
    return this.nats.connection.subscribe(this.#growth, {
      callback(error, message) {
        if (!error) onGrowth(Number(message.headers?.get(RepublishHeaders.Sequence)) || 0);
      },
    });
  }

  /** Deletes the messages up to and including this one. */
  async trim(position: number): Promise<void> {
    // To NATS, a purge up to the first message means a purge of all.
    if (position > 0) await this.nats.manager.streams.purge(this.#stream, { seq: position + 1 });
  }

  destroy(): Promise<void> {
    return this.nats.deleteStream(this.#stream);
  }
}
