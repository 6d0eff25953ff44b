// Answers the questions of other nodes.
import type { Subscription } from '@nats-io/transport-node';
import { type NearlistError, publicError } from '../../../engine/errors.js';
import { type Answer, chunksOf, joined, pack, type Question, unpack } from '../messages.js';
import { unavailable, within } from '../persistence.js';
import type { Nats } from './connection.js';
import {
  type Frame,
  KEEP_MILLISECONDS,
  nodeSubject,
  type Step,
  WAIT_MILLISECONDS,
} from './frames.js';

export type Answerer = (question: Question, signal?: AbortSignal) => Answer;

interface Exchange {
  parts: Uint8Array[];
  controller: AbortController;
  frames?: AsyncGenerator<Frame, void>;
  /** The frame that was asked for last. */
  latest?: { index: number; frame: Promise<Frame> };
  silences: number;
}

const MOST_SILENCES = 4;

function failure(error: unknown): Frame {
  const { code, message } = publicError(error) as NearlistError;
  return { error: { code, message }, end: true };
}

function framesOfItem(item: unknown, size: number, isLast: boolean): Frame[] {
  return chunksOf(pack(item ?? null), size).map((data, at, { length }) =>
    at < length - 1 ? { data, more: true } : { data, end: isLast },
  );
}

export class Responder {
  readonly #exchanges = new Map<string, Exchange>();
  readonly #subscription: Subscription;
  readonly #sweeper: NodeJS.Timeout;

  constructor(
    readonly nats: Nats,
    node: string,
    readonly answer: Answerer,
  ) {
    this.#subscription = nats.connection.subscribe(nodeSubject(nats, node), {
      callback: (error, message) => {
        if (error) return;
        this.#take(message.data)
          .catch(failure)
          .then((frame) => message.respond(pack(frame)))
          // The connection has been closed, and the asker will turn to another node.
          .catch(() => undefined);
      },
    });
    this.#sweeper = setInterval(() => {
      for (const [id, exchange] of this.#exchanges)
        if (++exchange.silences > MOST_SILENCES) this.#close(id);
    }, KEEP_MILLISECONDS);
  }

  async *#framesOf({ parts, controller }: Exchange): AsyncGenerator<Frame, void> {
    const answer = this.answer(unpack<Question>(joined(parts.splice(0))), controller.signal);
    if (answer instanceof Promise)
      return yield* framesOfItem(await answer, this.nats.chunkBytes, true);
    for await (const item of answer) yield* framesOfItem(item, this.nats.chunkBytes, false);
  }

  #exchange(step: Step): Exchange {
    const begins = (step.kind === 'part' || step.kind === 'open') && step.index === 0;
    if (begins && !this.#exchanges.has(step.exchange))
      this.#exchanges.set(step.exchange, {
        parts: [],
        controller: new AbortController(),
        silences: 0,
      });
    const exchange = this.#exchanges.get(step.exchange);
    if (!exchange) throw unavailable('the node no longer knows of the call.');
    exchange.silences = 0;
    return exchange;
  }

  async #take(bytes: Uint8Array): Promise<Frame> {
    const step = unpack<Step>(bytes);
    const exchange = this.#exchange(step);
    if ('data' in step) exchange.parts[step.index] = step.data;
    if (step.kind === 'close') this.#close(step.exchange);
    if (step.kind !== 'open' && step.kind !== 'next') return {};

    const index = step.kind === 'open' ? 0 : step.index;
    if (!exchange.latest || exchange.latest.index < index) {
      const next = (exchange.frames ??= this.#framesOf(exchange)).next();
      exchange.latest = { index, frame: next.then(({ value }) => value ?? { end: true }, failure) };
    }
    const frame = (await within(WAIT_MILLISECONDS, exchange.latest.frame)) ?? { waiting: true };
    if (frame.end) this.#exchanges.delete(step.exchange);
    return frame;
  }

  #close(id: string): void {
    const exchange = this.#exchanges.get(id);
    this.#exchanges.delete(id);
    exchange?.controller.abort();
    exchange?.frames?.return().catch(() => undefined);
  }

  stop(): void {
    clearInterval(this.#sweeper);
    this.#subscription.unsubscribe();
    for (const id of this.#exchanges.keys()) this.#close(id);
  }
}
