// Copies every record that can be read out of damaged LevelDB files into a new database beside
// them, and later puts that in their place. The damaged files are never changed.
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { payloadOf } from './checksums.js';
import { LEVEL_FOLDER, syncFolder, WATERMARK_FILE, writeSynced } from './folder.js';
import { END_SPACE, spaceRange } from './keys.js';
import { unlessMalformed, type Version } from './level-files/bytes.js';
import { readBatch, readLog } from './level-files/log.js';
import { salvageTable } from './level-files/table.js';
import { type Change, Records, writesIn } from './records.js';
import { SEGMENTS_FOLDER } from './segment-folder.js';
import { readWatermark } from './watermark.js';
import { WRITES_KEY } from './writer.js';

const WORKING_FOLDER = 'repair';
const MERGED_BYTES = 4 << 20;
/** While files are merged, this space holds the sequence number of each key's latest version. */
const SEQUENCES = spaceRange(END_SPACE);

function* versionsIn(name: string, file: Buffer): Generator<Version[], void> {
  if (name.endsWith('.ldb')) return yield* salvageTable(file);
  for (const event of readLog(file, true))
    if ('record' in event) yield unlessMalformed(() => readBatch(event.record)) ?? [];
}

/** Stores the versions that are later than any stored so far. */
async function merge(records: Records, versions: Version[]): Promise<void> {
  const sequenceKeys = versions.map(({ key }) => Buffer.concat([SEQUENCES.gte, key]));
  const known = await records.getMany(sequenceKeys);
  const later = versions.flatMap((version, at) =>
    version.sequence > (known[at]?.readDoubleLE() ?? -1) ? [at] : [],
  );
  later.sort((a, b) => versions[a].sequence - versions[b].sequence);
  const changes = later.flatMap((at): Change[] => [
    [versions[at].key, versions[at].value],
    [sequenceKeys[at], new Uint8Array(Float64Array.of(versions[at].sequence).buffer)],
  ]);
  await records.write(changes);
}

export interface Salvage {
  /** The new database. */
  records: Records;
  /** How many of the last writes to be acknowledged it lacks. */
  lostWrites: number;
}

export async function salvage(folder: string): Promise<Salvage> {
  const [source, path] = [join(folder, LEVEL_FOLDER), join(folder, WORKING_FOLDER)];
  await discardSalvage(folder);
  await mkdir(path);
  const records = await Records.open({ path, isNew: true }, true);
  try {
    let [pending, bytes, writes] = [[] as Version[], 0, 0];
    const names = existsSync(source) ? await readdir(source) : [];
    for (const name of names.filter((name) => /^\d+\.(ldb|log|log\.torn)$/.test(name))) {
      for (const versions of versionsIn(name, await readFile(join(source, name)))) {
        for (const { key, sequence, value: stored } of versions) {
          const value = stored && payloadOf(key, stored);
          if (stored && !value) continue;
          if (key.equals(WRITES_KEY)) writes = Math.max(writes, writesIn(folder, value));
          else pending.push({ key, sequence, value });
          bytes += 256 + (value?.length ?? 0);
        }
        if (bytes < MERGED_BYTES) continue;
        await merge(records, pending);
        [pending, bytes] = [[], 0];
      }
    }
    await merge(records, pending);
    await records.purge(SEQUENCES);
    return { records, lostWrites: Math.max(0, (await readWatermark(folder)) - writes) };
  } catch (error) {
    await records.close();
    throw error;
  }
}

export function discardSalvage(folder: string): Promise<void> {
  return rm(join(folder, WORKING_FOLDER), { recursive: true, force: true });
}

/** Completes a replacement that was cut short after the damaged files had been moved. */
export async function finishReplacement(folder: string): Promise<void> {
  const [old, salvaged] = [folder, join(folder, WORKING_FOLDER)];
  if (!existsSync(join(salvaged, 'whole')) || existsSync(join(old, LEVEL_FOLDER))) return;
  // The count of writes starts again, so the old one must go first.
  if (existsSync(join(salvaged, WATERMARK_FILE)))
    await rename(join(salvaged, WATERMARK_FILE), join(old, WATERMARK_FILE));
  if (existsSync(join(salvaged, SEGMENTS_FOLDER))) {
    await rm(join(old, SEGMENTS_FOLDER), { recursive: true, force: true });
    await rename(join(salvaged, SEGMENTS_FOLDER), join(old, SEGMENTS_FOLDER));
  }
  await syncFolder(folder);
  await rename(join(salvaged, LEVEL_FOLDER), join(old, LEVEL_FOLDER));
  await syncFolder(folder);
  await discardSalvage(folder);
}

/** Puts the salvaged database, which must be closed, in service. Gives where the damaged files went. */
export async function replaceWithSalvage(folder: string, report: string): Promise<string> {
  const aside = await mkdtemp(join(folder, 'damaged-'));
  await writeSynced(join(aside, 'report.json'), report);
  await writeSynced(join(folder, WORKING_FOLDER, 'whole'), '');
  await syncFolder(join(folder, WORKING_FOLDER));
  if (existsSync(join(folder, LEVEL_FOLDER)))
    await rename(join(folder, LEVEL_FOLDER), join(aside, LEVEL_FOLDER));
  await finishReplacement(folder);
  return aside;
}
