// A file or a stream, unpacked if it is gzipped, for reading in order or at any place.
import { createReadStream, createWriteStream } from 'node:fs';
import { type FileHandle, mkdtemp, open, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { pipeline as copy } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { invalid, show } from '../../engine/errors.js';
import { unlessAborted } from '../../engine/portable.js';
import { ByteReader } from './byte-reader.js';
import { checkExpansion, Fault } from './faults.js';
import type { FileSource } from './types.js';

const CHUNK_BYTES = 1 << 20;
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b, 0x08);

export class RandomAccess {
  constructor(
    readonly path: string,
    readonly size: number,
    readonly handle: FileHandle,
  ) {}

  async read(position: number, length: number): Promise<Buffer<ArrayBuffer>> {
    if (!(position >= 0 && length >= 0 && position + length <= this.size))
      throw new Fault('it points past its own end. It is damaged or cut short.');
    const bytes = Buffer.alloc(length);
    await this.handle.read(bytes, 0, length, position);
    return bytes;
  }
}

export class Input {
  bytes!: ByteReader;
  /** Known for a plain file that is not gzipped. */
  size: number | undefined;
  /** How much has been read, if that is known. A reader that does not go in order sets it. */
  share: number | undefined;
  #packedBytes = 0;
  readonly #cleanups: (() => unknown)[] = [];

  constructor(
    readonly source: FileSource,
    readonly signal: AbortSignal | undefined,
  ) {}

  get path(): string | undefined {
    return typeof this.source === 'string' ? this.source : undefined;
  }

  async open(): Promise<void> {
    const { source } = this;
    const status = typeof source === 'string' ? await stat(source) : undefined;
    const size = status?.isFile() ? status.size : undefined;
    const stream =
      typeof source === 'string'
        ? createReadStream(source, { highWaterMark: CHUNK_BYTES })
        : source;
    if (stream instanceof Readable) this.onClose(() => stream.destroy());
    this.bytes = new ByteReader(this.#counted(stream, size));
    if (GZIP_MAGIC.equals(await this.bytes.peek(GZIP_MAGIC.length)))
      this.bytes = new ByteReader(this.#unpacked(this.bytes));
    else this.size = size;
  }

  async *#counted(
    stream: AsyncIterable<unknown>,
    size: number | undefined,
  ): AsyncGenerator<Uint8Array> {
    const chunks = stream[Symbol.asyncIterator]();
    this.onClose(() => void chunks.return?.().catch(() => undefined));
    for (let next; !(next = await unlessAborted(chunks.next(), this.signal)).done;) {
      const bytes: unknown = typeof next.value === 'string' ? Buffer.from(next.value) : next.value;
      if (!(bytes instanceof Uint8Array))
        throw invalid(`the stream must give bytes, not ${show(bytes)}.`);
      this.#packedBytes += bytes.length;
      if (size) this.share = this.#packedBytes / size;
      yield bytes;
    }
  }

  async *#unpacked(packed: ByteReader): AsyncGenerator<Buffer> {
    // A failure destroys the stream, and so reaches the loop.
    const gunzip = pipeline(packed.rest(), createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
    this.onClose(() => gunzip.destroy());
    let unpacked = 0;
    for await (const chunk of gunzip as AsyncIterable<Buffer>) {
      checkExpansion((unpacked += chunk.length), gunzip.bytesWritten);
      yield chunk;
    }
  }

  async #access(path: string): Promise<RandomAccess> {
    const handle = await open(path);
    this.onClose(() => handle.close());
    return new RandomAccess(path, (await handle.stat()).size, handle);
  }

  /** Copies the rest of some bytes to a temporary file. */
  async spool(bytes: ByteReader): Promise<RandomAccess> {
    const folder = await mkdtemp(join(tmpdir(), 'nearlist-'));
    this.onClose(() => rm(folder, { recursive: true, force: true }));
    await copy(bytes.rest(), createWriteStream(join(folder, 'input')), { signal: this.signal });
    return this.#access(join(folder, 'input'));
  }

  /** The whole input, of which nothing may have been taken. */
  randomAccess(): Promise<RandomAccess> {
    return this.path && this.size !== undefined ? this.#access(this.path) : this.spool(this.bytes);
  }

  onClose(cleanup: () => unknown): void {
    this.#cleanups.push(cleanup);
  }

  async close(): Promise<void> {
    for (const cleanup of this.#cleanups.splice(0).reverse()) await cleanup();
  }
}
