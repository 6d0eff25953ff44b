// The number of writes that LevelDB has acknowledged, kept outside it. LevelDB drops the end of a
// damaged log in silence, and nothing inside it would show that.
import { constants, writeSync } from 'node:fs';
import { type FileHandle, open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { WATERMARK_FILE } from './folder.js';

/** It may lag, so one that is missing or damaged reads as 0. */
export async function readWatermark(folder: string): Promise<number> {
  const bytes = await readFile(join(folder, WATERMARK_FILE)).catch(() => Buffer.alloc(0));
  const isSound = bytes.length === 10 && crc32(bytes.subarray(0, 6)) === bytes.readUInt32LE(6);
  return isSound ? bytes.readUIntLE(0, 6) : 0;
}

export class Watermark {
  private constructor(readonly file: FileHandle) {}

  static async open(folder: string): Promise<Watermark> {
    const file = await open(join(folder, WATERMARK_FILE), constants.O_WRONLY | constants.O_CREAT);
    await file.truncate(10).catch(() => undefined);
    return new Watermark(file);
  }

  /** The writes must be on disk already, and so it does no harm if this fails or is lost. */
  raise(writes: number): void {
    const bytes = Buffer.allocUnsafe(10);
    bytes.writeUIntLE(writes, 0, 6);
    bytes.writeUInt32LE(crc32(bytes.subarray(0, 6)), 6);
    try {
      // It only reaches the kernel's cache, which takes less than the trip to another thread.
      writeSync(this.file.fd, bytes, 0, bytes.length, 0);
    } catch {
      // The next write tries again.
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
