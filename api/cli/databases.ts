// Opens a database for the length of a command.
import { readdirSync } from 'node:fs';
import { NearlistError, show } from '../../engine/errors.js';
import type { Collection, Database } from '../../engine/types.js';
import { listMemories } from '../any-memory.js';
import { listed } from '../files/names.js';
import { open } from '../index.js';
import type { CommonFlags } from './arguments.js';

export function isVacant(path: string): boolean {
  try {
    return readdirSync(path).every((name) => name.startsWith('.'));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT';
  }
}

export const openWith = (
  path: string,
  { threads, memoryBudget, device }: CommonFlags,
): Promise<Database> => open(path, { threads, memoryBudget, device });

/** A mistyped path creates nothing. */
export async function withDatabase<T>(
  path: string,
  flags: CommonFlags,
  work: (database: Database) => Promise<T>,
): Promise<T> {
  if (isVacant(path))
    throw new NearlistError(
      'NOT_FOUND',
      `there is no database at ${JSON.stringify(path)}. Check the path, or make one with "nearlist import".`,
    );
  const database = await openWith(path, flags);
  return work(database).finally(() => database.close());
}

export async function checkExists(database: Database, name: string): Promise<void> {
  const names = await database.listCollections();
  if (names.includes(name)) return;
  const memory = (await listMemories(database)).find((memory) => memory.name === name);
  const hint = memory
    ? `That is a memory of the class ${memory.kind}, which "info" and "drop" take with --memory.`
    : `The database has ${listed(names)}.`;
  throw new NearlistError('NOT_FOUND', `there is no collection named ${show(name)}. ${hint}`);
}

/** A command ends too soon for background work to pay. */
export async function pausedCollection(database: Database, name: string): Promise<Collection> {
  await checkExists(database, name);
  const collection = await database.collection(name);
  await collection.pauseUpkeep();
  return collection;
}

export function withCollection<T>(
  path: string,
  name: string,
  flags: CommonFlags,
  work: (collection: Collection) => Promise<T>,
): Promise<T> {
  return withDatabase(path, flags, async (database) =>
    work(await pausedCollection(database, name)),
  );
}
