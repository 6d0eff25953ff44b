import { SlotMemory, type SlotMemoryOptions } from '../../../memory.js';
import { vectorsToWire } from '../../columns.js';
import type { SlotMemoryServiceDefinition } from '../../generated/nearlist/v1/slots.js';
import type { Context, HandlersOf } from '../handler.js';
import { matrixFromWire, oneOrEach, optionalFloats } from './memories.js';

const opened = ({ memory }: { memory: string }, { database }: Context): Promise<SlotMemory> =>
  SlotMemory.open(database, memory);

export const slotCalls: HandlersOf<SlotMemoryServiceDefinition> = {
  async createSlotMemory({ name, weights, sampleKeys, initialValues, ...options }, { database }) {
    await SlotMemory.create(database, name, {
      ...(options as SlotMemoryOptions),
      weights: optionalFloats(weights),
      sampleKeys: optionalFloats(sampleKeys),
      initialValues: optionalFloats(initialValues),
    });
    return {};
  },

  async writeSlots(request, context) {
    const memory = await opened(request, context);
    return memory.write(
      matrixFromWire(request.keys, memory.name, memory.keyDimension),
      matrixFromWire(request.values, memory.name, memory.valueDimension),
      {
        id: request.id,
        beta: oneOrEach(request.beta),
        decay: oneOrEach(request.decay),
        logDecay: oneOrEach(request.logDecay),
        logits: optionalFloats(request.logits),
      },
    );
  },

  async readSlots(request, context) {
    const [memory, { k, scale, maskEmpty }] = [await opened(request, context), request];
    const queries = matrixFromWire(request.queries, memory.name, memory.keyDimension);
    context.ticket.hold((queries.byteLength / memory.keyDimension) * memory.valueDimension);
    const values = await memory.read(queries, { k, scale, maskEmpty });
    return { values: vectorsToWire(values, memory.valueDimension) };
  },

  async getSlotState(request, context) {
    const memory = await opened(request, context);
    context.ticket.hold((await memory.stats()).memoryBytes);
    const { keys, values, weights } = await memory.state();
    return {
      keys: vectorsToWire(keys, memory.keyDimension),
      values: vectorsToWire(values, memory.valueDimension),
      weights: { ...vectorsToWire(weights, 0), dimension: undefined },
    };
  },
};
