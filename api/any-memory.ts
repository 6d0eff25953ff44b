// Memories of whatever class, by their names alone.
import { NearlistError, show } from '../engine/errors.js';
import type { Database } from '../engine/types.js';
import { listed } from './files/names.js';
import {
  AttentionMemory,
  BiasingCatalogue,
  EmbeddingTable,
  type Memory,
  type MemoryClass,
  SlotMemory,
  TokenMemory,
} from './memory.js';

type AnyMemory = Memory & { stats(): Promise<object> };
type AnyClass = MemoryClass<AnyMemory, never>;

const CLASSES: Record<string, AnyClass> = {
  TokenMemory,
  BiasingCatalogue,
  AttentionMemory,
  EmbeddingTable,
  SlotMemory,
};

/** Sorted by name. */
export async function listMemories(database: Database): Promise<{ name: string; kind: string }[]> {
  const lists = Object.entries(CLASSES).map(async ([kind, own]) =>
    (await own.list(database)).map((name) => ({ name, kind })),
  );
  return (await Promise.all(lists)).flat().sort((a, b) => (a.name < b.name ? -1 : 1));
}

export async function classOf(database: Database, memory: string): Promise<AnyClass> {
  const all = await listMemories(database);
  const entry = all.find(({ name }) => name === memory);
  if (entry) return CLASSES[entry.kind];
  throw new NearlistError(
    'NOT_FOUND',
    `there is no memory named ${show(memory)}. The database has ${listed(all.map(({ name }) => name))}.`,
  );
}

export async function openMemory(database: Database, name: string): Promise<AnyMemory> {
  return (await classOf(database, name)).open(database, name);
}
