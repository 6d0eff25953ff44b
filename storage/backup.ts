// Copies a database as it is at one moment, while writes go on.
import type { Folder } from './folder.js';
import { CATALOGUE_SPACE, END_SPACE, spaceRange } from './keys.js';
import { type Entry, Records } from './records.js';
import { WRITES_KEY } from './writer.js';

/**
 * Every record, from one snapshot. A change is one batch, so that is a state which a crash could
 * have left, and opens as one does. `beforeSlice` can end it by throwing.
 */
export async function* snapshotOf(
  records: Records,
  beforeSlice?: () => void,
): AsyncGenerator<Entry[]> {
  for await (const entries of records.read(spaceRange(CATALOGUE_SPACE, END_SPACE))) {
    beforeSlice?.();
    yield entries.filter(([key]) => !key.equals(WRITES_KEY));
  }
}

/** Fills a folder that was claimed for a backup, and releases it. It holds a database only once that is whole. */
export async function writeBackup(folder: Folder, snapshot: AsyncIterable<Entry[]>): Promise<void> {
  try {
    const copy = await Records.open(folder, true);
    try {
      for await (const entries of snapshot) await copy.write(entries);
    } finally {
      await copy.close();
    }
    await folder.publish();
  } catch (error) {
    await folder.abandon().catch(() => undefined);
    throw error;
  } finally {
    folder.release();
  }
}
