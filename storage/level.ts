// Opens LevelDB, once its files have been found sound.
import { join } from 'node:path';
import { type ChainedBatch, Level } from 'level';
import { LEVEL_FOLDER, locked } from './folder.js';
import { inspect, setAside } from './level-files/inspection.js';
import { corrupt } from './storage-error.js';

/** On Node, `level` is `classic-level`, though its types leave these methods out. */
export type LevelDatabase = Level<Buffer, Buffer> & {
  compactRange(start: Buffer, end: Buffer): Promise<void>;
};

export type LevelBatch = ChainedBatch<Level<Buffer, Buffer>, Buffer, Buffer>;

/** Records are moved about this many bytes at a time, between which the event loop runs. */
export const SLICE_BYTES = 2 << 20;
/** Handling a record takes about as long as handling this many bytes of it. */
export const RECORD_BYTES = 1024;

/** This keeps opening quick. Other tables are left to the scrub, and each record is checked when it is read. */
const INSPECTED_BYTES = 4 << 20;

export async function openLevel(folder: string, isNew: boolean): Promise<LevelDatabase> {
  const location = join(folder, LEVEL_FOLDER);
  if (!isNew) {
    const { damage, tornLogs } = await inspect(location, INSPECTED_BYTES);
    if (damage.length > 0) throw corrupt(damage[0]);
    await setAside(tornLogs);
  }
  const level = new Level<Buffer, Buffer>(location, {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    createIfMissing: isNew,
    // Vectors and codes do not compress.
    compression: false,
    writeBufferSize: 32 << 20,
    maxFileSize: 16 << 20,
  });
  await level.open().catch((error: Error) => {
    throw (error.cause as NodeJS.ErrnoException | undefined)?.code === 'LEVEL_LOCKED'
      ? locked(folder, error)
      : error;
  });
  return level as LevelDatabase;
}
