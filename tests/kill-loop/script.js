// The writes of the kill loop, each a function of its number, and what they should leave.
import { Random, times } from '../fixtures/random.js';

const shape = { dimension: 6, metric: 'l2' };
export const COLLECTIONS = {
  plain: shape,
  windowed: { ...shape, window: { rows: 1500 }, index: { online: true } },
  codes: { ...shape, storeVectors: false },
  sparse: { dimension: 60, sparse: true },
};
const NAMES = Object.keys(COLLECTIONS);
const IDS = 2500;

function formed(name, values) {
  return name === 'sparse' ? { indices: Array.from(values, (_, at) => 10 * at), values } : values;
}

/** The rows drift, so that lists swell and are split. */
export function stepOf(step) {
  const random = new Random(step + 1);
  const name = NAMES[step % NAMES.length];
  if (random.below(6) === 0) return { name, ids: times(100, () => random.below(IDS)) };
  const centre = new Random(Math.floor(step / 12) + 1).vector(shape.dimension);
  const rows = times(random.pick([1, 60, 400]), () => ({
    id: random.below(IDS),
    vector: formed(
      name,
      centre.map((value) => 2 * value + random.normal()),
    ),
    metadata: { step },
  }));
  return { name, rows };
}

/** A collection that keeps only codes does not give its vectors back. */
export const spellRow = (name, { id, vector, metadata }) =>
  `${id} ${metadata.step} ${name === 'codes' ? '' : (name === 'sparse' ? vector.values : vector).join()}`;

export class Expected {
  steps = 0;
  /** Oldest write first. */
  #rows = Object.fromEntries(NAMES.map((name) => [name, new Map()]));

  advanceTo(end) {
    for (; this.steps < end; this.steps++) {
      const { name, ids = [], rows = [] } = stepOf(this.steps);
      const held = this.#rows[name];
      for (const id of ids) held.delete(id);
      for (const row of rows) {
        held.delete(row.id);
        held.set(row.id, spellRow(name, row));
      }
      const most = COLLECTIONS[name].window?.rows ?? Infinity;
      for (const id of held.keys()) if (held.size > most) held.delete(id);
    }
  }

  get text() {
    return NAMES.map((name) => [...this.#rows[name].values()].join('\n')).join('\n\n');
  }
}
