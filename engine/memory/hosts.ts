// All that the core knows of memories, so that importing it loads none of them.
import type { Catalogues } from '../catalogues.js';
import type { Gate } from '../gate.js';
import type { Lock, NamedLocks } from '../lock.js';
import type { Resources } from '../store/store.js';

export interface OpenMemory {
  memory: object;
  /** Refuses new calls, waits for those in flight and frees the memory. */
  close(refusal: string): Promise<void>;
}

/** What a database lends to its memories. */
export interface Host {
  resources: Resources;
  catalogues: Catalogues;
  gate: Gate;
  /** Creating, opening, closing and dropping one name take turns. */
  turns: NamedLocks;
  /** Held within a turn to make, load or remove a memory, and never to wait for its calls. */
  lock: Lock;
  open: Map<string, OpenMemory>;
}

/** Of each embedded database. */
export const hosts = new WeakMap<object, Host>();
