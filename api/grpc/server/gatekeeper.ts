// Sees each call before any of its bytes are read: checks its token, admits it, and records its end.
import { Metadata, ServerInterceptingCall, type ServerInterceptor, status } from '@grpc/grpc-js';
import type { Logger } from 'pino';
import { type NearlistError, unsupported } from '../../../engine/errors.js';
import { METHODS as COLLECTION_METHODS } from '../service.js';
import { toStatus } from '../status.js';
import type { Access } from './access.js';
import { Admission, stopping, type Ticket } from './admission.js';
import type { Held } from './handler.js';
import type { Metrics } from './metrics.js';
import { type MethodName, METHODS, READS } from './services.js';

const NAMES = new Map(
  (Object.keys(METHODS) as MethodName[]).map((name) => [METHODS[name].path, name]),
);
/** What even an empty message costs. */
const MESSAGE_OVERHEAD = 1024;
const FAULTS = [status.INTERNAL, status.DATA_LOSS];

export interface Parts {
  access: Access;
  admission: Admission;
  metrics: Metrics;
  logger: Logger;
  draining: AbortSignal;
  /** A cluster has collections, and no memories. */
  isCluster: boolean;
}

/** Takes the place of an admitted call's headers, which are all that gRPC passes on to its handler. */
export class Admitted extends Metadata {
  constructor(readonly ticket: Ticket) {
    super();
  }
}

export function gatekeeper({
  access,
  admission,
  metrics,
  logger,
  draining,
  isCluster,
}: Parts): ServerInterceptor {
  // Health and reflection need no token, and have room of their own so that they work under overload.
  const standard = new Admission({ calls: 128, bytes: Infinity });
  return ({ path }, call) => {
    const [name, started] = [NAMES.get(path), performance.now()];
    const method = path.slice(path.lastIndexOf('/') + 1);
    let [ticket, outcome, details]: [Ticket?, status?, string?] = [];
    const refuse = (error: unknown): void =>
      intercepted.sendStatus(toStatus(error as NearlistError));

    const onReceiveMetadata = (headers: Metadata, next: (headers: Metadata) => void): void => {
      try {
        if (name) access.check(headers, !READS.includes(name));
        if (name && isCluster && !(name in COLLECTION_METHODS))
          throw unsupported(
            `${path.split('/')[1]} needs a single node, and this is a cluster. Keep memories on a "nearlist serve" without --nats.`,
          );
        if (name && draining.aborted) throw stopping();
        ticket = (name ? admission : standard).admit();
      } catch (error) {
        return refuse(error);
      }
      next(new Admitted(ticket));
    };
    const onReceiveMessage = (
      message: Buffer,
      next: (message: Buffer | Held<Buffer>) => void,
    ): void => {
      let release;
      try {
        release = name && ticket?.hold(message.length + MESSAGE_OVERHEAD);
      } catch (error) {
        return refuse(error);
      }
      next(release ? [message, release] : message);
    };
    const onCancel = (): void => {
      ticket?.close();
      const code =
        outcome ??
        (Number(call.getDeadline()) <= Date.now() + 1
          ? status.DEADLINE_EXCEEDED
          : status.CANCELLED);
      const milliseconds = performance.now() - started;
      metrics.calls.inc({ method, status: status[code] });
      metrics.seconds.observe({ method }, milliseconds / 1000);
      const level = FAULTS.includes(code) ? 'error' : 'debug';
      if (logger.isLevelEnabled(level))
        logger[level]({ method, status: status[code], milliseconds, details }, 'call');
    };
    const intercepted: ServerInterceptingCall = new ServerInterceptingCall(call, {
      start: (next) => next({ onReceiveMetadata, onReceiveMessage, onCancel }),
      sendStatus(sent, next) {
        if (outcome === undefined)
          [outcome, details] = [sent.code, sent.code === status.OK ? undefined : sent.details];
        next(sent);
      },
    });
    return intercepted;
  };
}
