// Connects the handlers to gRPC's calls.
import type {
  sendUnaryData,
  Server,
  ServerDuplexStream,
  ServerUnaryCall,
  StatusObject,
} from '@grpc/grpc-js';
import {
  invalid,
  type NearlistError,
  publicError,
  throwIfAborted,
} from '../../../engine/errors.js';
import { unlessAborted } from '../../../engine/portable.js';
import { decode, encode } from '../service.js';
import { toStatus } from '../status.js';
import { stopping } from './admission.js';
import { attentionCalls } from './calls/attention.js';
import { backupCalls } from './calls/backup.js';
import { biasingCalls } from './calls/biasing.js';
import { collectionCalls } from './calls/collections.js';
import { describedCalls, searchStreamCalls } from './calls/described.js';
import { memoryCalls } from './calls/memories.js';
import { rowCalls } from './calls/rows.js';
import { slotCalls } from './calls/slots.js';
import { tableCalls } from './calls/tables.js';
import { tokenCalls } from './calls/tokens.js';
import { upkeepCalls } from './calls/upkeep.js';
import type { Admitted } from './gatekeeper.js';
import type { Context, Handlers, Held } from './handler.js';
import { type MethodName, METHODS } from './services.js';

const HANDLERS: Handlers = {
  ...collectionCalls,
  ...rowCalls,
  ...describedCalls,
  ...searchStreamCalls,
  ...upkeepCalls,
  ...backupCalls,
  ...memoryCalls,
  ...tokenCalls,
  ...biasingCalls,
  ...attentionCalls,
  ...tableCalls,
  ...slotCalls,
};

type Shared = Omit<Context, 'ticket'>;
type Stream = ServerDuplexStream<Held<Buffer>, unknown> & { request?: Held<Buffer> };

const failure = (error: unknown): StatusObject => toStatus(publicError(error) as NearlistError);

function decoded(name: MethodName, [bytes, release]: Held<Buffer>): Held<unknown> {
  try {
    return [decode(METHODS[name].requestType, bytes), release];
  } catch (error) {
    throw invalid(
      `the message is not a sound ${METHODS[name].name}Request: ${(error as Error).message}.`,
    );
  }
}

/** A stream that is waiting for its client does not keep the server from stopping. */
async function* requestsOf(
  name: MethodName,
  call: Stream,
  { ticket, draining }: Context,
): AsyncGenerator<Held<unknown>> {
  const messages = call.iterator({ destroyOnReturn: false }) as AsyncIterator<Held<Buffer>, void>;
  for (;;) {
    const next = await unlessAborted(unlessAborted(messages.next(), ticket.signal), draining).catch(
      (error: unknown) => {
        throw draining.aborted ? stopping() : error;
      },
    );
    if (next.done) return;
    yield decoded(name, next.value);
  }
}

function unary(name: MethodName, shared: Shared) {
  const handle = HANDLERS[name] as (request: unknown, context: Context) => Promise<unknown>;
  return (call: ServerUnaryCall<Held<Buffer>, unknown>, answer: sendUnaryData<unknown>): void => {
    const { ticket } = call.metadata as Admitted;
    ticket
      .during(() => handle(decoded(name, call.request)[0], { ...shared, ticket }))
      .then(
        (response) => answer(null, response),
        (error: unknown) => answer(failure(error)),
      );
  };
}

function streaming(name: MethodName, shared: Shared) {
  const handle = HANDLERS[name] as (request: unknown, context: Context) => AsyncIterable<unknown>;
  return (call: Stream): void => {
    const { ticket } = call.metadata as Admitted;
    const context = { ...shared, ticket };
    const respond = async (): Promise<void> => {
      const request = call.request
        ? decoded(name, call.request)[0]
        : requestsOf(name, call, context);
      for await (const response of handle(request, context)) {
        throwIfAborted(ticket.signal);
        // One at a time, so that a client which does not read holds one message.
        await unlessAborted(new Promise((resolve) => call.write(response, resolve)), ticket.signal);
      }
    };
    ticket.during(respond).then(
      () => call.end(),
      (error: unknown) => call.emit('error', failure(error)),
    );
  };
}

export function addCalls(server: Server, shared: Shared): void {
  for (const name of Object.keys(METHODS) as MethodName[]) {
    const { requestStream, responseStream } = METHODS[name];
    const kind = requestStream ? 'bidi' : responseStream ? 'serverStream' : 'unary';
    const handler = (responseStream ? streaming : unary)(name, shared);
    // Messages stay bytes until the handler wants them, so that a malformed one gets our own error.
    server.register(
      METHODS[name].path,
      handler as never,
      (response) => encode(METHODS[name].responseType, response),
      (bytes) => bytes,
      kind,
    );
  }
}
