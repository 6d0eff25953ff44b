// Reads everything that a closed database holds, and says what is wrong with it.
import { join } from 'node:path';
import { type Folder, LEVEL_FOLDER } from '../../storage/folder.js';
import { inspect } from '../../storage/level-files/inspection.js';
import { Records } from '../../storage/records.js';
import { storageFailure } from '../../storage/storage-error.js';
import { openCatalogues } from '../database/catalogues.js';
import { claimFolder, closeResources, startResources } from '../database/resources.js';
import { publicError } from '../errors.js';
import { type DatabaseSettings, readDatabaseSettings, readPath } from '../input/settings.js';
import { fields } from '../input/values.js';
import type { Resources } from '../store/store.js';
import type { CheckOptions, Problem, VerifyResult } from '../types.js';
import { checkCollection, damageIn } from './checks.js';

/** Checks the arguments of a call, and runs its work while it has the folder to itself. */
export async function withFolder<T>(
  call: 'verify' | 'repair',
  path: unknown,
  options: unknown,
  work: (folder: Folder, settings: DatabaseSettings) => Promise<T>,
): Promise<T> {
  const checkedPath = readPath(path);
  const given = fields(options, ['threads', 'memoryBudget'], `the options of ${call}`);
  const settings = readDatabaseSettings(given);
  const folder = await claimFolder(checkedPath, call === 'verify' ? 'check' : call);
  return work(folder, settings).finally(() => folder.release());
}

/** Most databases have none, and need not load their code. */
export const memoryChecks = (): Promise<typeof import('./memories.js')> => import('./memories.js');

export function problemOf(memory: string, message: string): Problem {
  return { collection: null, message: `memory ${JSON.stringify(memory)}: ${message}` };
}

export async function check(folder: Folder, settings: DatabaseSettings): Promise<VerifyResult> {
  const { damage } = await inspect(join(folder.path, LEVEL_FOLDER), Infinity).catch(
    (error: unknown) => {
      throw storageFailure(`Reading "${folder.path}"`, error);
    },
  );
  const problems: Problem[] = damage.map((message) => ({ collection: null, message }));
  const collections: VerifyResult['collections'] = [];
  const memories: VerifyResult['memories'] = [];
  // LevelDB is not let near damaged files.
  if (problems.length > 0) return { ok: false, problems, collections, memories };
  let resources: Resources | undefined;
  try {
    resources = startResources(await Records.open(folder, true), settings);
    const catalogues = await openCatalogues(resources.records);
    for (const entry of catalogues.collections.entries()) {
      await checkCollection(resources, entry).then(
        (rows) => collections.push({ name: entry.name, rows }),
        (error: unknown) => problems.push({ collection: entry.name, message: damageIn(error) }),
      );
    }
    for (const entry of catalogues.memories.entries()) {
      await (await memoryChecks()).checkMemory({ resources, catalogues }, entry).then(
        (rows) => memories.push({ name: entry.name, rows }),
        (error: unknown) => problems.push(problemOf(entry.name, damageIn(error))),
      );
    }
  } catch (error) {
    problems.push({ collection: null, message: damageIn(error) });
  } finally {
    if (resources) await closeResources(resources);
  }
  return { ok: problems.length === 0, problems, collections, memories };
}

export function verify(path: string, options?: CheckOptions): Promise<VerifyResult> {
  return withFolder('verify', path, options, check).catch((error: unknown) => {
    const problems = [{ collection: null, message: damageIn(publicError(error)) }];
    return { ok: false, problems, collections: [], memories: [] };
  });
}
