// What an export notes beside a file, or within it, so that importing gives the same rows.
import { existsSync } from 'node:fs';
import { show } from '../../engine/errors.js';
import { isPlainObject } from '../../engine/portable.js';
import type { Metric } from '../../engine/types.js';
import { parseJson } from '../json.js';
import type { ByteReader } from './byte-reader.js';
import { Fault } from './faults.js';
import { Input } from './input.js';
import type { Reading } from './reader.js';
import { decoded } from './text/decoding.js';
import { linesOf } from './text/lines.js';

const KINDS = ['number', 'text', 'boolean', 'date', 'json'] as const;
export type Kind = (typeof KINDS)[number];

/** The key of the description in a Parquet file, and its version in either place. */
export const DESCRIPTION_KEY = 'nearlist';

export interface Description {
  nearlist: 1;
  metric: Metric;
  dimension: number;
  /** Of a table: every column but the vector. */
  columns?: [name: string, kind: Kind][];
}

export const sidecarPath = (path: string): string => `${path}.nearlist.jsonl`;

function isColumn(column: unknown): boolean {
  return (
    Array.isArray(column) && typeof column[0] === 'string' && KINDS.includes(column[1] as Kind)
  );
}

export function parseOrNothing(text: string): unknown {
  try {
    return parseJson(text);
  } catch {
    return undefined;
  }
}

/** Also tells the reading of the metric and the dimension. */
export function readDescription(text: string, where: string, reading: Reading): Description {
  const value = parseOrNothing(text);
  const {
    nearlist,
    metric,
    columns = [],
  } = isPlainObject(value) ? value : ({} as Record<string, unknown>);
  if (typeof nearlist === 'number' && nearlist > 1)
    throw new Fault(
      `${where} is from a newer version. Upgrade nearlist.`,
      undefined,
      'UNSUPPORTED_FORMAT',
    );
  const isSound =
    nearlist === 1 &&
    ['l2', 'cosine', 'dot'].includes(metric as string) &&
    Array.isArray(columns) &&
    columns.every(isColumn);
  if (!isSound) throw new Fault(`${where} is damaged. Export again, or remove it.`);
  [reading.metric, reading.exportedDimension] = [
    metric as Metric,
    (value as Description).dimension,
  ];
  return value as Description;
}

export interface Sidecar {
  path: string;
  description: Description;
  /** The lines after the description, each parsed. */
  rows: AsyncGenerator<unknown, void>;
}

async function* eachLine(bytes: ByteReader, reading: Reading): AsyncGenerator<string, void> {
  for await (const lines of linesOf(decoded(bytes, { ...reading, options: {} })))
    for (const { text } of lines) yield text;
}

/** The sidecar of the file that is being read, if it has one. */
export async function openSidecar(reading: Reading): Promise<Sidecar | undefined> {
  const path = reading.input.path && sidecarPath(reading.input.path);
  if (!path || !existsSync(path)) return undefined;
  const input = new Input(path, reading.input.signal);
  reading.input.onClose(() => input.close());
  await input.open();
  const lines = eachLine(input.bytes, reading);
  const description = readDescription((await lines.next()).value ?? '', show(path), reading);
  async function* rows(): AsyncGenerator<unknown, void> {
    for await (const line of lines) yield parseOrNothing(line);
  }
  return { path, description, rows: rows() };
}
