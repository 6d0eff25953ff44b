// A database on disk: a folder with a marker file, LevelDB in one subfolder and a lock in another.
import { mkdir, open, readdir, readFile, realpath, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { Level } from 'level';
import { corrupt, StorageError, storageFailure } from './storage-error.js';

export const FORMAT_VERSION = 1;

const MARKER = 'nearlist.json';
/** The marker has this name until the database has been created in full. */
const DRAFT_MARKER = 'nearlist.json.new';
const LEVEL_FOLDER = 'level';
/** Hidden, so that a folder with nothing else in it still counts as empty. */
const LOCK_FOLDER = '.nearlist-lock';
/** What file systems and file managers leave in a folder that is otherwise empty. */
const LITTER = /^(\..*|lost\+found|Thumbs\.db|desktop\.ini)$/;

/** On Node, `level` is `classic-level`, though its types leave these methods out. */
export type LevelDatabase = Level<Buffer, Buffer> & {
  compactRange(start: Buffer, end: Buffer): Promise<void>;
};

export interface Folder {
  level: LevelDatabase;
  close(): Promise<void>;
}

function locked(path: string, cause?: unknown): StorageError {
  return new StorageError(
    'LOCKED',
    `the database at "${path}" is already open. One process at a time owns a database: share the open one, or close it first.`,
    cause,
  );
}

function causeOf(error: unknown): NodeJS.ErrnoException | undefined {
  return (error as Error).cause as NodeJS.ErrnoException | undefined;
}

async function checkFormat(path: string): Promise<void> {
  const text = await readFile(join(path, MARKER), 'utf8');
  let format: unknown;
  try {
    format = (JSON.parse(text) as { format: unknown }).format;
  } catch (cause) {
    throw corrupt(`${join(path, MARKER)} cannot be read as JSON`, cause);
  }
  if (format !== FORMAT_VERSION) {
    throw new StorageError(
      'UNSUPPORTED_FORMAT',
      `the database at "${path}" has format ${JSON.stringify(format)}, and this version of nearlist reads format ${FORMAT_VERSION}. Upgrade nearlist.`,
    );
  }
}

async function writeSynced(path: string, text?: string): Promise<void> {
  const file = await open(path, text === undefined ? 'r' : 'w');
  try {
    if (text !== undefined) await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

/**
 * When a thread fails to open a LevelDB that its own process holds, the process loses its file
 * lock. So an empty LevelDB is opened first, which turns away every thread of this process, and the
 * real one is left to turn away other processes.
 */
async function takeLock(path: string, mayReplace = true): Promise<Level> {
  const lock = new Level(join(path, LOCK_FOLDER));
  try {
    await lock.open();
    return lock;
  } catch (error) {
    if (causeOf(error)?.code === 'LEVEL_LOCKED') throw locked(path, error);
    if (!mayReplace) throw error;
    // It holds nothing, so a damaged one can be thrown away.
    await rm(lock.location, { recursive: true, force: true });
    return takeLock(path, false);
  }
}

async function openLevel(path: string, createIfMissing: boolean): Promise<LevelDatabase> {
  const level = new Level<Buffer, Buffer>(join(path, LEVEL_FOLDER), {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    // Left to itself, LevelDB takes a lost CURRENT file for a new database and deletes the tables.
    createIfMissing,
    // Vectors and codes do not compress.
    compression: false,
    writeBufferSize: 32 << 20,
    maxFileSize: 16 << 20,
  });
  try {
    await level.open();
    return level as LevelDatabase;
  } catch (error) {
    const cause = causeOf(error);
    if (cause?.code === 'LEVEL_LOCKED') throw locked(path, error);
    if (cause?.message.includes('does not exist')) {
      throw corrupt(`${join(path, LEVEL_FOLDER, 'CURRENT')} is missing`, error);
    }
    throw error;
  }
}

/** Whether the folder holds a database. Throws unless it does, or one may be created there. */
async function holdsDatabase(path: string): Promise<boolean> {
  const names = (await readdir(path)).filter((name) => !LITTER.test(name));
  if (names.includes(MARKER)) {
    await checkFormat(path);
    return true;
  }
  if (names.length === 0 || names.includes(DRAFT_MARKER)) return false;
  throw new StorageError(
    'INVALID_ARGUMENT',
    `"${path}" holds other files ("${names[0]}") and no ${MARKER}. Choose a new or an empty folder.`,
  );
}

async function openOrCreate(path: string): Promise<LevelDatabase> {
  if (await holdsDatabase(path)) return openLevel(path, false);
  await writeSynced(join(path, DRAFT_MARKER), `${JSON.stringify({ format: FORMAT_VERSION })}\n`);
  const level = await openLevel(path, true);
  try {
    await rename(join(path, DRAFT_MARKER), join(path, MARKER));
    // Windows cannot sync a folder.
    if (process.platform !== 'win32') await writeSynced(path);
    return level;
  } catch (error) {
    await level.close();
    throw error;
  }
}

async function resolveFolder(path: string): Promise<string> {
  try {
    await mkdir(path, { recursive: true });
    return await realpath(path);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code !== 'EEXIST' && code !== 'ENOTDIR') throw storageFailure(`Creating "${path}"`, error);
    throw new StorageError(
      'INVALID_ARGUMENT',
      `"${path}" is, or is inside, a file. A database is a folder.`,
      error,
    );
  }
}

/** Opens the database in a folder, creating it if the folder is new or empty. */
export async function openFolder(givenPath: string): Promise<Folder> {
  const path = await resolveFolder(givenPath);
  let lock: Level | undefined;
  try {
    // Before the lock too, so that nothing is written to a folder that is not ours.
    await holdsDatabase(path);
    lock = await takeLock(path);
    const level = await openOrCreate(path);
    return { level, close: () => level.close().finally(() => lock?.close()) };
  } catch (error) {
    await lock?.close();
    throw storageFailure(`Opening "${path}"`, error);
  }
}
