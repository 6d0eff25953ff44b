// The writes of the kill loop, and what they should leave. Each lane makes one write at a time to
// collections of its own, as a function of the write's number. The lanes run side by side.
import { Random, times } from '../fixtures/random.js';

const shape = { dimension: 6, metric: 'l2' };
const KINDS = {
  plain: shape,
  windowed: { ...shape, window: { rows: 1500 }, index: { online: true } },
  codes: { ...shape, storeVectors: false },
  sparse: { dimension: 60, sparse: true },
};
const TENANTS = 8;

function formed(name, values) {
  return name === 'sparse' ? { indices: Array.from(values, (_, at) => 10 * at), values } : values;
}

/** The rows drift, so that lists swell and are split. Every fourth place is far from all lists. */
function driftingRows(name, step, random, ids) {
  const place = Math.floor(step / 12);
  const centre = new Random(place + 1).vector(shape.dimension);
  const reach = place % 4 === 3 ? 40 : 2;
  return ids.map((id) => ({
    id,
    vector: formed(
      name,
      centre.map((value) => reach * value + random.normal()),
    ),
    metadata: { step },
  }));
}

function mixedLane(collections, seed, { idCount, sizes }) {
  const names = Object.keys(collections);
  function stepOf(step) {
    const random = new Random(seed + step);
    const name = names[step % names.length];
    const drawIds = (count) => times(count, () => random.below(idCount));
    if (random.below(6) === 0) return { name, ids: drawIds(idCount / 25) };
    return { name, rows: driftingRows(name, step, random, drawIds(random.pick(sizes))) };
  }
  return { collections, stepOf };
}

/** Its rows are large and are overwritten at full speed, so that compaction falls behind. */
const churnLane = {
  collections: { churned: shape },
  stepOf(step) {
    const ids = times(150, (at) => (150 * step + at) % 450);
    const rows = driftingRows('churned', step, new Random(step + 1), ids);
    for (const { metadata } of rows) metadata.padding = 'x'.repeat(3000);
    return { name: 'churned', rows };
  },
};

/** Its collection is created, filled, and dropped while its index is being trained. */
const dropLane = {
  collections: {},
  stepOf(step) {
    const name = 'dropped';
    const ids = times(1100, (id) => id);
    if (step % 3 === 0) return { name, settings: shape };
    if (step % 3 === 1) return { name, rows: driftingRows(name, step, new Random(step), ids) };
    return { name, drops: true };
  },
};

const DOCUMENTS = { ...shape, text: { fields: ['step'] } };

/** A document is chunked again, and has a field changed. A new collection then takes the old one's place. */
const documentLane = {
  collections: { documents: DOCUMENTS },
  stepOf(step) {
    const random = new Random(step + 1);
    const document = random.below(4);
    const ids = times(100, (at) => 100 * document + at);
    const rowsFor = (name) => driftingRows(name, step, random, ids.slice(random.below(100)));
    if (step % 8 === 5) return { name: 'renewed', settings: DOCUMENTS };
    if (step % 8 === 6) return { name: 'renewed', rows: rowsFor('renewed') };
    if (step % 8 === 7) return { name: 'renewed', newName: 'documents' };
    if (step % 2 === 1) return { name: 'documents', patched: ids, set: { step } };
    return { name: 'documents', ids, rows: rowsFor('documents') };
  },
};

const tenantLanes = times(TENANTS, (at) => [
  `tenant-${at}`,
  mixedLane({ [`tenant-${at}`]: shape }, 1e6 * (at + 1), { idCount: 100, sizes: [1, 1, 20] }),
]);

/** The `collections` of a lane are there from the start. */
export const LANES = {
  main: mixedLane(KINDS, 1, { idCount: 2500, sizes: [1, 60, 400] }),
  churn: churnLane,
  drop: dropLane,
  document: documentLane,
  ...Object.fromEntries(tenantLanes),
};

/** A collection that keeps only codes does not give its vectors back. */
export const spellRow = (name, { id, vector, metadata }) =>
  `${id} ${metadata.step} ${name === 'codes' ? '' : (name === 'sparse' ? vector.values : vector).join()}`;

/** What one lane has written. */
export class Expected {
  steps = 0;
  /** By collection, oldest write first. */
  #rows = new Map();

  constructor(lane) {
    this.lane = lane;
    for (const name of Object.keys(lane.collections)) this.#rows.set(name, new Map());
  }

  advanceTo(end) {
    for (; this.steps < end; this.steps++) {
      const step = this.lane.stepOf(this.steps);
      const { name, settings, drops, newName, patched = [], set, ids = [], rows = [] } = step;
      const held = this.#rows.get(name) ?? new Map();
      if (settings) this.#rows.set(name, held);
      // Absent, which is not the same as empty.
      if (drops || newName) this.#rows.set(name, undefined);
      if (newName) this.#rows.set(newName, held);
      for (const [id, spelled] of [...held].filter(([id]) => patched.includes(id))) {
        held.delete(id);
        held.set(id, spelled.replace(/ \d+ /, ` ${set.step} `));
      }
      for (const id of ids) held.delete(id);
      for (const row of rows) {
        held.delete(row.id);
        held.set(row.id, spellRow(name, row));
      }
      const most = this.lane.collections[name]?.window?.rows ?? Infinity;
      for (const id of held.keys()) if (held.size > most) held.delete(id);
    }
  }

  /** `contents` has the spelled rows of each collection that exists. */
  matches(contents) {
    const names = new Set([
      ...this.#rows.keys(),
      this.lane.stepOf(0).name,
      this.lane.stepOf(this.steps).name,
    ]);
    return [...names].every((name) => {
      const held = this.#rows.get(name);
      return contents.get(name) === (held && [...held.values()].join('\n'));
    });
  }
}
