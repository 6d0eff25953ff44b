// What a catalogue takes from the recogniser's model, or fits in its place.
import { kernels, type PhraseDesign } from '../../../rust-kernels/index.js';
import { bytesOf, type Content, floatsOf } from '../../../storage/memory-records.js';
import { among, listOf, mapOf, type TypeOf, wholeNumber } from '../../../storage/shapes.js';
import { invalid, mustBe, overLimit } from '../../errors.js';
import { type Fields, fields, integer, oneOf, optionalInteger } from '../../input/values.js';
import type { Shape } from '../../input/vectors.js';
import { LIMITS } from '../../limits.js';
import type { Home } from '../home.js';
import type { Site } from '../kind.js';
import { optionalSized, readValues, readWholeNumbers } from '../matrices.js';

/** `frames` is query × keyᵀ, which takes a frame to where the embeddings are. */
export const PIECES = ['quantizer', 'backOff', 'frames', 'value'] as const;
export const PAGE_SLOTS = 128;

export type BiasingState = TypeOf<typeof BIASING_STATE>;
export const BIASING_STATE = mapOf({
  /** Those that are stored. */
  pieces: listOf(among(...PIECES)),
  pages: wholeNumber(0, Math.ceil(LIMITS.phrases / PAGE_SLOTS)),
  phrases: wholeNumber(0, LIMITS.phrases),
});

export type BiasingHome = Home<PhraseDesign, BiasingState>;

export interface Model {
  quantizer?: Buffer;
  backOff?: Float32Array;
  frames?: Float32Array;
  value?: Float32Array;
}

export const MODEL = 'm';
export const MOST_CODES = 512;

export function readDesign(given: Fields): PhraseDesign {
  const levels = [...readWholeNumbers(given.levels ?? [8, 5, 5, 5], 'levels', 16)];
  const groups = optionalInteger(given.groups, 'groups', 1, MOST_CODES) ?? 16;
  if (levels.length === 0 || levels.some((level) => level < 2))
    throw mustBe('levels', 'numbers from 2 to 16, such as [8, 5, 5, 5]', given.levels);
  if (groups * levels.length > MOST_CODES)
    throw overLimit(
      `${groups} groups of ${levels.length} levels are more than ${MOST_CODES} codes. Use fewer.`,
    );
  return {
    dimension: integer(given.dimension, 'dimension', 1, LIMITS.fittedDimension),
    quantizer: oneOf(given.quantizer ?? 'fsq', 'quantizer', ['fsq', 'pq']),
    groups,
    levels,
  };
}

function readProjections(given: unknown, design: PhraseDesign): Buffer {
  const { dimension, groups, levels, quantizer } = design;
  if (quantizer !== 'fsq' || dimension % groups !== 0)
    throw invalid(
      `projections need the quantizer "fsq", and groups (${groups}) that divide the dimension (${dimension}).`,
    );
  const known = ['inputWeights', 'inputBiases', 'outputWeights', 'outputBiases'];
  const parts = fields(given, known, 'projections');
  const part = (name: string, size: number): Float32Array => {
    const values = readValues(parts[name], `projections.${name}`);
    if (values.length === size) return values;
    throw invalid(`projections.${name} has ${values.length} values, and must have ${size}.`);
  };
  return kernels().loadPhraseQuantizer(
    design,
    part('inputWeights', levels.length * dimension),
    part('inputBiases', levels.length * groups),
    part('outputWeights', levels.length * dimension),
    part('outputBiases', dimension),
  );
}

/** Checks and copies at once, and gives a function that does the rest. */
export function readModel(
  given: Fields,
  design: PhraseDesign,
  shape: Shape,
): (site: Site) => Promise<Model> {
  const { dimension } = design;
  const attention = fields(given.attention, ['query', 'key', 'value'], 'attention');
  const [query, key, value] = ['query', 'key', 'value'].map((name) =>
    optionalSized(attention[name], dimension, shape, `attention.${name}`),
  );
  const quantizer =
    given.projections === undefined ? undefined : readProjections(given.projections, design);
  const backOff = optionalSized(given.backOff, 1, shape, 'backOff');
  const identity = (): Float32Array =>
    new Float32Array(dimension ** 2).map((_, at) => Number(at % (dimension + 1) === 0));
  return async ({ resources: { workers } }) => {
    const frames = key
      ? await kernels().multiplyMatrices(workers, query ?? identity(), key, dimension, true)
      : query;
    return { quantizer, backOff, frames, value };
  };
}

export function storedModel(model: Model): { pieces: BiasingState['pieces']; contents: Content[] } {
  const pieces = PIECES.filter((piece) => model[piece]);
  const contents = pieces.map((piece): Content => [MODEL, piece, bytesOf(model[piece] as Buffer)]);
  return { pieces, contents };
}

export async function loadModel(
  { records, settings: { dimension } }: BiasingHome,
  pieces = records.state.pieces,
): Promise<Model> {
  const stored = await records.require(MODEL, pieces, 'a piece of the model');
  const model: Model = {};
  pieces.forEach((piece, at) => {
    const size = piece === 'backOff' ? dimension : dimension ** 2;
    if (piece === 'quantizer') model.quantizer = stored[at];
    else model[piece] = floatsOf([stored[at]], size, 'a piece of the model');
  });
  return model;
}
