import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { REPLY_DESCRIPTOR } from './protocol.js';

/** A function for each call of a protocol. */
export type Handlers<Calls extends Record<keyof Calls, [request: object, reply: object]>> = {
  [Name in keyof Calls]: (request: Calls[Name][0]) => Promise<Calls[Name][1]>;
};

/** The loop of a worker process. It ends when the suite closes its input. */
export async function answerCalls(
  handlers: Record<string, (request: never) => Promise<object>>,
): Promise<void> {
  const replies = new Socket({ fd: REPLY_DESCRIPTOR, readable: false });
  for await (const line of createInterface({ input: process.stdin })) {
    const request = JSON.parse(line) as { call: string };
    const reply = await handlers[request.call](request as never).catch((error: unknown) => ({
      error: String(error),
    }));
    replies.write(`${JSON.stringify(reply)}\n`);
  }
}
