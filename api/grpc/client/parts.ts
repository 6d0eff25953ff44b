// Cuts a large call into parts that each fit a message.
import { overLimit } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import type { Wire } from '../service.js';

/** Well within a server's limit, and small enough that one part is sent while another is worked on. */
export const PART_BYTES = 2 << 20;

/** Ranges of the items, each of about `PART_BYTES` at most. There is one even for no items. */
export function partsOf(
  count: number,
  bytesOf: (item: number) => number,
): [first: number, end: number][] {
  const parts: [number, number][] = [[0, 0]];
  for (let item = 0, bytes = 0; item < count; item++) {
    const own = bytesOf(item);
    if (item > 0 && bytes + own > PART_BYTES) {
      parts.push([item, item]);
      bytes = 0;
    }
    bytes += own;
    parts[parts.length - 1][1]++;
  }
  return parts;
}

export const idBytes = (id: string | number): number =>
  typeof id === 'string' ? 3 * id.length + 4 : 10;

/** A server limits each part of an answer. This limits them together, before their metadata is parsed. */
export class AnswerSize {
  #bytes = 0;

  add(rows: Wire.Rows | undefined): void {
    const { raw, sparse } = rows?.vectors ?? {};
    this.#bytes += (raw?.length ?? 0) + 8 * (sparse?.values.length ?? 0);
    for (const text of rows?.metadata ?? []) this.#bytes += text.length;
    if (this.#bytes <= LIMITS.batchBytes) return;
    throw overLimit(
      `the metadata and vectors of the answer take at least ${this.#bytes} bytes, and the limit is ${LIMITS.batchBytes}. Ask for fewer rows at a time.`,
    );
  }
}

const PARTS_AT_ONCE = 4;

/** Works on a few parts at a time, and gives all their results in order. */
export async function inParts<T>(
  parts: [number, number][],
  work: (first: number, end: number) => Promise<T[]>,
): Promise<T[]> {
  const results: T[][] = [];
  let next = 0;
  const lane = async (): Promise<void> => {
    for (let at; (at = next++) < parts.length;) results[at] = await work(...parts[at]);
  };
  await Promise.all(Array.from({ length: Math.min(PARTS_AT_ONCE, parts.length) }, lane)).finally(
    () => (next = Infinity),
  );
  return results.flat();
}
