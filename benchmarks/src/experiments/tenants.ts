// One database with thousands of collections. A process opens it once, with one of these methods.
import { rm } from 'node:fs/promises';
import type { Collection, Database, OpenOptions } from 'nearlist';
import { importBuild } from '../adapters/import-build.js';
import type { NearlistBuild } from '../adapters/nearlist-build.js';
import type { Dataset } from '../data/dataset.js';
import { batchesOf } from '../data/row-batches.js';
import { TENANT_ROWS, tenantName, tenantRows } from '../data/tenants.js';
import { Workload } from '../data/workload.js';
import { secondsOf } from '../in-process.js';
import { inTurn } from '../in-turn.js';
import { anonymousBytes, type Handles, handlesOf } from '../process-status.js';
import { median } from '../statistics.js';
import { collectGarbage } from '../workers/collect-garbage.js';
import { timed } from '../workers/timed.js';
import { mostTimersDuring } from '../workers/timer-count.js';

export const CONCURRENT_CALLS = 256;
const WRITE_ROUND_SECONDS = 0.4;
/** Rows that are written one at a time get ids from here on. */
const FIRST_NEW_ID = 2 ** 30;
/** A prime, so that calls reach every collection, and in no order of size or name. */
const STRIDE = 7919;

interface TenantSetup {
  folder: string;
  dataset: Dataset;
  options: OpenOptions;
}

/** In seconds. */
export interface LifeCycle {
  open: number;
  list: number;
  load: number;
  close: number;
}

export interface Holdings extends Handles {
  timers: number;
  anonymousBytes: number;
}

/** One-row writes a second. */
export interface WriteRates {
  intoOne: number;
  spread: number;
}

export async function start(engine: string, setup: TenantSetup): Promise<Tenants> {
  return new Tenants(await importBuild(engine), await Workload.open(setup.dataset), setup);
}

class Tenants {
  private database!: Database;
  private collections: Collection[] = [];
  private nextId = FIRST_NEW_ID;

  constructor(
    private readonly build: NearlistBuild,
    private readonly workload: Workload,
    private readonly setup: TenantSetup,
  ) {}

  /** Adds the collections from `first` up to `end`, and indexes the large ones. */
  async grow(first: number, end: number): Promise<void> {
    const { dataset } = this.setup;
    const { dimension, metric } = dataset;
    await this.open();
    await concurrently(end - first, 16, async (at) => {
      const tenant = first + at;
      const rows = tenantRows(tenant);
      const firstRow = (tenant * STRIDE) % dataset.rows;
      const collection = await this.database.createCollection(tenantName(tenant), {
        dimension,
        metric,
      });
      await collection.load(batchesOf(dataset, firstRow, firstRow + rows));
      if (rows === TENANT_ROWS.large) await collection.optimize();
    });
    await this.close();
  }

  async timeLifeCycle(): Promise<LifeCycle> {
    const open = await secondsOf(() => this.open());
    const [names, listing] = await timed(() => this.database.listCollections());
    const load = await secondsOf(() => this.load(names));
    return { open, list: listing.seconds, load, close: await secondsOf(() => this.close()) };
  }

  /** Loads every collection, writes a row to each and searches each. The database stays open. */
  async use(): Promise<Holdings> {
    const timers = await mostTimersDuring(async () => {
      await this.open();
      await this.load(await this.database.listCollections());
      await concurrently(this.collections.length, CONCURRENT_CALLS, async (at) => {
        const vector = this.workload.query(at);
        await this.collections[at].upsert([{ id: FIRST_NEW_ID - 1, vector }]);
        await this.collections[at].search(vector);
      });
    });
    await collectGarbage();
    return { timers, ...handlesOf(this.setup.folder), anonymousBytes: anonymousBytes() };
  }

  /** After `use`. */
  async timeBackup(): Promise<number> {
    const target = `${this.setup.folder}-backup`;
    const seconds = await secondsOf(() => this.database.backup(target));
    await rm(target, { recursive: true });
    return seconds;
  }

  /** After `use`. Upkeep is paused in the one collection, where training would lower the rate. */
  async timeWrites(rounds: number): Promise<WriteRates> {
    const { dimension, metric } = this.setup.dataset;
    const one = await this.database.createCollection('one', { dimension, metric });
    await one.pauseUpkeep();
    const sides = [[one], this.collections];
    await inTurn(sides, 1, (targets) => this.writeInto(targets));
    const rates = await inTurn(sides, rounds, (targets) => this.writeInto(targets));
    await this.database.dropCollection('one');
    return { intoOne: median(rates[0]), spread: median(rates[1]) };
  }

  close(): Promise<void> {
    return this.database.close();
  }

  private async open(): Promise<void> {
    this.database = await this.build.open(this.setup.folder, this.setup.options);
  }

  private async load(names: string[]): Promise<void> {
    this.collections = await Promise.all(names.map((name) => this.database.collection(name)));
  }

  private async writeInto(targets: Collection[]): Promise<number> {
    const firstId = this.nextId;
    const endTime = performance.now() + 1e3 * WRITE_ROUND_SECONDS;
    const writer = async () => {
      while (performance.now() < endTime) {
        const id = this.nextId++;
        const target = targets[(id * STRIDE) % targets.length];
        await target.upsert([{ id, vector: this.workload.query(id) }]);
      }
    };
    const seconds = await secondsOf(() =>
      Promise.all(Array.from({ length: CONCURRENT_CALLS }, writer)),
    );
    return (this.nextId - firstId) / seconds;
  }
}

/** Calls `task` with each number below `count`, with `width` calls in flight. */
async function concurrently(
  count: number,
  width: number,
  task: (at: number) => Promise<void>,
): Promise<void> {
  let next = 0;
  const caller = async () => {
    while (next < count) await task(next++);
  };
  await Promise.all(Array.from({ length: width }, caller));
}
