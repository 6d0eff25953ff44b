// optimize, backup and drop.
import { createInterface } from 'node:readline/promises';
import { type Command, Option } from 'commander';
import { NearlistError } from '../../../engine/errors.js';
import { LIMITS } from '../../../engine/limits.js';
import type { Collection, OptimizeResult } from '../../../engine/types.js';
import { classOf, listMemories } from '../../any-memory.js';
import {
  addReadOptions,
  type CommonFlags,
  databaseCommand,
  deviceOption,
  memoryOption,
  type ReadFlags,
} from '../arguments.js';
import { checkExists, pausedCollection, withDatabase } from '../databases.js';
import { interruption } from '../process.js';
import { firstQueries } from '../queries.js';
import { counted, printable, printResult, withProgress } from '../terminal.js';

export function optimize(
  collection: Collection,
  sampleQueries?: Float32Array[] | null,
): Promise<OptimizeResult> {
  return withProgress('Indexing', (show) =>
    collection.optimize({
      sampleQueries,
      signal: interruption,
      onProgress: ({ stage, done, total }) => show(done / total, stage),
    }),
  ).catch((error: unknown) => {
    if (!interruption.aborted) throw error;
    throw new NearlistError(
      'ABORTED',
      'indexing was stopped. Every row is stored, and "nearlist optimize" goes on from here.',
    );
  });
}

export function addOptimize(program: Command): void {
  const command = databaseCommand(
    program,
    'optimize',
    'build or renew the index, and reclaim the space of deleted rows',
    ['./data', './data docs --queries real-queries.npy'],
  )
    .argument('[collection]', 'default: all')
    .addOption(deviceOption())
    .option('--queries <file>', 'queries like the real ones, to calibrate on and learn from')
    .addOption(
      new Option('--forget-queries', 'remove those that were given before').conflicts('queries'),
    );
  addReadOptions(command).action(
    (
      path: string,
      name: string | undefined,
      flags: CommonFlags & ReadFlags & { queries?: string; forgetQueries?: boolean },
    ) => {
      if (flags.queries !== undefined && name === undefined)
        command.error('error: --queries needs a collection');
      return withDatabase(path, flags, async (database) => {
        for (const each of name === undefined ? await database.listCollections() : [name]) {
          const collection = await pausedCollection(database, each);
          const sample =
            flags.queries === undefined
              ? undefined
              : await firstQueries(LIMITS.sampleQueries, flags.queries, collection, flags);
          const { learned } = await optimize(collection, flags.forgetQueries ? null : sample);
          const { rows, index, sparse } = await collection.stats();
          const state = index
            ? `indexed in ${counted(index.lists, 'list')}`
            : `${sparse ? 'sparse and so' : 'few enough to be'} searched exactly`;
          const lessons = learned.map(
            ({ method, adopted, reason }) =>
              `${method}: ${adopted ? 'adopted' : 'not adopted'}. ${reason}`,
          );
          await printResult(
            flags,
            { name: each, rows, index, learned },
            `"${each}" has ${counted(rows, 'row')}, ${state}.`,
            ...lessons,
          );
        }
      });
    },
  );
}

export function addBackup(program: Command): void {
  databaseCommand(
    program,
    'backup',
    'copy a database, checking every record; to restore, use the copy',
    ['./data ./backups/monday'],
  )
    .argument('<destination>', 'a new or empty folder')
    .action((path: string, destination: string, flags: CommonFlags) =>
      withDatabase(path, flags, async (database) => {
        await database.backup(destination, { signal: interruption });
        const collections = await database.listCollections();
        const memories = (await listMemories(database)).map(({ name }) => name);
        const also =
          memories.length > 0
            ? ` and ${memories.length} ${memories.length > 1 ? 'memories' : 'memory'}`
            : '';
        await printResult(
          flags,
          { path: destination, collections, memories },
          `Copied ${counted(collections.length, 'collection')}${also} to ${destination}.`,
        );
      }),
    );
}

async function confirm(question: string): Promise<void> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  terminal.on('SIGINT', () => process.kill(process.pid, 'SIGINT'));
  const answer = await terminal
    .question(`${question} [y/N] `, { signal: interruption })
    .catch(() => '')
    .finally(() => terminal.close());
  if (!/^y(es)?$/i.test(answer.trim())) throw new NearlistError('ABORTED', 'nothing was dropped.');
}

export function addDrop(program: Command): void {
  databaseCommand(program, 'drop', 'delete a collection and its rows', ['./data docs'])
    .argument('<collection>')
    .addOption(memoryOption())
    .option('-y, --yes', 'do not ask first, even on a terminal')
    .action(
      (path: string, name: string, flags: CommonFlags & { yes?: boolean; memory?: boolean }) =>
        withDatabase(path, flags, async (database) => {
          const memories = flags.memory ? await classOf(database, name) : undefined;
          if (!memories) await checkExists(database, name);
          if (!flags.yes && process.stdin.isTTY && process.stderr.isTTY)
            await confirm(`Delete "${printable(name)}" and all its rows?`);
          await (memories ? memories.drop(database, name) : database.dropCollection(name));
          await printResult(flags, { dropped: name }, `Dropped "${name}".`);
        }),
    );
}
