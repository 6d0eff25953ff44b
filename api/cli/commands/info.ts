import type { Command } from 'commander';
import type { Collection, Database, Stats } from '../../../engine/types.js';
import { listMemories, openMemory } from '../../any-memory.js';
import { type CommonFlags, databaseCommand, deviceOption, memoryOption } from '../arguments.js';
import { pausedCollection, withDatabase } from '../databases.js';
import { count, counted, printResult, size, table } from '../terminal.js';

const SHOWN_IDS = 5;

function describeIndex({ index, sparse }: Stats): string {
  if (sparse) return `sparse, ${counted(sparse.lists, 'posting list')}`;
  return index
    ? `${count(index.lists)} lists, ${index.quantizer.toUpperCase()} of ${index.codeBytes} bytes`
    : 'none (exact search)';
}

/** Nothing if there are none, or if the server is of a release that has none. */
function describeSegments({ segments }: Partial<Stats>): string | undefined {
  if (!segments?.files) return undefined;
  const { files, bytes, indexBytes } = segments;
  return `${size(bytes)} in ${counted(files, 'file')}, of which the index takes ${size(indexBytes)}`;
}

function describeObserved(index: Stats['index']): string | undefined {
  if (!index?.observed) return undefined;
  const { recall, asked, queries } = index.observed;
  return `${recall.toFixed(3)} on ${count(queries)} live queries, which asked for ${asked.toFixed(3)}`;
}

async function describeDatabase(database: Database, flags: CommonFlags): Promise<void> {
  const all = [];
  for (const name of await database.listCollections())
    all.push({ name, ...(await (await pausedCollection(database, name)).stats()) });
  const lines = table(
    ['collection', '>rows', '>dimension', 'metric', '>disk', 'index'],
    all.map((stats) => [
      stats.name,
      count(stats.rows),
      String(stats.dimension),
      stats.metric,
      size(stats.diskBytes),
      describeIndex(stats),
    ]),
  );
  const memories = await listMemories(database);
  const memoryLines = table(
    ['memory', 'class'],
    memories.map(({ name, kind }) => [name, kind]),
  );
  await printResult(
    flags,
    [...all, ...memories],
    ...(all.length > 0 ? lines : ['The database has no collections.']),
    ...(memories.length > 0 ? ['', ...memoryLines] : []),
  );
}

async function describeMemory(database: Database, name: string, flags: CommonFlags): Promise<void> {
  const stats = await (await openMemory(database, name)).stats();
  const facts = Object.entries(stats).flatMap(([fact, value]: [string, unknown]) =>
    typeof value === 'number' || typeof value === 'string' || typeof value === 'boolean'
      ? [[fact, typeof value === 'number' ? count(value) : String(value)]]
      : [],
  );
  await printResult(flags, { name, ...stats }, ...table(['', ''], facts));
}

async function describeCollection(collection: Collection, flags: CommonFlags): Promise<void> {
  const [stats, ids] = [await collection.stats(), [] as string[]];
  for await (const { id } of collection.scan())
    if (ids.push(JSON.stringify(id)) === SHOWN_IDS) break;
  const { index, window, upkeep, text, metadata } = stats;
  const facts = {
    Rows: count(stats.rows),
    'First ids': ids.join(', '),
    Dimension: String(stats.dimension),
    Metric: stats.metric,
    Window: window && ('rows' in window ? `${count(window.rows)} rows` : `${count(window.ms)} ms`),
    Vectors: !stats.storeVectors && 'only their codes are kept',
    Index: describeIndex(stats),
    Text: text && `${text.fields.join(', ')}${text.language ? ` (${text.language})` : ''}`,
    Metadata: metadata && JSON.stringify(metadata),
    'Values kept': stats.sparse?.keepTop && `the largest ${count(stats.sparse.keepTop)}`,
    Rerank: index?.rerank,
    'Highest recall': index?.recallCeiling.toFixed(3),
    'Observed recall': describeObserved(index),
    Memory: size(stats.memoryBytes),
    Disk: size(stats.diskBytes),
    Segments: describeSegments(stats),
    SIMD: stats.simd,
    GPU: stats.device.kind === 'cuda' && stats.device.name,
    Writes: upkeep.slowingWrites && 'slowed until compaction catches up',
    Due: upkeep.due && `${upkeep.due.reason} Run "nearlist optimize".`,
  };
  const known = Object.entries(facts).filter((fact): fact is [string, string] => Boolean(fact[1]));
  await printResult(flags, { name: collection.name, ...stats }, ...table(['', ''], known));
}

export function addInfo(program: Command): void {
  databaseCommand(program, 'info', "list a database's collections and memories, or describe one", [
    './data',
    './data docs --json',
  ])
    .argument('[collection]')
    .addOption(memoryOption())
    .addOption(deviceOption())
    .action((path: string, name: string | undefined, flags: CommonFlags & { memory?: boolean }) =>
      withDatabase(path, flags, async (database) =>
        name === undefined
          ? describeDatabase(database, flags)
          : flags.memory
            ? describeMemory(database, name, flags)
            : describeCollection(await pausedCollection(database, name), flags),
      ),
    );
}
