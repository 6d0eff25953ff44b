// The forms of the records that lie beside an index: its spare copy, and the sample queries.
import { among, isBytes, listOf, mapOf, orNull, type Shape } from '../../storage/shapes.js';
import { LEARNING_METHODS } from '../input/optimize-request.js';
import { SUMMARY } from './index-summary.js';

export const SPARE_INDEX = mapOf({
  summary: SUMMARY,
  model: isBytes,
  calibration: isBytes,
  learned: isBytes,
  online: isBytes,
});

export function sampleShape(dimension: number): Shape {
  return mapOf({
    queries: (bytes) =>
      bytes instanceof Uint8Array && bytes.length > 0 && bytes.length % (4 * dimension) === 0,
    positives: orNull(isBytes),
    methods: listOf(among(...LEARNING_METHODS)),
    adopt: among('ifBetter', 'always'),
  });
}
