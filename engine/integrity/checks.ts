// Reads everything that one collection holds.
import { kernels } from '../../rust-kernels/index.js';
import type { CatalogueEntry } from '../../storage/catalogue.js';
import { spaceRange } from '../../storage/keys.js';
import { unpackAs } from '../../storage/shapes.js';
import { corrupt, CORRUPT_REMEDY } from '../../storage/storage-error.js';
import { type NearlistError, publicError } from '../errors.js';
import type { CollectionSettings } from '../input/settings.js';
import { denseVectorsOf, unpackMetadata } from '../store/reading.js';
import { type Resources, Store } from '../store/store.js';
import { SPARE_INDEX } from '../store/stored-shapes.js';

/** What an error says is damaged. Any other error is thrown again. */
export function damageIn(error: unknown): string {
  const { code, message } = publicError(error) as NearlistError;
  if (code !== 'CORRUPT') throw error;
  return message.replace(`. ${CORRUPT_REMEDY}`, '');
}

async function readThrough(store: Store): Promise<void> {
  const { rows, indexRecords, counts } = store;
  // Reading is what checks them.
  for await (const entries of rows.records.read(spaceRange(rows.space))) void entries;
  for (let first = 0; first < counts.slots; first += store.readRows)
    await denseVectorsOf(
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
