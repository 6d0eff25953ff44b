import { Fault } from './faults.js';

/** Reads so many bytes at a time from a stream. It holds only what has arrived. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Uint8Array>;
  #held: Buffer = Buffer.alloc(0);

  constructor(chunks: AsyncIterable<Uint8Array>) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async #next(): Promise<Buffer | undefined> {
    const next = await this.#chunks.next();
    if (next.done) return undefined;
    const { buffer, byteOffset, byteLength } = next.value;
    return Buffer.from(buffer, byteOffset, byteLength);
  }

  /** The next bytes, which are fewer only at the end, and are left to be read. */
  async peek(length: number): Promise<Buffer> {
    const parts = [this.#held];
    for (let held = this.#held.length, part; held < length && (part = await this.#next());)
      held += parts[parts.push(part) - 1].length;
    if (parts.length > 1) this.#held = Buffer.concat(parts);
    return this.#held.subarray(0, length);
  }

  async takeUpTo(length: number): Promise<Buffer> {
    const bytes = await this.peek(length);
    this.#held = this.#held.subarray(bytes.length);
    return bytes;
  }

  /** `what` names the bytes, in case the stream ends among them. */
  async take(length: number, what: string): Promise<Buffer> {
    const bytes = await this.takeUpTo(length);
    if (bytes.length < length) throw new Fault(`the file ends within ${what}. It is cut short.`);
    return bytes;
  }

  async *rest(): AsyncGenerator<Buffer> {
    if (this.#held.length > 0) yield this.takeUpTo(this.#held.length);
    for (let part; (part = await this.#next());) yield part;
  }
}
