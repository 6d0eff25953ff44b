import type { Options } from '../workers/protocol.js';
import type { FilterKind } from './conditions.js';
import type { Payload } from './store.js';

export interface Search {
  action: 'search';
  filter: FilterKind;
  payload: Payload;
  exact?: boolean;
}

export type Step = Search | { action: 'batch' | 'get' | 'write' };

export interface Request {
  label: string;
  /** Its calls take these forms in turn. The steps of one call are timed as one. */
  cycle: Step[][];
}

/** An engine's search options under each kind of filter. */
export type SearchSettings = Record<FilterKind, Options>;

const WRITE: Step = { action: 'write' };
const MIXED_FILTERS: FilterKind[] = ['tenant', 'time', 'tenantAndPrice'];

function search(filter: FilterKind, payload: Payload = 'ids'): Search {
  return { action: 'search', filter, payload };
}

function repeated(label: string, ...steps: Step[]): Request {
  return { label, cycle: [steps] };
}

const READS = {
  ids: repeated('Ids only', search('none')),
  metadata: repeated('With metadata', search('none', 'metadata')),
  vectors: repeated('With vectors', search('none', 'vectors')),
  get: repeated('`get` of 10 ids', { action: 'get' }),
  tenant: repeated('Another tenant each time', search('tenant')),
  time: repeated('Another time range each time', search('time')),
  tenantAndPrice: repeated('A tenant and a price range', search('tenantAndPrice')),
  exact: repeated('One exact search', { ...search('none'), exact: true }),
  batch: repeated('Ids only, in batches', { action: 'batch' }),
};

const AMID_WRITES = {
  write: repeated('A one-row write', WRITE),
  searchApart: repeated("A tenant's search, apart from the writes", search('tenant')),
  writeThenSearch: repeated("A write before each tenant's search", WRITE, search('tenant')),
  mixed: {
    label: 'Mixed: 95% filtered searches with metadata, 5% writes',
    cycle: Array.from({ length: 20 }, (_, call): Step[] => [
      call === 0 ? WRITE : search(MIXED_FILTERS[(call - 1) % MIXED_FILTERS.length], 'metadata'),
    ]),
  },
};

export type RequestName = keyof typeof READS | keyof typeof AMID_WRITES;

export const REQUESTS: Record<RequestName, Request> = { ...READS, ...AMID_WRITES };
export const REQUEST_NAMES = Object.keys(REQUESTS) as RequestName[];
export const READ_NAMES = Object.keys(READS) as RequestName[];
/** These are timed last, on a copy of the database. */
export const WRITE_NAMES = Object.keys(AMID_WRITES) as RequestName[];

export function stepsOf(name: RequestName): Step[] {
  return REQUESTS[name].cycle.flat();
}
