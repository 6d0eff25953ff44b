// Reads all of an open database a little at a time. Searches read segment files, so nothing else
// would notice damage to LevelDB until the segments had to be made again.
import { join } from 'node:path';
import { LEVEL_FOLDER } from './folder.js';
import { CATALOGUE_SPACE, END_SPACE, spaceRange } from './keys.js';
import { checkTables } from './level-files/inspection.js';
import type { Records } from './records.js';
import { corrupt } from './storage-error.js';

const RECORDS_PER_STEP = 256;

/** Each step gives about how many bytes it has read. It holds nothing open between steps. */
export async function* scrub(records: Records): AsyncGenerator<number, void> {
  for await (const checked of checkTables(join(records.path, LEVEL_FOLDER))) {
    if (typeof checked === 'string') throw corrupt(checked);
    yield checked;
  }
  // LevelDB gives a damaged block a new checksum when it compacts it, but not the records in it.
  let range = spaceRange(CATALOGUE_SPACE, END_SPACE);
  for (let entries; (entries = await records.readAll(range, RECORDS_PER_STEP)).length > 0;) {
    yield entries.reduce((sum, [key, value]) => sum + key.length + value.length, 0);
    range = { ...range, gte: Buffer.concat([entries[entries.length - 1][0], Buffer.of(0)]) };
  }
}
