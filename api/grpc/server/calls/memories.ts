// The calls on a memory of any class, and what the calls of each class share.
import { NearlistError, show } from '../../../../engine/errors.js';
import type { Database } from '../../../../engine/types.js';
import {
  AttentionMemory,
  BiasingCatalogue,
  EmbeddingTable,
  type Memory,
  type MemoryClass,
  SlotMemory,
  TokenMemory,
} from '../../../memory.js';
import { floatsFromWire, vectorsFromWire } from '../../columns.js';
import type { MemoryServiceDefinition } from '../../generated/nearlist/v1/memories.js';
import type { Wire } from '../../service.js';
import type { HandlersOf } from '../handler.js';

type AnyClass = MemoryClass<Memory & { stats(): Promise<object> }, never>;

const CLASSES: Record<string, AnyClass> = {
  TokenMemory,
  BiasingCatalogue,
  AttentionMemory,
  EmbeddingTable,
  SlotMemory,
};

export function matrixFromWire(
  vectors: Wire.Vectors | undefined,
  name: string,
  dimension: number,
): Float32Array {
  return vectorsFromWire(vectors, { name, noun: 'memory', dimension });
}

export const optionalFloats = (vectors: Wire.Vectors | undefined): Float32Array | undefined =>
  vectors && floatsFromWire(vectors);

/** For an option that is one number for all, or a number for each. */
export function oneOrEach(vectors: Wire.Vectors | undefined): number | Float32Array | undefined {
  const values = optionalFloats(vectors);
  return values?.length === 1 ? values[0] : values;
}

/** A repeated field cannot be unset, only empty. */
export const unlessEmpty = <T>(values: T[] | undefined): T[] | undefined =>
  values?.length ? values : undefined;

async function listed(database: Database): Promise<{ name: string; kind: string }[]> {
  const lists = Object.entries(CLASSES).map(async ([kind, own]) =>
    (await own.list(database)).map((name) => ({ name, kind })),
  );
  return (await Promise.all(lists)).flat().sort((a, b) => (a.name < b.name ? -1 : 1));
}

async function classOf(database: Database, memory: string): Promise<AnyClass> {
  const entry = (await listed(database)).find(({ name }) => name === memory);
  if (entry) return CLASSES[entry.kind];
  throw new NearlistError(
    'NOT_FOUND',
    `there is no memory named ${show(memory)}. See ListMemories for those that there are.`,
  );
}

const opened = async (database: Database, name: string) =>
  (await classOf(database, name)).open(database, name);

export const memoryCalls: HandlersOf<MemoryServiceDefinition> = {
  listMemories: async (_, { database }) => ({ memories: await listed(database) }),
  memoryStats: async ({ memory }, { database }) => ({
    stats: JSON.stringify(await (await opened(database, memory)).stats()),
  }),
  closeMemory: async ({ memory }, { database }) =>
    (await opened(database, memory)).close().then(() => ({})),
  dropMemory: async ({ memory }, { database }) =>
    (await classOf(database, memory)).drop(database, memory).then(() => ({})),
};
