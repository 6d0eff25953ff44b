// Searches a sparse collection. There is one plan, which is exact: sum the query's posting lists.
import type { Postings } from '../../rust-kernels/index.js';
import { invalid } from '../errors.js';
import type { SearchRequest } from '../input/search-request.js';
import type { SparseRows } from '../input/vector-rows.js';
import { withControl } from '../runtime/control.js';
import type { PostingLists } from '../store/posting-lists.js';
import type { Store } from '../store/store.js';
import type { Hit } from '../types.js';
import { POSTING_COST, SPARSE_ROW_COST } from './costs.js';
import type { Executor, Outcome } from './executor.js';
import { HitCollector, HitReader } from './hits.js';
import type { Decision } from './planner.js';

function postingsFor({ probes, candidates }: SearchRequest, store: Store): Postings {
  if (probes === undefined && candidates === undefined)
    return (store.postingLists as PostingLists).native;
  throw invalid(
    `${probes === undefined ? 'candidates' : 'probes'} does not go with a sparse collection, which is always searched exactly. Leave it out.`,
  );
}

/** Searches on this thread, unless that would mean waiting or may take longer than `milliseconds`. */
export function searchSparseNow(
  { store, selections }: Executor,
  request: SearchRequest,
  { indices, values }: SparseRows,
  milliseconds: number,
): Hit[] | undefined {
  const [postings, selected] = [postingsFor(request, store), selections.peek(request.filter)];
  const most = Math.floor((milliseconds * 1e6) / POSTING_COST);
  const found =
    selected && postings.searchNow(store.table, selected.rows, indices, values, request.k, most);
  return found ? new HitReader(found.numbers, found.text).next(request.k) : undefined;
}

export async function searchSparse(
  { store, selections }: Executor,
  request: SearchRequest,
  queries: SparseRows,
): Promise<Outcome<Decision>> {
  const [postings, started] = [postingsFor(request, store), performance.now()];
  return selections.using(request.filter, async ({ rows, count }) => {
    const filterMilliseconds = performance.now() - started;
    const { live, slots } = store.counts;
    const found = await withControl(request.signal, (control) =>
      postings.search(store.table, rows, queries, request.k, control),
    );
    const [collector, { work }] = [new HitCollector(request), found];
    await collector.add([found]);
    const planned: Decision = {
      plan: { kind: 'exact', source: 'memory' },
      reason: "The vectors are sparse, so the posting lists of the query's coordinates are summed.",
      estimates: {
        matchingRows: count,
        selectivity: live === 0 ? 1 : Math.min(1, count / live),
        lists: work.lists,
        rows: work.rows,
        candidates: 0,
        recall: 1,
        milliseconds: (work.rows * POSTING_COST + slots * SPARSE_ROW_COST) / 1e6,
      },
    };
    return { planned, hits: collector.hits, slots: collector.slots, work, filterMilliseconds };
  });
}
