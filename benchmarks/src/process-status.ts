import { readdirSync, readFileSync, realpathSync } from 'node:fs';

export function statusField(pid: number, name: string): string {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(status)![1];
}

/** Memory that no file backs. */
export function anonymousBytes(pid = process.pid): number {
  return 1024 * parseInt(statusField(pid, 'RssAnon'));
}

/** What the process has fetched from the disk, and not from the kernel's cache. */
export function bytesReadFromDisk(pid: number): number {
  return Number(/^read_bytes: (\d+)$/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))![1]);
}

export interface Handles {
  descriptors: number;
  /** Of the database's files, other than LevelDB's tables. */
  mappings: number;
  /** LevelDB maps up to 1,000 of its tables, which grow in number with the bytes stored. */
  mappedTables: number;
}

/** This process's descriptors, and its mappings of the database in `folder`. */
export function handlesOf(folder: string): Handles {
  const prefix = ` ${realpathSync(folder)}/`;
  const lines = readFileSync('/proc/self/maps', 'utf8').split('\n');
  const mapped = lines.filter((line) => line.includes(prefix));
  const mappedTables = mapped.filter((line) => line.includes('.ldb')).length;
  const descriptors = readdirSync('/proc/self/fd').length;
  return { descriptors, mappings: mapped.length - mappedTables, mappedTables };
}
