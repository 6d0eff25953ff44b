// The calls on a memory of any class, and what the calls of each class share.
import { classOf, listMemories, openMemory } from '../../../any-memory.js';
import { floatsFromWire, vectorsFromWire } from '../../columns.js';
import type { MemoryServiceDefinition } from '../../generated/nearlist/v1/memories.js';
import type { Wire } from '../../service.js';
import type { HandlersOf } from '../handler.js';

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

export const memoryCalls: HandlersOf<MemoryServiceDefinition> = {
  listMemories: async (_, { database }) => ({ memories: await listMemories(database) }),
  memoryStats: async ({ memory }, { database }) => ({
    stats: JSON.stringify(await (await openMemory(database, memory)).stats()),
  }),
  closeMemory: async ({ memory }, { database }) =>
    (await openMemory(database, memory)).close().then(() => ({})),
  dropMemory: async ({ memory }, { database }) =>
    (await classOf(database, memory)).drop(database, memory).then(() => ({})),
};
