import { MAIN_GOAL } from '../tuning/goals.js';
import {
  REQUEST_NAMES,
  type RequestName,
  REQUESTS,
  type SearchSettings,
  type Step,
} from './catalogue.js';
import { conditionOf } from './conditions.js';
import { drawBelow } from './draw.js';
import { type Fields, TEXT_BYTES } from './fields.js';
import type { FindRequest, Round, RoundRequest } from './protocol.js';
import type { Store } from './store.js';

export interface NewRow {
  vector: Float32Array;
  fields: Fields;
}

/** Each request has call numbers of its own, and none of them is one that recall is measured on. */
const CALLS_PER_REQUEST = 10_000_000;
const FETCHED_ROWS = 10;

/** Sends requests to a store, one awaited call at a time. A call's number decides what it asks. */
export class Client {
  /** The rows that have been added to the data set's. */
  written = 0;
  /** Writes need it. */
  newRow?: (id: number) => NewRow;
  private readonly callsMade = new Map<RequestName, number>();

  constructor(
    readonly store: Store,
    private readonly rows: number,
    private readonly queries: Float32Array[],
  ) {}

  /** The ids that the first calls find. It throws if a row lacks what was asked for. */
  async find({ step, settings, count }: FindRequest): Promise<number[][]> {
    const send = this.sender(step, settings);
    const results: unknown[] = [];
    if (step.action === 'batch') results.push(...((await send(0)) as unknown[]).slice(0, count));
    while (results.length < count) results.push(await send(results.length));
    return results.map((result) => this.checkedIds(step, result));
  }

  async round({ name, settings, seconds, calls }: RoundRequest): Promise<Round> {
    const { cycle } = REQUESTS[name];
    const senders = cycle.map((steps) => steps.map((step) => this.sender(step, settings)));
    const made = this.callsMade.get(name) ?? 0;
    const first = (REQUEST_NAMES.indexOf(name) + 1) * CALLS_PER_REQUEST + made;
    const latencies: number[] = [];
    const start = performance.now();
    let last = start;
    do {
      for (const steps of senders) {
        for (const send of steps) await send(first + latencies.length);
        const now = performance.now();
        latencies.push((now - last) / 1e3);
        last = now;
      }
    } while (latencies.length < calls && last - start < 1e3 * seconds);
    this.callsMade.set(name, made + latencies.length);
    const queriesPerCall = cycle[0][0].action === 'batch' ? this.queries.length : 1;
    return { rate: (1e3 * queriesPerCall * latencies.length) / (last - start), latencies };
  }

  private sender(step: Step, settings: SearchSettings): (call: number) => unknown {
    const { store, queries } = this;
    switch (step.action) {
      case 'search': {
        const options = step.exact ? { exact: true } : settings[step.filter];
        const search = store.searcher(step.payload, options);
        return (call) => search(queries[call % queries.length], conditionOf(step.filter, call));
      }
      case 'batch': {
        const packed = new Float32Array(queries[0].buffer);
        return () => store.searchBatch!(packed, settings.none);
      }
      case 'get':
        return (call) => store.get(this.idsToFetch(call));
      case 'write':
        return () => {
          const id = this.rows + this.written++;
          const { vector, fields } = this.newRow!(id);
          return store.write(id, vector, fields);
        };
    }
  }

  private idsToFetch(call: number): number[] {
    const ids: number[] = [];
    for (let at = 0; at < FETCHED_ROWS; at++) {
      ids.push(drawBelow('row', call * FETCHED_ROWS + at, this.rows));
    }
    return ids;
  }

  private checkedIds(step: Step, result: unknown): number[] {
    const rows = this.store.rowsOf(result);
    const isFetch = step.action === 'get';
    const payload = step.action === 'search' ? step.payload : 'ids';
    if (isFetch ? rows.length === 0 : rows.length > MAIN_GOAL.k) {
      throw new Error(`A ${step.action} gave ${rows.length} rows.`);
    }
    for (const { id, text, vector } of rows) {
      if ((isFetch || payload === 'metadata') && text?.length !== TEXT_BYTES) {
        throw new Error(`Row ${id} came without its text.`);
      }
      if ((isFetch || payload === 'vectors') && vector?.length !== this.queries[0].length) {
        throw new Error(`Row ${id} came without its vector.`);
      }
    }
    return rows.map(({ id }) => id);
  }
}
