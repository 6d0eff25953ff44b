// Makes a new database of whatever can be read from a damaged one, and puts it in its place.
import { Catalogue, mendCatalogue } from '../../storage/catalogue.js';
import type { Folder } from '../../storage/folder.js';
import {
  discardSalvage,
  finishReplacement,
  replaceWithSalvage,
  salvage,
} from '../../storage/salvage.js';
import { storageFailure } from '../../storage/storage-error.js';
import { publicError } from '../errors.js';
import { type CollectionSettings, type DatabaseSettings, readPath } from '../input/settings.js';
import { claimFolder, closeResources, startResources } from '../resources.js';
import type { Resources } from '../store/store.js';
import { SETTINGS } from '../store/stored-shapes.js';
import type { CheckOptions, Problem, RepairResult } from '../types.js';
import { mend } from './mending.js';
import { check, checkCollection, damageIn, readCheckOptions } from './verify.js';

async function mendAll(
  resources: Resources,
  problems: Problem[],
): Promise<RepairResult['collections']> {
  const unnamed = await mendCatalogue(resources.records, SETTINGS);
  if (unnamed.length > 0) {
    const message = `${unnamed.length} sets of rows belong to no collection: they are left from a drop or a compaction, or have lost their settings.`;
    problems.push({ collection: null, message });
  }
  const catalogue = await Catalogue.open<CollectionSettings>(resources.records, SETTINGS);
  const collections: RepairResult['collections'] = [];
  for (const entry of catalogue.entries()) {
    const { name } = entry;
    try {
      collections.push({
        name,
        rows: await checkCollection(resources, entry),
        lostIds: [],
        lostUnnamedRows: 0,
      });
    } catch (error) {
      const damage = damageIn(error);
      const { warnings, ...mended } = await mend(resources, catalogue, entry);
      const isKnown = problems.some(({ collection }) => collection === name);
      problems.push(
        ...[...(isKnown ? [] : [damage]), ...warnings].map((message) => ({
          collection: name,
          message,
        })),
      );
      collections.push({ name, ...mended });
    }
  }
  return collections;
}

async function repairFolder(folder: Folder, settings: DatabaseSettings): Promise<RepairResult> {
  await finishReplacement(folder.path);
  const { ok, problems, collections: sound } = await check(folder, settings);
  let collections: RepairResult['collections'] = sound.map((found) => ({
    ...found,
    lostIds: [],
    lostUnnamedRows: 0,
  }));
  let damagedFiles = null;
  if (!ok) {
    try {
      const { records, lostWrites } = await salvage(folder.path);
      if (lostWrites > 0)
        problems.push({
          collection: null,
          message: `The last ${lostWrites} writes to be acknowledged are lost.`,
        });
      const resources = startResources(records, settings);
      collections = await mendAll(resources, problems).finally(() => closeResources(resources));
    } catch (error) {
      await discardSalvage(folder.path);
      throw error;
    }
    damagedFiles = await replaceWithSalvage(
      folder.path,
      `${JSON.stringify({ problems, collections })}\n`,
    );
  }
  if (await folder.mendMarker())
    problems.push({ collection: null, message: 'nearlist.json was missing or damaged.' });
  return { problems, collections, damagedFiles };
}

export async function repair(path: string, options?: CheckOptions): Promise<RepairResult> {
  let folder: Folder | undefined;
  try {
    const [checkedPath, settings] = [readPath(path), readCheckOptions(options, 'repair')];
    return await repairFolder((folder = await claimFolder(checkedPath, 'repair')), settings);
  } catch (error) {
    const isOfFiles = error instanceof Error && 'syscall' in error;
    throw publicError(isOfFiles ? storageFailure(`Repairing "${path}"`, error) : error);
  } finally {
    folder?.release();
  }
}
