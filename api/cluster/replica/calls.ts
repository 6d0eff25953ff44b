// Runs a call on a replica's collection, with the handlers of the gRPC server.
import type { Collection } from '../../../engine/types.js';
import { Admission } from '../../grpc/server/admission.js';
import { describedCalls } from '../../grpc/server/calls/described.js';
import { rowCalls } from '../../grpc/server/calls/rows.js';
import { upkeepCalls } from '../../grpc/server/calls/upkeep.js';
import type { CollectionSource, Context, Held } from '../../grpc/server/handler.js';
import { decode, encode, METHODS } from '../../grpc/service.js';
import type { Answer, Call } from '../messages.js';

const HANDLERS = { ...describedCalls, ...rowCalls, ...upkeepCalls };

type AnyHandler = (request: unknown, context: Context<CollectionSource>) => Answer;

async function* held(requests: object[]): AsyncGenerator<Held<object>> {
  for (const request of requests) yield [request, () => undefined];
}

export class Calls {
  readonly #admission: Admission;

  /** The answers that are being made may take up to `bytes`. */
  constructor(
    bytes: number,
    readonly stopping: AbortSignal,
  ) {
    this.#admission = new Admission({ calls: Infinity, bytes });
  }

  /** Gives the encoded responses. Any of the signals cancels it. */
  async *run(
    collection: Collection,
    { method, requests, receivableBytes }: Call,
    ...signals: (AbortSignal | undefined)[]
  ): AsyncGenerator<Uint8Array, void> {
    const { requestType, responseType, requestStream } = METHODS[method];
    const messages = requests.map((bytes) => ({
      ...(decode(requestType, bytes) as object),
      collection: collection.name,
    }));
    const ticket = this.#admission.admit(receivableBytes);
    let finish = (): void => undefined;
    const working = ticket.during(() => new Promise<void>((resolve) => (finish = resolve)));
    const cancel = (): void => ticket.close();
    for (const signal of signals) signal?.addEventListener('abort', cancel);
    try {
      if (signals.some((signal) => signal?.aborted)) cancel();
      const handle = HANDLERS[method as keyof typeof HANDLERS] as AnyHandler;
      const answer = handle(requestStream ? held(messages) : messages[0], {
        database: { collection: async () => collection },
        draining: this.stopping,
        ticket,
      });
      for await (const response of answer instanceof Promise ? [answer] : answer)
        yield encode(responseType, response);
    } finally {
      for (const signal of signals) signal?.removeEventListener('abort', cancel);
      finish();
      await working;
      ticket.close();
    }
  }
}
