import { invalid } from '../../../../engine/errors.js';
import { LIMITS } from '../../../../engine/limits.js';
import { joinFloats } from '../../../../engine/portable.js';
import {
  AttentionMemory,
  type AttentionMethod,
  type AttentionResult,
  type AttentionStep,
  type AttentionStream,
  type AttentionVectors,
} from '../../../memory.js';
import { sparseFromWire, vectorsToWire } from '../../columns.js';
import type * as Wire from '../../generated/nearlist/v1/attention.js';
import type { Wire as Core } from '../../service.js';
import type { Context, HandlersOf } from '../handler.js';
import { matrixFromWire, optionalFloats, unlessEmpty } from './memories.js';

const ANSWER_BYTES = 512;
const NO_STEP: Wire.AttentionStep = { queries: undefined, routing: undefined, upTo: [], gate: [] };

const opened = ({ memory }: { memory: string }, { database }: Context) =>
  AttentionMemory.open(database, memory);

/** Keys or queries, and their number. */
function keysFromWire(
  vectors: Core.Vectors | undefined,
  { name, keyDimension }: AttentionMemory,
): [AttentionVectors, number] {
  const dense = matrixFromWire(vectors && { ...vectors, sparse: undefined }, name, keyDimension);
  if (!vectors?.sparse) return [dense, dense.length / keyDimension];
  if (dense.length > 0) throw invalid('vectors must be either dense or sparse, not both.');
  const rows = sparseFromWire(vectors.sparse);
  return [Array.from(rows.counts, (_, at) => rows.at(at)), rows.length];
}

function methodFromWire(method: Wire.AttentionMethod | undefined): AttentionMethod {
  const { window, select, skip, skipFactor, tail, includeRows } = method ?? {};
  if (skip !== undefined && skipFactor !== undefined)
    throw invalid('give skip or skip_factor, not both.');
  const given = Object.entries(select ?? {}).filter(([, value]) => value !== undefined);
  return {
    ...window,
    select: select && Object.fromEntries(given),
    skip: skipFactor === undefined ? skip : { factor: skipFactor },
    tail,
    include: includeRows ? ['rows'] : [],
  } as AttentionMethod;
}

function stepFromWire(step: Wire.AttentionStep, signal: AbortSignal): AttentionStep {
  const { routing, upTo, gate, gateLogSumExp } = step;
  if (gate.length > 0 && gateLogSumExp !== undefined)
    throw invalid('give gate or gate_log_sum_exp, not both.');
  return {
    routing: optionalFloats(routing),
    upTo: upTo.length === 1 ? upTo[0] : unlessEmpty(upTo),
    gate: gateLogSumExp === undefined ? unlessEmpty(gate) : { logSumExp: gateLogSumExp },
    signal,
  };
}

async function answerBytes(
  memory: AttentionMemory,
  answers: number,
  method: Wire.AttentionMethod | undefined,
): Promise<number> {
  const rows = method?.includeRows ? 8 * answers * (await memory.count()) : 0;
  return answers * (ANSWER_BYTES + 16 * memory.valueDimension) + Math.min(rows, LIMITS.batchBytes);
}

function answersToWire(results: AttentionResult[], width: number): Wire.AttentionAnswers {
  const exacts = results.flatMap(({ exact }) => exact ?? []);
  const outputsOf = (all: { output: Float32Array }[]): Core.Vectors =>
    vectorsToWire(joinFloats(all.map(({ output }) => output)), width);
  return {
    outputs: outputsOf(results),
    logSumExps: results.map(({ logSumExp }) => logSumExp),
    missedMassBounds: results.map(({ missedMassBound }) => missedMassBound),
    escalated: results.flatMap(({ escalated }) => escalated ?? []),
    exactOutputs: exacts.length > 0 ? outputsOf(exacts) : undefined,
    exactLogSumExps: exacts.map(({ logSumExp }) => logSumExp),
    rowCounts: results.flatMap(({ rows }) => rows?.length ?? []),
    rows: results.flatMap(({ rows = [] }) => [...rows]),
  };
}

export const attentionCalls: HandlersOf<Wire.AttentionServiceDefinition> = {
  createAttentionMemory: ({ name, sparse, keepTop, ...options }, { database }) =>
    AttentionMemory.create(database, name, {
      ...options,
      sparse: keepTop === undefined ? sparse : { keepTop },
    }).then(() => ({})),

  async appendSequence(request, context) {
    const memory = await opened(request, context);
    return memory.append(
      keysFromWire(request.keys, memory)[0],
      matrixFromWire(request.values, memory.name, memory.valueDimension),
      { routing: optionalFloats(request.routing) },
    );
  },

  truncateSequence: async (request, context) =>
    (await opened(request, context)).truncate(request.rows as number).then(() => ({})),

  async getSequence(request, context) {
    const memory = await opened(request, context);
    const widths = Math.min(memory.keyDimension, LIMITS.dimension) + memory.valueDimension;
    context.ticket.hold(4 * widths * request.positions.length);
    const { keys, values } = await memory.get(request.positions);
    return {
      keys: vectorsToWire(keys, memory.keyDimension),
      values: vectorsToWire(values, memory.valueDimension),
    };
  },

  async optimizeSequence({ memory: name, window, sampleQueries, routing, ...options }, context) {
    const memory = await opened({ memory: name }, context);
    await memory.optimize({
      ...options,
      ...window,
      sampleQueries: sampleQueries && matrixFromWire(sampleQueries, name, memory.keyDimension),
      routing: optionalFloats(routing),
      signal: context.ticket.signal,
    });
    return {};
  },

  async attend({ method, step = NO_STEP, ...request }, context) {
    const memory = await opened(request, context);
    const [queries, count] = keysFromWire(step.queries, memory);
    context.ticket.hold(await answerBytes(memory, count, method));
    const results = await memory.attend(queries, {
      ...methodFromWire(method),
      ...stepFromWire(step, context.ticket.signal),
    });
    return { results: answersToWire(results, memory.valueDimension) };
  },

  async *attendStream(requests, context) {
    let begun: [AttentionMemory, AttentionStream, Wire.AttendStreamRequest] | undefined;
    let [releaseRetained, widest] = [(): void => undefined, 0];
    for await (const [request, release] of requests) {
      if (!begun) {
        const [memory, { method, steps }] = [await opened(request, context), request];
        begun = [memory, memory.stream({ ...methodFromWire(method), window: steps }), request];
      }
      const [[memory, stream, { method, steps = 2 }], { step = NO_STEP }] = [begun, request];
      const [queries, count] = keysFromWire(step.queries, memory);
      widest = Math.max(widest, count);
      releaseRetained();
      releaseRetained = context.ticket.hold(await answerBytes(memory, steps * widest, method));
      const { results, revisions } = await stream.attend(
        queries,
        stepFromWire(step, context.ticket.signal),
      );
      release();
      yield {
        results: answersToWire(results, memory.valueDimension),
        revisions: answersToWire(revisions, memory.valueDimension),
        revisedSteps: revisions.map(({ step }) => step),
        revisedQueries: revisions.map(({ query }) => query),
      };
    }
  },

  async calibrateSkip(request, context) {
    const memory = await opened(request, context);
    return memory.calibrateSkip(keysFromWire(request.queries, memory)[0], {
      ...request.window,
      share: request.share,
      signal: context.ticket.signal,
    });
  },
};
