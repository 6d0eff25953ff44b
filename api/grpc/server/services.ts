// Every service that the server offers. No two have a call of the same name.
import { fileURLToPath } from 'node:url';
import { AttentionServiceDefinition } from '../generated/nearlist/v1/attention.js';
import { BiasingServiceDefinition } from '../generated/nearlist/v1/biasing.js';
import { MemoryServiceDefinition } from '../generated/nearlist/v1/memories.js';
import { SlotMemoryServiceDefinition } from '../generated/nearlist/v1/slots.js';
import { EmbeddingTableServiceDefinition } from '../generated/nearlist/v1/tables.js';
import { TokenMemoryServiceDefinition } from '../generated/nearlist/v1/token_memory.js';
import {
  effectOf,
  type MethodName as CollectionMethod,
  METHODS as COLLECTION_METHODS,
  methodsOf,
} from '../service.js';

export const METHODS = {
  ...COLLECTION_METHODS,
  ...methodsOf(MemoryServiceDefinition),
  ...methodsOf(TokenMemoryServiceDefinition),
  ...methodsOf(BiasingServiceDefinition),
  ...methodsOf(AttentionServiceDefinition),
  ...methodsOf(EmbeddingTableServiceDefinition),
  ...methodsOf(SlotMemoryServiceDefinition),
};

export type MethodName = keyof typeof METHODS;

export const SERVICE_NAMES = [
  ...new Set(Object.values(METHODS).map(({ path }) => path.split('/')[1])),
];
export const PROTO_FOLDER = fileURLToPath(new URL('../../../../proto', import.meta.url));

/** Any other call needs the read-write token. */
export const READS: MethodName[] = [
  ...(Object.keys(COLLECTION_METHODS) as CollectionMethod[]).filter(
    (name) => effectOf(name) === 'reads',
  ),
  'listMemories',
  'memoryStats',
  'distribution',
  'interpolate',
  'shortlist',
  'shortlistStream',
  'attendPhrases',
  'collisionRate',
  'enumerateNames',
  'getSequence',
  'attend',
  'attendStream',
  'calibrateSkip',
  'gatherRows',
  'prefetchRows',
  'predictLinks',
  'readSlots',
  'getSlotState',
];
