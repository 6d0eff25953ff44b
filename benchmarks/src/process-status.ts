import { readFileSync } from 'node:fs';

export function statusField(pid: number, name: string): string {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return new RegExp(`^${name}:\\s*(.*)$`, 'm').exec(status)![1];
}

/** Memory that no file backs. */
export function anonymousBytes(pid = process.pid): number {
  return 1024 * parseInt(statusField(pid, 'RssAnon'));
}
