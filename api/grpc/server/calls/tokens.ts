import { invalid } from '../../../../engine/errors.js';
import { requireSameCount } from '../../../../engine/memory/index.js';
import { type LookupOptions, TokenMemory } from '../../../memory.js';
import { floatsFromWire, vectorsToWire } from '../../columns.js';
import type * as Wire from '../../generated/nearlist/v1/token_memory.js';
import { indexFromWire } from '../../options.js';
import type { Wire as Shared } from '../../service.js';
import type { Context, HandlersOf } from '../handler.js';
import { matrixFromWire, optionalFloats, unlessEmpty } from './memories.js';

const NEIGHBOUR_BYTES = 96;
/** What tuning tries unless it is told, and so the most that a stored default is likely to be. */
const USUAL_K = 64;

function tagsOf({ tokens, tags, runs }: Wire.AddTokensRequest): string[] | string[][] {
  if (runs.length === 0) return tags;
  const total = runs.reduce((sum, { length }) => sum + length, 0);
  if (total !== tokens.length)
    throw invalid(`the runs cover ${total} entries, but there are ${tokens.length} tokens.`);
  return runs.flatMap((run) =>
    run.length > 0 ? Array<string[]>(run.length).fill([...tags, ...run.tags]) : [],
  );
}

/** Opens the memory, reads the queries and holds room for their neighbours. */
async function lookUp(
  request: Pick<Wire.DistributionRequest, 'memory' | 'queries' | 'lookup'>,
  k: number | undefined,
  { database, ticket }: Context,
): Promise<[TokenMemory, Float32Array, LookupOptions]> {
  const memory = await TokenMemory.open(database, request.memory);
  const queries = matrixFromWire(request.queries, memory.name, memory.dimension);
  const each = k !== undefined && k > USUAL_K ? Math.min(k, await memory.count()) : (k ?? USUAL_K);
  ticket.hold((queries.length / memory.dimension) * each * NEIGHBOUR_BYTES);
  return [
    memory,
    queries,
    { ...request.lookup, tags: unlessEmpty(request.lookup?.tags), signal: ticket.signal },
  ];
}

/** The model's values, in as many rows as their stated dimension makes. */
function modelFromWire(vectors: Shared.Vectors | undefined, queries: number): Float32Array {
  const [values, width] = [floatsFromWire(vectors), vectors?.dimension];
  if (width !== undefined && values.length > 0)
    requireSameCount(
      queries,
      'queries',
      values.length / width,
      `rows of ${width} model probabilities`,
    );
  return values;
}

export const tokenCalls: HandlersOf<Wire.TokenMemoryServiceDefinition> = {
  createTokenMemory: ({ name, index, ...options }, { database }) =>
    TokenMemory.create(database, name, { ...options, index: indexFromWire(index) }).then(
      () => ({}),
    ),

  async addTokens(request, { database }) {
    const memory = await TokenMemory.open(database, request.memory);
    return memory.add(matrixFromWire(request.keys, memory.name, memory.dimension), request.tokens, {
      tags: tagsOf(request),
    });
  },

  removeTokens: async ({ memory, tags }, { database }) => ({
    count: await (await TokenMemory.open(database, memory)).remove({ tags }),
  }),

  async distribution(request, context) {
    const [memory, queries, lookup] = await lookUp(request, request.mixing?.k, context);
    const all = await memory.distribution(queries, { ...lookup, ...request.mixing });
    return {
      counts: all.map(({ tokens }) => tokens.length),
      tokens: all.flatMap(({ tokens }) => tokens),
      probabilities: all.flatMap(({ probabilities }) => probabilities),
      lambdas: all.map(({ lambda }) => lambda),
    };
  },

  async interpolate(request, context) {
    const [memory, queries, lookup] = await lookUp(request, request.mixing?.k, context);
    const model = modelFromWire(request.modelProbabilities, queries.length / memory.dimension);
    context.ticket.hold(model.byteLength);
    const mixed = await memory.interpolate(queries, model, {
      ...lookup,
      ...request.mixing,
      log: request.log,
    });
    return {
      probabilities: vectorsToWire(
        mixed,
        (mixed.length * memory.dimension) / Math.max(1, queries.length),
      ),
    };
  },

  async tuneTokens(request, context) {
    const { tokens, log, keep } = request;
    const ks = unlessEmpty(request.ks);
    const [memory, queries, lookup] = await lookUp(
      request,
      ks?.reduce((a, b) => Math.max(a, b)),
      context,
    );
    const { modelPerplexity, perplexity, ...mixing } = await memory.tune(
      queries,
      tokens,
      modelFromWire(request.modelProbabilities, tokens.length),
      { ...lookup, ks, log, keep },
    );
    return { mixing, modelPerplexity, perplexity };
  },

  trainAdapter: async ({ memory, ...options }, { database, ticket }) =>
    (await TokenMemory.open(database, memory)).trainAdapter({ ...options, signal: ticket.signal }),

  removeAdapter: async ({ memory }, { database }) =>
    (await TokenMemory.open(database, memory)).removeAdapter().then(() => ({})),

  async optimizeTokens({ memory, sampleQueries }, { database, ticket }) {
    await (
      await TokenMemory.open(database, memory)
    ).optimize({ sampleQueries: optionalFloats(sampleQueries), signal: ticket.signal });
    return {};
  },
};
