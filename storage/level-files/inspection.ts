// Checks LevelDB's files before it opens them. It does not check them itself, and opening replays
// and deletes the logs, and deletes any table that a damaged manifest fails to name.
import { copyFile, link, open, readdir, readFile, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { unlessMalformed } from './bytes.js';
import { readLog } from './log.js';
import { Manifest } from './manifest.js';
import { checkBlocks } from './table.js';

/** Added to the name of a log that ends badly, in a copy that LevelDB leaves alone. */
const TORN = '.torn';
const CHECKS_PER_TURN = 1024;

export interface Inspection {
  damage: string[];
  /** Logs with nothing sound after their damage, as a crash in the middle of a write leaves them. */
  tornLogs: string[];
}

function fileName(number: number, extension: string): string {
  return `${String(number).padStart(6, '0')}.${extension}`;
}

/** Gives where the log is damaged, and whether a whole record follows. */
async function inspectLog(
  path: string,
  onRecord?: (record: Buffer) => void,
): Promise<{ at: number; isInside: boolean } | undefined> {
  let [at, events] = [undefined as number | undefined, 0];
  for (const event of readLog(await readFile(path))) {
    if ('damageAt' in event) at ??= event.damageAt;
    else if (at !== undefined) return { at, isInside: true };
    else onRecord?.(event.record);
    if (++events % CHECKS_PER_TURN === 0) await setImmediate();
  }
  return at === undefined ? undefined : { at, isInside: false };
}

/** Gives the manifest, or what is wrong with it. */
async function readManifest(location: string, names: string[]): Promise<Manifest | string> {
  const current = join(location, 'CURRENT');
  if (!names.includes('CURRENT')) return `${current} is missing`;
  const name = /^(MANIFEST-\d+)\n$/.exec(await readFile(current, 'latin1'))?.[1];
  if (name === undefined) return `${current} does not name a manifest`;
  const [path, manifest] = [join(location, name), new Manifest()];
  if (!names.includes(name)) return `${path} is missing`;
  const edits: Buffer[] = [];
  // A crash can cut the last edit short. If it had taken effect, files that it replaced are missing.
  const damage = await inspectLog(path, (edit) => edits.push(edit));
  if (damage?.isInside) return `${path} is damaged at byte ${damage.at}`;
  const applied = unlessMalformed(() => edits.map((edit) => manifest.apply(edit)));
  return applied && manifest.logNumber > 0 ? manifest : `${path} is damaged or cut short`;
}

/** Reads files into one buffer, so that checking gigabytes leaves no garbage. */
class TableChecker {
  #buffer = Buffer.alloc(0);

  async damage(path: string, size: number): Promise<string | undefined> {
    if (this.#buffer.length < size) this.#buffer = Buffer.allocUnsafeSlow(size);
    const file = await open(path);
    const { bytesRead } = await file.read(this.#buffer, 0, size, 0).finally(() => file.close());
    let blocks = 0;
    for (const offset of checkBlocks(this.#buffer.subarray(0, bytesRead))) {
      if (offset !== undefined) return `${path} is damaged near byte ${offset}`;
      if (++blocks % CHECKS_PER_TURN === 0) await setImmediate();
    }
    return undefined;
  }
}

async function sizeOf(path: string): Promise<number | undefined> {
  try {
    return (await stat(path)).size;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}

/**
 * Checks the tables of a database that is open, one at each step. Gives each one's size, or what is
 * wrong with it. One that LevelDB has deleted meanwhile is passed over.
 */
export async function* checkTables(location: string): AsyncGenerator<number | string, void, void> {
  const manifest = await readManifest(location, await readdir(location));
  if (typeof manifest === 'string') return yield manifest;
  for (const [number, size] of manifest.tables) {
    const path = join(location, fileName(number, 'ldb'));
    const damage = await new TableChecker().damage(path, size).catch(async (error: unknown) => {
      if ((await sizeOf(path)) !== undefined) throw error;
    });
    yield damage ?? size;
  }
}

/** The newest tables are read, up to `tableBytes` of them. The others need only be there in full. */
export async function inspect(location: string, tableBytes: number): Promise<Inspection> {
  const names = await readdir(location).catch((error: NodeJS.ErrnoException): string[] => {
    if (error.code === 'ENOENT') return [];
    throw error;
  });
  const manifest = await readManifest(location, names);
  if (typeof manifest === 'string') return { damage: [manifest], tornLogs: [] };

  const [damage, tornLogs]: string[][] = [[], []];
  const missing = (name: string): string =>
    `${join(location, name)} is missing, or the manifest that names it is cut short`;
  const firstLog = fileName(manifest.logNumber, 'log');
  if (!names.includes(firstLog)) damage.push(missing(firstLog));
  const logs = names.filter(
    (name) => /^\d+\.log$/.test(name) && parseInt(name) >= manifest.logNumber,
  );
  logs.sort((a, b) => parseInt(a) - parseInt(b));
  for (const path of logs.map((name) => join(location, name))) {
    const found = await inspectLog(path);
    const isLast = path === join(location, logs[logs.length - 1]);
    if (found && isLast && !found.isInside) tornLogs.push(path);
    else if (found) damage.push(`${path} is damaged at byte ${found.at}`);
  }

  const checker = new TableChecker();
  const tables = [...manifest.tables].sort(([a], [b]) => b - a);
  const sizes = await Promise.all(
    tables.map(([number]) => sizeOf(join(location, fileName(number, 'ldb')))),
  );
  for (const [at, [number, size]] of tables.entries()) {
    const name = fileName(number, 'ldb');
    const path = join(location, name);
    const actual = sizes[at];
    if (actual === undefined) damage.push(missing(name));
    else if (actual !== size) damage.push(`${path} has ${actual} bytes in place of ${size}`);
    else if ((tableBytes -= size) >= 0) damage.push((await checker.damage(path, size)) ?? '');
  }
  return { damage: damage.filter(Boolean), tornLogs };
}

/** Keeps torn logs through an opening, in case what they lack turns out to have been acknowledged. */
export async function setAside(tornLogs: string[]): Promise<void> {
  for (const path of tornLogs) {
    await rm(path + TORN, { force: true });
    await link(path, path + TORN).catch(() => copyFile(path, path + TORN));
  }
}

export async function discardSetAside(location: string): Promise<void> {
  for (const name of await readdir(location))
    if (name.endsWith(TORN)) await rm(join(location, name));
}
