// Reads everything that a closed database holds, and says what is wrong with it.
import { join } from 'node:path';
import { kernels } from '../../rust-kernels/index.js';
import { Catalogue, type CatalogueEntry } from '../../storage/catalogue.js';
import { type Folder, LEVEL_FOLDER } from '../../storage/folder.js';
import { spaceRange } from '../../storage/keys.js';
import { inspect } from '../../storage/level-files/inspection.js';
import { Records } from '../../storage/records.js';
import { unpackAs } from '../../storage/shapes.js';
import { corrupt, CORRUPT_REMEDY, storageFailure } from '../../storage/storage-error.js';
import { type NearlistError, publicError } from '../errors.js';
import {
  type CollectionSettings,
  type DatabaseSettings,
  readDatabaseSettings,
  readPath,
} from '../input/settings.js';
import { fields } from '../input/values.js';
import { claimFolder, closeResources, startResources } from '../resources.js';
import { unpackMetadata, vectorsOf } from '../store/reading.js';
import { type Resources, Store } from '../store/store.js';
import { SETTINGS, SPARE_INDEX } from '../store/stored-shapes.js';
import type { CheckOptions, Problem, VerifyResult } from '../types.js';

/** What an error says is damaged. Any other error is thrown again. */
export function damageIn(error: unknown): string {
  const { code, message } = publicError(error) as NearlistError;
  if (code !== 'CORRUPT') throw error;
  return message.replace(`. ${CORRUPT_REMEDY}`, '');
}

export function readCheckOptions(options: unknown, call: string): DatabaseSettings {
  return readDatabaseSettings(
    fields(options, ['threads', 'memoryBudget'], `the options of ${call}`),
  );
}

async function readThrough(store: Store): Promise<void> {
  const { rows, indexRecords, counts } = store;
  // Reading is what checks them.
  for await (const entries of rows.records.read(spaceRange(rows.space))) void entries;
  for (let first = 0; first < counts.slots; first += store.readRows)
    await vectorsOf(
      store,
      Uint32Array.from(
        { length: Math.min(store.readRows, counts.slots - first) },
        (_, at) => first + at,
      ),
    );
  for await (const records of rows.metadata(0, counts.slots))
    records.forEach(([, packed]) => unpackMetadata(packed));
  for await (const [path, saved] of indexRecords.fields())
    await new (kernels().FieldBuild)(store.table, path).restore(saved);
  await store.sample();
  if (rows.head.coded)
    unpackAs(await indexRecords.spare(), SPARE_INDEX, 'the spare copy of the index');
  if (store.index && counts.entries < counts.live) throw corrupt('some rows are in no list');
}

/** Gives a collection's rows, or throws what is wrong with it. */
export async function checkCollection(
  resources: Resources,
  { settings, space }: CatalogueEntry<CollectionSettings>,
): Promise<number> {
  const store = await Store.open(resources, settings, space);
  await readThrough(store).finally(() => store.free());
  return store.counts.live;
}

export async function check(folder: Folder, settings: DatabaseSettings): Promise<VerifyResult> {
  const { damage } = await inspect(join(folder.path, LEVEL_FOLDER), Infinity).catch(
    (error: unknown) => {
      throw storageFailure(`Reading "${folder.path}"`, error);
    },
  );
  const problems: Problem[] = damage.map((message) => ({ collection: null, message }));
  const collections: VerifyResult['collections'] = [];
  // LevelDB is not let near damaged files.
  if (problems.length > 0) return { ok: false, problems, collections };
  let resources: Resources | undefined;
  try {
    resources = startResources(await Records.open(folder, true), settings);
    const catalogue = await Catalogue.open<CollectionSettings>(resources.records, SETTINGS);
    for (const entry of catalogue.entries()) {
      await checkCollection(resources, entry).then(
        (rows) => collections.push({ name: entry.name, rows }),
        (error: unknown) => problems.push({ collection: entry.name, message: damageIn(error) }),
      );
    }
  } catch (error) {
    problems.push({ collection: null, message: damageIn(error) });
  } finally {
    if (resources) await closeResources(resources);
  }
  return { ok: problems.length === 0, problems, collections };
}

export async function verify(path: string, options?: CheckOptions): Promise<VerifyResult> {
  let folder: Folder | undefined;
  try {
    const [checkedPath, settings] = [readPath(path), readCheckOptions(options, 'verify')];
    return await check((folder = await claimFolder(checkedPath, 'check')), settings);
  } catch (error) {
    const failure = publicError(error) as NearlistError;
    if (failure.code !== 'CORRUPT') throw failure;
    return {
      ok: false,
      problems: [{ collection: null, message: damageIn(failure) }],
      collections: [],
    };
  } finally {
    folder?.release();
  }
}
