// Makes a new database of whatever can be read from a damaged one, and puts it in its place.
import { mendCatalogue } from '../../storage/catalogue.js';
import type { Folder } from '../../storage/folder.js';
import {
  discardSalvage,
  finishReplacement,
  replaceWithSalvage,
  salvage,
} from '../../storage/salvage.js';
import { storageFailure } from '../../storage/storage-error.js';
import { openCatalogues, SETTING_SHAPES } from '../database/catalogues.js';
import { closeResources, startResources } from '../database/resources.js';
import { publicError } from '../errors.js';
import type { DatabaseSettings } from '../input/settings.js';
import type { Resources } from '../store/store.js';
import type { CheckOptions, Problem, RepairResult } from '../types.js';
import { checkCollection, damageIn } from './checks.js';
import { mend } from './mending.js';
import { check, memoryChecks, problemOf, withFolder } from './verify.js';

type Saved = Pick<RepairResult, 'collections' | 'memories'>;

async function mendAll(resources: Resources, problems: Problem[]): Promise<Saved> {
  const unnamed = await mendCatalogue(resources.records, SETTING_SHAPES);
  if (unnamed.length > 0) {
    const message = `${unnamed.length} sets of rows belong to no collection: they are left from a drop or a compaction, or have lost their settings.`;
    problems.push({ collection: null, message });
  }
  const catalogues = await openCatalogues(resources.records);
  const collections: Saved['collections'] = [];
  const memories: Saved['memories'] = [];
  for (const entry of catalogues.collections.entries()) {
    const { name } = entry;
    try {
      const rows = await checkCollection(resources, entry);
      collections.push({ name, rows, lostIds: [], lostUnnamedRows: 0 });
    } catch (error) {
      const damage = damageIn(error);
      const { warnings, ...mended } = await mend(resources, catalogues.collections, entry);
      if (!problems.some(({ collection }) => collection === name)) warnings.unshift(damage);
      problems.push(...warnings.map((message) => ({ collection: name, message })));
      collections.push({ name, ...mended });
    }
  }
  const site = { resources, catalogues };
  for (const entry of catalogues.memories.entries()) {
    const { checkMemory, mendMemory } = await memoryChecks();
    const [rows, losses] = await checkMemory(site, entry).then(
      (rows) => [rows, []] as const,
      (error: unknown) => (damageIn(error), mendMemory(site, entry)),
    );
    problems.push(...losses.map((loss) => problemOf(entry.name, loss)));
    memories.push({ name: entry.name, rows, isWhole: losses.length === 0 });
  }
  return { collections, memories };
}

async function repairFolder(folder: Folder, settings: DatabaseSettings): Promise<RepairResult> {
  await finishReplacement(folder.path);
  const { ok, problems, ...sound } = await check(folder, settings);
  let saved: Saved = {
    collections: sound.collections.map((found) => ({ ...found, lostIds: [], lostUnnamedRows: 0 })),
    memories: sound.memories.map((found) => ({ ...found, isWhole: true })),
  };
  let damagedFiles = null;
  if (!ok) {
    try {
      const { records, lostWrites } = await salvage(folder.path);
      const message = `The last ${lostWrites} writes to be acknowledged are lost.`;
      if (lostWrites > 0) problems.push({ collection: null, message });
      const resources = startResources(records, settings);
      saved = await mendAll(resources, problems).finally(() => closeResources(resources));
    } catch (error) {
      await discardSalvage(folder.path);
      throw error;
    }
    const report = `${JSON.stringify({ problems, ...saved })}\n`;
    damagedFiles = await replaceWithSalvage(folder.path, report);
  }
  if (await folder.mendMarker())
    problems.push({ collection: null, message: 'nearlist.json was missing or damaged.' });
  return { problems, ...saved, damagedFiles };
}

export function repair(path: string, options?: CheckOptions): Promise<RepairResult> {
  return withFolder('repair', path, options, repairFolder).catch((error: unknown) => {
    const isOfFiles = error instanceof Error && 'syscall' in error;
    throw publicError(isOfFiles ? storageFailure(`Repairing "${path}"`, error) : error);
  });
}
