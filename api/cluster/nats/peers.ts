// Asks questions of nodes.
import { RequestError } from '@nats-io/transport-node';
import { NearlistError, show } from '../../../engine/errors.js';
import { unlessAborted } from '../../../engine/portable.js';
import { messageOf } from '../../files/faults.js';
import { chunksOf, joined, only, pack, type Question, unpack } from '../messages.js';
import { persist, unavailable } from '../persistence.js';
import { newId } from './catalogue.js';
import { type Nats, REQUEST_MILLISECONDS } from './connection.js';
import {
  type Frame,
  KEEP_MILLISECONDS,
  nodeSubject,
  type Step,
  WAIT_MILLISECONDS,
} from './frames.js';
import type { Answerer } from './responder.js';

/** NATS knows of no such node. One that is merely silent may still be there. */
export class Absent extends NearlistError {
  constructor(node: string) {
    super('UNAVAILABLE', `node ${show(node)} is not running.`);
  }
}

/** Long enough for a node to move to another server, when its own has failed. */
const RESUME_MILLISECONDS = 5000;
const LATE_MILLISECONDS = 1.2 * WAIT_MILLISECONDS;

export class Peers {
  /** `own` answers for this node, without NATS. */
  constructor(
    readonly nats: Nats,
    readonly own?: { node: string; answer: Answerer },
  ) {}

  async #request(node: string, step: Step): Promise<Frame> {
    try {
      const options = { timeout: REQUEST_MILLISECONDS };
      return unpack<Frame>(
        (await this.nats.connection.request(nodeSubject(this.nats, node), pack(step), options))
          .data,
      );
    } catch (cause) {
      if (cause instanceof RequestError && cause.isNoResponders()) throw new Absent(node);
      throw unavailable(`node ${show(node)} did not answer: ${messageOf(cause)}.`, cause);
    }
  }

  /** A late reply is asked after, which shows sooner than a timeout that the node has died or a message is lost. */
  #send(node: string, step: Step, signal: AbortSignal | undefined): Promise<Frame> {
    let timer: NodeJS.Timeout;
    const reply = new Promise<Frame>((resolve, reject) => {
      const enquire = (): void =>
        void this.#request(node, { exchange: step.exchange, kind: 'keep' }).then(
          (frame) => frame.error && resolve(frame),
          reject,
        );
      timer = setInterval(enquire, LATE_MILLISECONDS);
      this.#request(node, step).then(resolve, reject);
    });
    return unlessAborted(reply, signal).finally(() => clearInterval(timer));
  }

  /** Sends a step that nothing waits for. */
  #tell(node: string, step: Step): void {
    this.#request(node, step).catch(() => undefined);
  }

  async *#remote(
    node: string,
    question: Question,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<unknown, void> {
    const [exchange, parts] = [newId(), chunksOf(pack(question), this.nats.chunkBytes)];
    const keeper = setInterval(
      () => this.#tell(node, { exchange, kind: 'keep' }),
      KEEP_MILLISECONDS,
    ).unref();
    let frame: Frame = {};
    try {
      for (const [index, data] of parts.entries()) {
        const kind = index < parts.length - 1 ? 'part' : 'open';
        if ((frame = await this.#send(node, { exchange, kind, index, data }, signal)).error) break;
      }
      for (let [index, chunks] = [0, [] as Uint8Array[]]; ;) {
        if (frame.error) throw new NearlistError(frame.error.code, frame.error.message);
        if (frame.data) chunks.push(frame.data);
        if (frame.data && !frame.more) yield unpack(joined(chunks.splice(0)));
        if (frame.end) return;
        if (!frame.waiting) index++;
        const next = (): Promise<Frame> =>
          this.#send(node, { exchange, kind: 'next', index }, signal);
        // Once some of the answer has come, no other node can give the rest.
        frame = await (index === 0
          ? next()
          : persist(
              'the answer was cut short',
              next,
              signal,
              (started) => started + RESUME_MILLISECONDS,
            ));
      }
    } finally {
      clearInterval(keeper);
      if (!frame.end) this.#tell(node, { exchange, kind: 'close' });
    }
  }

  /** Gives the items of the answer. Leaving early ends the node's work on it. */
  async *stream<Item>(
    node: string,
    question: Question,
    signal?: AbortSignal,
  ): AsyncGenerator<Item, void> {
    if (node !== this.own?.node)
      return yield* this.#remote(node, question, signal) as AsyncGenerator<Item, void>;
    const answer = this.own.answer(question, signal);
    if (answer instanceof Promise) yield (await answer) as Item;
    else yield* answer as AsyncIterable<Item>;
  }

  /** For a question whose answer is one item. */
  ask<Item>(node: string, question: Question, signal?: AbortSignal): Promise<Item> {
    return only(this.stream<Item>(node, question, signal));
  }
}
