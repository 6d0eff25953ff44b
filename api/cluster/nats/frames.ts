// How a question and its answer cross NATS, whose messages are small and may be lost. Every step is a
// request and a reply, so neither end is sent more than it has asked for, and any step can be repeated.
import type { ErrorCode } from '../../../engine/errors.js';
import type { Nats } from './connection.js';

export type Step = { exchange: string } & (
  | { kind: 'part'; index: number; data: Uint8Array }
  /** Brings the question's last part, and asks for the answer's first frame. */
  | { kind: 'open'; index: number; data: Uint8Array }
  | { kind: 'next'; index: number }
  | { kind: 'keep' | 'close' }
);

export interface Frame {
  /** Some or all of one item of the answer. */
  data?: Uint8Array;
  /** The item goes on in the next frame. */
  more?: boolean;
  end?: boolean;
  /** The frame is not ready, and is to be asked for again. This is what shows that a node lives. */
  waiting?: boolean;
  error?: { code: ErrorCode; message: string };
}

export const WAIT_MILLISECONDS = 500;
/** An exchange is dropped when nothing has been heard of it for several of these. */
export const KEEP_MILLISECONDS = 10_000;

export const nodeSubject = (nats: Nats, node: string): string =>
  nats.subject('node', Buffer.from(node).toString('hex'));
