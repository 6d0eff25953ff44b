// A database's folder: whose it is, what format it has, and the lock on it.
import { mkdir, open, readdir, readFile, realpath, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { corrupt, StorageError, storageFailure } from './storage-error.js';

export const FORMAT_VERSION = 1;

export const LEVEL_FOLDER = 'level';
export const WATERMARK_FILE = 'nearlist.mark';
const LOCK_FILE = 'nearlist.lock';
export const MARKER = 'nearlist.json';
/** The marker has one of these names until the database is whole. */
const DRAFT_MARKERS = { open: 'nearlist.json.new', backup: 'nearlist.json.partial' };
/** What file systems and file managers leave in a folder that is otherwise empty. */
const LITTER = /^(\..*|lost\+found|Thumbs\.db|desktop\.ini)$/;

/** Locks a file against every other thread and process, or gives null if one has done so. */
export type LockFile = (path: string) => { release(): void } | null;

/** To `open` creates a database if there is none. To `check` and to `repair` need one. */
export type Purpose = 'open' | 'backup' | 'check' | 'repair';

export function checkFormat(path: string, format: number): void {
  if (format === FORMAT_VERSION) return;
  throw new StorageError(
    'UNSUPPORTED_FORMAT',
    `the database at "${path}" has format ${format}, and this version of nearlist reads format ${FORMAT_VERSION}. Upgrade nearlist.`,
  );
}

async function markedFormat(path: string): Promise<number | undefined> {
  const text = await readFile(join(path, MARKER), 'utf8');
  try {
    const { format } = JSON.parse(text) as { format: number };
    return Number.isInteger(format) && format > 0 ? format : undefined;
  } catch {
    return undefined;
  }
}

export async function writeSynced(path: string, text: string): Promise<void> {
  const file = await open(path, 'w');
  await file
    .writeFile(text)
    .then(() => file.sync())
    .finally(() => file.close());
}

/** Makes the names in a folder durable. Windows needs no such step, and has none. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}

/** The names in a folder, but for those that leave it as good as empty. */
export async function contentsOf(path: string): Promise<string[]> {
  return (await readdir(path)).filter((name) => !LITTER.test(name) && name !== LOCK_FILE);
}

/** Whether a new database is to be made here. Throws if the folder does not suit the purpose. */
async function isVacant(path: string, purpose: Purpose): Promise<boolean> {
  const names = await contentsOf(path);
  const holds = (name: string): boolean => names.includes(name);
  const isMarked = holds(MARKER);
  if (!isMarked && (names.length === 0 || Object.values(DRAFT_MARKERS).some(holds))) {
    if (holds(DRAFT_MARKERS.backup) && purpose !== 'backup')
      throw new StorageError(
        'CORRUPT',
        `"${path}" holds a backup that was cut short. Take it again.`,
      );
    if (purpose === 'open' || purpose === 'backup') return true;
    throw new StorageError('NOT_FOUND', `there is no database at "${path}". Check the path.`);
  }
  const format = isMarked ? await markedFormat(path) : undefined;
  if (format === undefined && !holds(WATERMARK_FILE)) {
    throw new StorageError(
      'INVALID_ARGUMENT',
      `"${path}" holds other files ("${names[0]}") and no database. ${purpose === 'open' || purpose === 'backup' ? 'Choose a new or an empty folder' : 'Check the path'}.`,
    );
  }
  if (purpose === 'backup')
    throw new StorageError(
      'ALREADY_EXISTS',
      `"${path}" holds a database already. Back up to a new or an empty folder.`,
    );
  if (format !== undefined) checkFormat(path, format);
  else if (purpose !== 'repair')
    throw corrupt(`${join(path, MARKER)} ${isMarked ? 'does not name a format' : 'is missing'}`);
  return false;
}

async function resolveFolder(path: string, purpose: Purpose): Promise<string> {
  try {
    if (purpose === 'open' || purpose === 'backup') await mkdir(path, { recursive: true });
    return await realpath(`${path}/`);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ENOENT')
      throw new StorageError(
        'NOT_FOUND',
        `there is no database at "${path}". Check the path.`,
        error,
      );
    if (code !== 'EEXIST' && code !== 'ENOTDIR') throw storageFailure(`Creating "${path}"`, error);
    throw new StorageError(
      'INVALID_ARGUMENT',
      `"${path}" is, or is inside, a file. A database is a folder.`,
      error,
    );
  }
}

/** A folder that this thread alone may use, until it is released. */
export class Folder {
  /** The marker's name, while a new database is being made here. */
  #draft: string | undefined;

  private constructor(
    readonly path: string,
    readonly lock: { release(): void },
  ) {}

  static async claim(givenPath: string, purpose: Purpose, lockFile: LockFile): Promise<Folder> {
    const path = await resolveFolder(givenPath, purpose);
    let lock: ReturnType<LockFile> = null;
    try {
      // Before the lock too, so that nothing is written to a folder that is not ours.
      await isVacant(path, purpose);
      lock = lockFile(join(path, LOCK_FILE));
      if (!lock) throw locked(path);
      const folder = new Folder(path, lock);
      if (await isVacant(path, purpose))
        await folder.#begin(DRAFT_MARKERS[purpose as 'open' | 'backup']);
      return folder;
    } catch (error) {
      lock?.release();
      throw storageFailure(`Opening "${path}"`, error);
    }
  }

  get isNew(): boolean {
    return this.#draft !== undefined;
  }

  async #remove(...names: string[]): Promise<void> {
    for (const name of names) await rm(join(this.path, name), { recursive: true, force: true });
  }

  async #begin(draft: string): Promise<void> {
    await writeSynced(join(this.path, draft), `${JSON.stringify({ format: FORMAT_VERSION })}\n`);
    await this.#remove(
      LEVEL_FOLDER,
      WATERMARK_FILE,
      ...Object.values(DRAFT_MARKERS).filter((name) => name !== draft),
    );
    this.#draft = draft;
  }

  /** Marks a new database as whole. */
  async publish(): Promise<void> {
    if (this.#draft === undefined) return;
    try {
      await rename(join(this.path, this.#draft), join(this.path, MARKER));
      this.#draft = undefined;
      await syncFolder(this.path);
    } catch (error) {
      throw storageFailure(`Writing to "${this.path}"`, error);
    }
  }

  /** Removes a new database that could not be finished. */
  async abandon(): Promise<void> {
    if (this.#draft !== undefined) await this.#remove(LEVEL_FOLDER, WATERMARK_FILE, this.#draft);
  }

  /** Writes the marker again if it is damaged, and gives whether it was. */
  async mendMarker(): Promise<boolean> {
    if ((await markedFormat(this.path).catch(() => undefined)) !== undefined) return false;
    await writeSynced(join(this.path, MARKER), `${JSON.stringify({ format: FORMAT_VERSION })}\n`);
    return true;
  }

  release(): void {
    this.lock.release();
  }
}

export function locked(path: string, cause?: unknown): StorageError {
  return new StorageError(
    'LOCKED',
    `the database at "${path}" is already open. One process at a time owns a database: close it first, or share it with "nearlist serve".`,
    cause,
  );
}
