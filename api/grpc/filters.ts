// Filters as the JSON that they travel in. One may list a million values, so a long one is parsed in
// turns of the event loop, and a gateway passes on the text that it was sent.
import { randomUUID } from 'node:crypto';
import { setImmediate } from 'node:timers/promises';
import { invalid } from '../../engine/errors.js';
import { LIMITS } from '../../engine/limits.js';
import type { Filter } from '../../engine/types.js';
import { parseJson } from '../json.js';
import { jsonFromWire, jsonToWire } from './columns.js';

/** This much JSON is parsed in a few milliseconds. */
const CHARACTERS_PER_TURN = 1 << 18;
/** A shorter run of values is not worth parsing apart. */
const LEAST_RUN_CHARACTERS = 4096;

const STRING = String.raw`"[^"\\]*(?:\\.[^"\\]*)*"`;
const VALUE = String.raw`${STRING}|[\w.+-]+|\{\s*"\$date"\s*:\s*${STRING}\s*\}`;
/** Values of a list, each with the comma that follows it. */
const RUN = new RegExp(String.raw`(?:\s*(?:${VALUE})\s*,){1,8192}`, 'y');
const STRING_OR_BRACKET = new RegExp(String.raw`${STRING}?|\[`, 'g');

/** The long filters that have come over the wire. No caller holds them, so they never change. */
const received = new WeakMap<object, string>();

export const isLongFilter = (text: string | undefined): boolean =>
  text !== undefined && text.length > CHARACTERS_PER_TURN;

function matchFrom(pattern: RegExp, text: string, start: number): RegExpExecArray | null {
  pattern.lastIndex = start;
  return pattern.exec(text);
}

/** Puts the runs of values back into the lists that start with their marks. */
function withRuns(value: unknown, runs: Map<unknown, unknown[][]>, depth: number): unknown {
  // A filter that is any deeper will be refused.
  if (typeof value !== 'object' || value === null || depth > 4 * LIMITS.nesting) return value;
  const children = value as Record<string, unknown>;
  for (const key of Object.keys(children)) children[key] = withRuns(children[key], runs, depth + 1);
  if (!Array.isArray(value)) return value;
  const own = runs.get(value[0]);
  return own ? ([] as unknown[]).concat(...own, value.slice(1)) : value;
}

/** As `parseJson`. The values of long lists are parsed first, a run at a time, and leave a mark behind. */
async function parseInTurns(text: string): Promise<unknown> {
  const runs = new Map<unknown, unknown[][]>();
  let outline = '';
  let copied = 0;
  let at = 0;
  let turnEnd = 0;
  const takeTurn = async (): Promise<void> => {
    turnEnd = at + CHARACTERS_PER_TURN;
    await setImmediate();
  };
  for (let token; (token = matchFrom(STRING_OR_BRACKET, text, at));) {
    at = token.index + token[0].length;
    if (at >= turnEnd) await takeTurn();
    if (token[0] !== '[') continue;
    const start = at;
    const own: unknown[][] = [];
    for (let run; (run = matchFrom(RUN, text, at)?.[0]) && run.length >= LEAST_RUN_CHARACTERS;) {
      own.push(parseJson(`[${run.slice(0, -1)}]`) as unknown[]);
      at += run.length;
      if (at >= turnEnd) await takeTurn();
    }
    if (own.length === 0) continue;
    const mark = randomUUID();
    runs.set(mark, own);
    outline += `${text.slice(copied, start)}"${mark}",`;
    copied = at;
  }
  return withRuns(parseJson(outline + text.slice(copied)), runs, 0);
}

export async function filterFromWire(text: string): Promise<Filter | undefined> {
  if (!isLongFilter(text)) return jsonFromWire<Filter>(text, 'the filter');
  const filter = await parseInTurns(text).catch((error: unknown) => {
    throw invalid(`the filter is not JSON: ${(error as Error).message}.`);
  });
  if (typeof filter === 'object' && filter !== null) received.set(filter, text);
  await setImmediate();
  return filter as Filter;
}

/** It must have been checked. */
export function filterToWire(filter: unknown): string {
  return received.get(filter as object) ?? jsonToWire(filter);
}
