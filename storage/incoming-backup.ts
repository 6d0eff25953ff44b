// Writes the backup that a server streams to a folder on this machine.
import { type FileHandle, mkdir, mkdtemp, open, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { contentsOf, LEVEL_FOLDER, MARKER, syncFolder, WATERMARK_FILE } from './folder.js';
import { StorageError } from './storage-error.js';

type Chunks = AsyncIterable<{ file: string; data: Uint8Array }>;

/** A server cannot name any other file. */
const FILE_NAME = /^(nearlist\.(json|mark)|level\/\w[\w.-]*)$/;

async function checkVacant(path: string): Promise<void> {
  await mkdir(path, { recursive: true });
  const names = await contentsOf(path);
  if (names.includes(MARKER))
    throw new StorageError(
      'ALREADY_EXISTS',
      `"${path}" holds a database already. Back up to a new or an empty folder.`,
    );
  if (names.length > 0)
    throw new StorageError(
      'INVALID_ARGUMENT',
      `"${path}" holds other files ("${names[0]}") and no database. Choose a new or an empty folder.`,
    );
}

async function writeFiles(folder: string, chunks: Chunks): Promise<void> {
  await mkdir(join(folder, LEVEL_FOLDER));
  let [name, handle]: [string?, FileHandle?] = [];
  try {
    for await (const { file, data } of chunks) {
      if (file !== name) {
        if (!FILE_NAME.test(file))
          throw new StorageError(
            'CORRUPT',
            `the server sent the file ${JSON.stringify(file.slice(0, 60))}, which is no part of a database.`,
          );
        await handle?.sync().then(() => handle?.close());
        [name, handle] = [file, await open(join(folder, file), 'wx')];
      }
      await handle?.writeFile(data);
    }
    if (name !== MARKER)
      throw new StorageError('UNAVAILABLE', 'the backup was cut short. Take it again.');
    await handle?.sync();
  } finally {
    await handle?.close();
  }
  await syncFolder(join(folder, LEVEL_FOLDER));
}

/** The files gather in a hidden folder, and the marker that makes them a database is moved last. */
export async function receiveBackup(path: string, chunks: Chunks): Promise<void> {
  let draft: string | undefined;
  try {
    await checkVacant(path);
    await writeFiles((draft = await mkdtemp(join(path, '.partial-'))), chunks);
    for (const name of [LEVEL_FOLDER, WATERMARK_FILE, MARKER])
      await rename(join(draft, name), join(path, name));
    await syncFolder(path);
  } catch (cause) {
    const { code, message, syscall } = cause as NodeJS.ErrnoException;
    if (syscall === undefined) throw cause;
    const isFile = code === 'EEXIST' || code === 'ENOTDIR';
    throw new StorageError(
      isFile ? 'INVALID_ARGUMENT' : 'IO_ERROR',
      `the backup cannot be written to "${path}": ${message}.`,
      cause,
    );
  } finally {
    if (draft) await rm(draft, { recursive: true, force: true });
  }
}
