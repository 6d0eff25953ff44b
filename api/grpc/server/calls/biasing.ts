import { LIMITS } from '../../../../engine/limits.js';
import {
  BiasingCatalogue,
  type BiasingStream,
  type ShortlistEntry,
  type ShortlistOptions,
} from '../../../memory.js';
import { floatsFromWire, vectorsToWire } from '../../columns.js';
import type * as Wire from '../../generated/nearlist/v1/biasing.js';
import type { Context, HandlersOf } from '../handler.js';
import { matrixFromWire, optionalFloats, unlessEmpty } from './memories.js';

const PHRASE_BYTES = 128;

function phrasesToWire(
  catalogue: BiasingCatalogue,
  shortlist: ShortlistEntry[],
  prompt: Wire.PromptOptions | undefined,
): Wire.Phrases {
  return {
    phrases: shortlist.map(({ phrase }) => phrase),
    scores: shortlist.map(({ score }) => score),
    prompt: prompt ? catalogue.prompt(shortlist, prompt) : '',
  };
}

/** Reads the frames, and gives the most phrases that they can pick. */
async function framesOf(
  catalogue: BiasingCatalogue,
  { frames, k = 5 }: Pick<Wire.ShortlistRequest, 'frames' | 'k'>,
): Promise<[Float32Array, number]> {
  const values = matrixFromWire(frames, catalogue.name, catalogue.dimension);
  return [
    values,
    (values.length / catalogue.dimension) *
      Math.min(k, LIMITS.phrasesPerFrame, await catalogue.count()),
  ];
}

const pickingOf = ({ k, candidates }: ShortlistOptions): ShortlistOptions => ({ k, candidates });

const opened = ({ memory }: { memory: string }, { database }: Context) =>
  BiasingCatalogue.open(database, memory);

export const biasingCalls: HandlersOf<Wire.BiasingServiceDefinition> = {
  async createCatalogue(
    { name, dimension, levels, projections, attention, backOff, ...options },
    { database },
  ) {
    await BiasingCatalogue.create(database, name, {
      ...(options as object),
      dimension: (options.like === undefined ? dimension : dimension || undefined) as number,
      levels: unlessEmpty(levels),
      projections: projections && {
        inputWeights: floatsFromWire(projections.inputWeights),
        inputBiases: floatsFromWire(projections.inputBiases),
        outputWeights: floatsFromWire(projections.outputWeights),
        outputBiases: floatsFromWire(projections.outputBiases),
      },
      attention: attention && {
        query: optionalFloats(attention.query),
        key: optionalFloats(attention.key),
        value: optionalFloats(attention.value),
      },
      backOff: optionalFloats(backOff),
    });
    return {};
  },

  async addPhrases(request, context) {
    const catalogue = await opened(request, context);
    return catalogue.add(
      request.phrases,
      matrixFromWire(request.embeddings, catalogue.name, catalogue.dimension),
    );
  },

  removePhrases: async (request, context) => ({
    count: await (await opened(request, context)).remove(request.phrases),
  }),

  async fitCatalogue(request, context) {
    await (
      await opened(request, context)
    ).fit({
      embeddings: optionalFloats(request.embeddings),
      frames: optionalFloats(request.frames),
    });
    return {};
  },

  async shortlist(request, context) {
    const catalogue = await opened(request, context);
    const [frames, picks] = await framesOf(catalogue, request);
    context.ticket.hold(picks * PHRASE_BYTES);
    return {
      shortlist: phrasesToWire(
        catalogue,
        await catalogue.shortlist(frames, pickingOf(request)),
        request.prompt,
      ),
    };
  },

  async *shortlistStream(requests, context) {
    let utterance: { catalogue: BiasingCatalogue; stream: BiasingStream; k?: number } | undefined;
    let releaseUnion = (): void => undefined;
    for await (const [{ chunk = { memory: '' } as Wire.ShortlistRequest }, release] of requests) {
      if (!utterance) {
        const catalogue = await opened(chunk, context);
        utterance = { catalogue, stream: catalogue.stream(pickingOf(chunk)), k: chunk.k };
      }
      const [frames, picks] = await framesOf(utterance.catalogue, { ...chunk, k: utterance.k });
      const releasePicks = context.ticket.hold(picks * PHRASE_BYTES);
      const shortlist = await utterance.stream.push(frames);
      for (const done of [release, releasePicks, releaseUnion]) done();
      releaseUnion = context.ticket.hold(shortlist.length * PHRASE_BYTES);
      yield { shortlist: phrasesToWire(utterance.catalogue, shortlist, chunk.prompt) };
    }
  },

  async attendPhrases(request, context) {
    const catalogue = await opened(request, context);
    const [[frames, picks], { dimension }] = [await framesOf(catalogue, request), catalogue];
    const phrases = Math.min(picks, await catalogue.count());
    context.ticket.hold(
      frames.byteLength +
        phrases * (PHRASE_BYTES + 4 * dimension + (4 * frames.length) / dimension),
    );
    const { output, shortlist, weights } = await catalogue.attend(frames, {
      ...pickingOf(request),
      scale: request.scale,
    });
    return {
      output: vectorsToWire(output, dimension),
      shortlist: phrasesToWire(catalogue, shortlist, request.prompt),
      weights: vectorsToWire(weights, (weights.length * dimension) / Math.max(1, frames.length)),
    };
  },

  collisionRate: async (request, context) => ({
    rate: await (await opened(request, context)).collisionRate(),
  }),

  enumerateNames: async ({ names }) => ({ phrases: BiasingCatalogue.enumerateNames(names) }),
};
