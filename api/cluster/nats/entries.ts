// A write as it lies in a log: in as many parts as it needs, among those of other nodes' writes. It
// takes effect, whole, at its last part.
import { NearlistError } from '../../../engine/errors.js';
import { type Call, chunksOf, joined, pack, unpack } from '../messages.js';
import { persist } from '../persistence.js';
import { newId } from './catalogue.js';
import type { Log, LogMessage } from './log.js';

interface Part {
  write: string;
  index: number;
  count: number;
  data: Uint8Array;
}

/**
 * A write is given up when this many messages follow one of its parts without the next. The writer
 * and every replica see the same positions, so they agree on that without a clock.
 */
export const LONGEST_GAP = 4096;

/** Gives the position at which the write takes effect. */
export async function appendCall(
  log: Pick<Log, 'append' | 'nats'>,
  call: Call,
  failure: string,
  signal?: AbortSignal,
): Promise<number> {
  const chunks = chunksOf(pack(call), log.nats.chunkBytes);
  let [write, index, last] = [newId(), 0, 0];
  while (index < chunks.length) {
    const message = pack({
      write,
      index,
      count: chunks.length,
      data: chunks[index],
    } satisfies Part);
    const position = await persist(failure, () => log.append(`${write}.${index}`, message), signal);
    if (index > 0 && position - last > LONGEST_GAP) [write, index] = [newId(), 0];
    else [index, last] = [index + 1, position];
  }
  return last;
}

/** Joins the parts of writes again. */
export class Assembler {
  /** In the order in which they began. */
  readonly #open = new Map<string, { first: number; last: number; chunks: Uint8Array[] }>();

  /** Messages must come in order. Gives the write that this one completes, if it does. */
  take({ seq, data }: LogMessage): Call | undefined {
    for (const [write, { last }] of this.#open)
      if (seq - last > LONGEST_GAP) this.#open.delete(write);
    const { write, index, count, data: chunk } = readPart(seq, data);
    if (index === 0) this.#open.set(write, { first: seq, last: seq, chunks: [] });
    const open = this.#open.get(write);
    if (open?.chunks.length !== index) return undefined;
    open.last = seq;
    if (open.chunks.push(chunk) < count) return undefined;
    this.#open.delete(write);
    return unpack<Call>(joined(open.chunks));
  }

  /** Having taken the message at `position`: the last one that no unfinished write needs. */
  settled(position: number): number {
    const [oldest] = this.#open.values();
    return oldest ? oldest.first - 1 : position;
  }
}

function readPart(position: number, data: Uint8Array): Part {
  try {
    const part = unpack<Part>(data);
    if (typeof part.write === 'string' && part.data instanceof Uint8Array) return part;
  } catch {
    // Reported below.
  }
  throw new NearlistError(
    'UNSUPPORTED_FORMAT',
    `message ${position} of the log is not a write of nearlist's.`,
  );
}
