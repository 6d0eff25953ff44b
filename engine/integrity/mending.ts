// Makes one salvaged collection whole: it deletes the rows that are not, and derives the rest again.
import type { Catalogue, CatalogueEntry } from '../../storage/catalogue.js';
import { emptyHead, type Head, headShape } from '../../storage/head.js';
import { IndexRecords } from '../../storage/index-records.js';
import { key, Kind, kindRange } from '../../storage/keys.js';
import type { Records } from '../../storage/records.js';
import { type Holes, mendRows } from '../../storage/row-mending.js';
import { RowRecords } from '../../storage/row-records.js';
import { tryUnpack } from '../../storage/unpacking.js';
import { decodeIds } from '../input/ids.js';
import type { CollectionSettings } from '../input/settings.js';
import { CurrentStore } from '../store/current-store.js';
import { type IndexSummary, SUMMARY } from '../store/index-summary.js';
import { openStore } from '../store/loading.js';
import type { IndexCopy, Resources } from '../store/store.js';
import { sampleShape, SPARE_INDEX } from '../store/stored-shapes.js';
import type { RepairResult } from '../types.js';
import { compact } from '../upkeep/compaction.js';
import type { Job } from '../upkeep/job.js';
import { Journal } from '../upkeep/journal.js';
import { WHEN_ASKED } from '../upkeep/policy.js';
import { Round } from '../upkeep/round.js';

/** `warnings` says what could not be made good, other than the lost rows. */
type Mended = Omit<RepairResult['collections'][number], 'name'> & { warnings: string[] };

type Entry = CatalogueEntry<CollectionSettings>;

/** What the stored codes are to be read with, if there are only codes: the index in service, or else its spare. */
async function indexOfCodes(
  records: IndexRecords,
  head: Head<IndexSummary> | undefined,
  warnings: string[],
): Promise<IndexCopy | undefined> {
  if (head && !head.coded) return undefined;
  const parts = head?.index && (await records.parts(head.generation).catch(() => undefined));
  if (parts && head.index) return { ...parts, summary: head.index };
  const spare = tryUnpack<IndexCopy>(await records.spare(), SPARE_INDEX);
  if (spare) warnings.push('The codewords are those of the last compaction.');
  return spare;
}

/** Leaves records that open: every slot has an id and a page, and nothing derived is left. */
async function patch(
  records: Records,
  { space, settings }: Entry,
  warnings: string[],
): Promise<Holes<IndexSummary>> {
  const indexRecords = new IndexRecords(records, space);
  const head = await records.get(key(space, Kind.head));
  const stored = tryUnpack<Head<IndexSummary>>(head, headShape(SUMMARY));
  if (!stored) warnings.push('The head record is lost, and with it any sign of what else is.');
  const index = await indexOfCodes(indexRecords, stored, warnings);
  const coded = index !== undefined;
  const rowValues = index?.summary.entryBytes ?? settings.dimension;
  const fresh = emptyHead<IndexSummary>(rowValues, coded);
  // Codes mean nothing without their model.
  if (stored?.coded && !index) await records.erase(kindRange(space, Kind.vectors));

  const known = { ...(stored ?? fresh), pageRows: fresh.pageRows };
  const holes = await mendRows(records, space, known, rowValues, Boolean(settings.sparse));
  if (holes.lostDeletes > 0)
    warnings.push(`${holes.lostDeletes} deletes are lost, so rows that they removed may be back.`);
  if (holes.unnamed.size > 0)
    warnings.push('Rows that the lost writes replaced may be back as they were before.');
  await indexRecords.deleteAllBut(0, false);
  await records.erase(kindRange(space, Kind.field));
  await indexRecords
    .sample(sampleShape(settings.dimension))
    .catch(() => records.erase(kindRange(space, Kind.queries)));
  const derived = {
    coded,
    generation: coded ? 1 : 0,
    index: index?.summary ?? null,
    entries: 0,
    chunks: 0,
    indexBytes: 0,
    segments: null,
    // A replica may have lost rows, and so is rebuilt from its log.
    ...(stored?.position && { position: null }),
  };
  const changes = index ? indexRecords.partChanges(1, index) : [];
  await new RowRecords(records, space, holes.head).commit(derived, changes);
  return holes;
}

export async function mend(
  resources: Resources,
  catalogue: Catalogue<CollectionSettings>,
  entry: Entry,
): Promise<Mended> {
  const warnings: string[] = [];
  const { unnamed, incomplete } = await patch(resources.records, entry, warnings);
  const store = await openStore(resources, entry.settings, entry.space);
  const current = new CurrentStore(entry.name, store, resources, catalogue);
  try {
    await store.described;
    const named = Uint32Array.from(new Set(incomplete.filter((slot) => !unnamed.has(slot)))).sort();
    const dead = new Set(await store.table.findDead(named));
    const lostIds = decodeIds(await store.table.findIds(named.filter((_, at) => !dead.has(at))));
    await current.edit(() => store.remove(Uint32Array.from([...named, ...unnamed])));

    const job: Job = {
      signal: new AbortController().signal,
      report: () => undefined,
      exclusive: current.exclusive,
    };
    if (store.rows.head.coded) await compact(current, job, undefined);
    else await new Round(current, new Journal(), job, WHEN_ASKED).run();
    return { rows: current.store.counts.live, lostIds, lostUnnamedRows: unnamed.size, warnings };
  } finally {
    await current.close();
  }
}
