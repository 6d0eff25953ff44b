// Where a collection's segment files lie. They are derived from its records, so nothing here is
// worth failing for: a file that cannot be deleted now is swept up at the next opening.
import { randomUUID } from 'node:crypto';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isCount, isUint32, listOf, mapOf, maybe, type Shape } from './shapes.js';

export const SEGMENTS_FOLDER = 'segments';

/**
 * The files that a collection's head names. No name is ever used twice, and a file holds its own, so
 * a file from another database or another time is never taken for one of these.
 */
export interface SegmentFiles {
  /** In the order of their slots, from slot 0 on. */
  rows: { name: string; rows: number; bytes: number }[];
  /** The slots that were dead after so many records of removals. It comes with any file of rows. */
  deaths: { name: string; removals: number } | null;
  /** A generation's lists, for the slots before `slots`. */
  lists: { name: string; generation: number; slots: number } | null;
}

export const NO_FILES: SegmentFiles = { rows: [], deaths: null, lists: null };

const isName: Shape = (value) => typeof value === 'string' && /^[\da-f-]+\.[a-z]+$/.test(value);

export const SEGMENT_FILES = mapOf({
  rows: listOf(mapOf({ name: isName, rows: isUint32, bytes: isCount })),
  deaths: maybe(mapOf({ name: isName, removals: isUint32 })),
  lists: maybe(mapOf({ name: isName, generation: isUint32, slots: isUint32 })),
});

export function namesIn({ rows, deaths, lists }: SegmentFiles): string[] {
  return [...rows, deaths, lists].flatMap((file) => file?.name ?? []);
}

/** What is still of use once one of them cannot be read. */
export function filesWithout(files: SegmentFiles, name: string): SegmentFiles {
  if (!namesIn(files).includes(name)) return files;
  if (files.lists?.name === name) return { ...files, lists: null };
  const kept = files.rows.findIndex((file) => file.name === name);
  if (kept > 0) return { ...files, rows: files.rows.slice(0, kept) };
  return { ...files, rows: [], deaths: null };
}

const namesAt = (path: string): Promise<string[]> => readdir(path).catch(() => []);

const remove = (path: string): Promise<void> =>
  rm(path, { recursive: true, force: true }).catch(() => undefined);

/** Deletes the files of every space but these. */
export async function sweepSpaces(database: string, kept: Set<number>): Promise<void> {
  const path = join(database, SEGMENTS_FOLDER);
  for (const name of await namesAt(path))
    if (!kept.has(Number(name))) await remove(join(path, name));
}

export interface NewFile {
  name: string;
  path: string;
  syncs: boolean;
}

export class SegmentFolder {
  readonly #path: string;
  readonly #syncs: boolean;

  constructor(database: string, space: number, syncs: boolean) {
    this.#path = join(database, SEGMENTS_FOLDER, String(space));
    this.#syncs = syncs;
  }

  pathOf(name: string): string {
    return join(this.#path, name);
  }

  async newFile(extension: 'rows' | 'dead' | 'lists'): Promise<NewFile> {
    await mkdir(this.#path, { recursive: true });
    const name = `${randomUUID()}.${extension}`;
    return { name, path: this.pathOf(name), syncs: this.#syncs };
  }

  /** Deletes files, with the indexes whose names start with theirs. */
  async remove(names: string[]): Promise<void> {
    if (names.length === 0) return;
    for (const found of await namesAt(this.#path))
      if (names.some((name) => found.startsWith(name))) await remove(this.pathOf(found));
  }

  /**
   * Deletes all but these files and their indexes. One with more than `mostFields` loses those too.
   * Gives the name of one that is missing, if any is.
   */
  async sweep(files: SegmentFiles, mostFields: number): Promise<string | undefined> {
    const unwanted = new Set(await namesAt(this.#path));
    const missing = namesIn(files).find((name) => !unwanted.has(name));
    for (const name of namesIn(files)) {
      unwanted.delete(name);
      unwanted.delete(`${name}.text`);
      const fields = [...unwanted].filter((own) => own.startsWith(name) && own.endsWith('.field'));
      if (fields.length <= mostFields) fields.forEach((own) => unwanted.delete(own));
    }
    for (const name of unwanted) await remove(this.pathOf(name));
    return missing;
  }

  purge(): Promise<void> {
    return remove(this.#path);
  }
}
