// Applies filters to a table, and remembers what has been worked out for the recent ones.
import {
  type Counts,
  type Estimate,
  type Filter,
  kernels,
  type Selection,
  type Table,
} from '../../rust-kernels/index.js';
import type { CompiledFilter } from '../input/filter.js';
import { withControl } from '../runtime/control.js';
import { mayRunInline } from '../runtime/turns.js';

const REMEMBERED = 64;
/** A filter that has served this many queries will probably serve more. */
const REUSE_QUERIES = 32;
/** Such a filter can hold a copy of its rows' codes, so together they may cover this many collections. */
const REUSED_SHARE = 2;

export class AppliedFilter {
  readonly native: Filter;
  /** How many queries it has served. */
  queries = 0;
  estimate: Estimate = { matching: 0, candidates: 0, isExact: false };
  /** The table's counts when that was made. */
  estimatedFor: Counts | undefined;

  constructor(
    bytes: Buffer,
    readonly isSimple: boolean,
  ) {
    this.native = new (kernels().Filter)(bytes);
  }

  get isReused(): boolean {
    return this.queries >= REUSE_QUERIES;
  }
}

export class Filters {
  /** Oldest first. */
  readonly #remembered = new Map<string, AppliedFilter>();

  constructor(readonly source: { table: Table; counts: Counts; isResident: boolean }) {}

  #apply(bytes: Buffer, { key, isSimple }: CompiledFilter): AppliedFilter {
    if (key === undefined) return new AppliedFilter(bytes, isSimple);
    const applied = this.#remembered.get(key) ?? new AppliedFilter(bytes, isSimple);
    this.#remembered.delete(key);
    this.#remembered.set(key, applied);
    if (this.#remembered.size > REMEMBERED)
      this.#forget(this.#remembered.keys().next().value as string);
    return applied;
  }

  #forget(key: string): void {
    this.#remembered.get(key)?.native.forget();
    this.#remembered.delete(key);
  }

  /** The filter with a current estimate, unless that would mean waiting. */
  estimateNow(filter: CompiledFilter): AppliedFilter | undefined {
    if (!filter.bytes) return undefined;
    const { table, counts, isResident } = this.source;
    const applied = this.#apply(filter.bytes, filter);
    if (applied.estimatedFor === counts) return applied;
    const estimate = isResident && table.estimateNow(applied.native);
    if (!estimate) return undefined;
    applied.estimate = estimate;
    applied.estimatedFor = counts;
    return applied;
  }

  /** Runs work on the filter with a current estimate, for which its fields are indexed if need be. */
  async using<T>(
    filter: CompiledFilter,
    signal: AbortSignal | undefined,
    work: (applied: AppliedFilter) => Promise<T>,
  ): Promise<T> {
    const applied = this.#apply(await filter.pack(), filter);
    const { table, counts } = this.source;
    try {
      if (applied.estimatedFor !== counts) {
        applied.estimate = await withControl(signal, (control) =>
          table.estimate(applied.native, control),
        );
        applied.estimatedFor = counts;
      }
      return await work(applied);
    } finally {
      if (filter.key === undefined) applied.native.forget();
    }
  }

  noteQueries(applied: AppliedFilter, queries: number): void {
    const wasReused = applied.isReused;
    applied.queries += queries;
    if (wasReused || !applied.isReused) return;
    let rows = 0;
    for (const [key, { isReused, estimate }] of [...this.#remembered].reverse())
      if (isReused && (rows += estimate.matching) > REUSED_SHARE * this.source.counts.live)
        this.#forget(key);
  }

  /** Runs work on the native form of a filter, if there is one. */
  applying<T>(
    filter: CompiledFilter | undefined,
    signal: AbortSignal | undefined,
    work: (native?: Filter) => Promise<T>,
  ): Promise<T> {
    return filter ? this.using(filter, signal, ({ native }) => work(native)) : work();
  }

  /** The live rows that pass a filter now. Call `free` on the result when done. */
  select(filter?: CompiledFilter): Promise<Selection> {
    return this.applying(filter, undefined, (native) => this.source.table.select(native));
  }

  async count(filter: CompiledFilter | undefined): Promise<number> {
    if (!filter) return this.source.counts.live;
    const estimate = mayRunInline() ? this.estimateNow(filter)?.estimate : undefined;
    if (estimate?.isExact) return estimate.matching;
    const selection = await this.select(filter);
    selection.free();
    return selection.count;
  }

  /** Lets go of the field indexes of segments that may have been replaced. */
  releaseSegments(): void {
    for (const { native } of this.#remembered.values()) native.releaseSegments();
  }

  forgetAll(): void {
    for (const key of this.#remembered.keys()) this.#forget(key);
  }
}
