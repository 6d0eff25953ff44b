import { EmbeddingTable, type EmbeddingTableOptions, type LinkOptions } from '../../../memory.js';
import { floatsFromWire, idsFromWire, idsToWire, vectorsToWire } from '../../columns.js';
import type { EmbeddingTableServiceDefinition } from '../../generated/nearlist/v1/tables.js';
import type { Context, HandlersOf } from '../handler.js';
import { matrixFromWire, oneOrEach, optionalFloats, unlessEmpty } from './memories.js';

const LINK_BYTES = 128;

const opened = ({ memory }: { memory: string }, { database }: Context): Promise<EmbeddingTable> =>
  EmbeddingTable.open(database, memory);

const widthOf = ({ subRows, dimension }: EmbeddingTable): number => subRows * dimension;

/** A few bytes of ids can name many of rows. */
function holdRows(table: EmbeddingTable, count: number, { ticket }: Context): void {
  ticket.hold(4 * count * widthOf(table));
}

export const tableCalls: HandlersOf<EmbeddingTableServiceDefinition> = {
  async createTable({ name, sample, ...options }, { database }) {
    await EmbeddingTable.create(database, name, {
      ...(options as EmbeddingTableOptions),
      sample: optionalFloats(sample),
    });
    return {};
  },

  async putTableRows(request, context) {
    const table = await opened(request, context);
    const rows = matrixFromWire(request.rows, table.name, widthOf(table));
    return table.put(idsFromWire(request.ids), rows);
  },

  async copyTableRows(request, context) {
    const [table, sources] = [await opened(request, context), idsFromWire(request.sources)];
    holdRows(table, sources.length, context);
    return table.copy(sources, idsFromWire(request.targets));
  },

  removeTableRows: async (request, context) => ({
    count: await (await opened(request, context)).remove(idsFromWire(request.ids)),
  }),

  async gatherRows(request, context) {
    const [table, ids] = [await opened(request, context), idsFromWire(request.ids)];
    holdRows(table, ids.length, context);
    const rows = await table.gather(ids, {
      subRows: unlessEmpty(request.subRows),
      weights: optionalFloats(request.weights),
      logits: optionalFloats(request.logits),
      k: request.k,
      normalize: request.normalize,
      scale: oneOrEach(request.scale),
      bias: oneOrEach(request.bias),
    });
    const isMixed = request.weights ?? request.logits;
    return { rows: vectorsToWire(rows, isMixed ? table.dimension : widthOf(table)) };
  },

  async prefetchRows(request, context) {
    const [table, ids] = [await opened(request, context), idsFromWire(request.ids)];
    holdRows(table, ids.length, context);
    await table.prefetch(ids);
    return {};
  },

  async predictLinks({ memory, entities, relations, exclude, ...options }, context) {
    const [table, ids] = [await opened({ memory }, context), idsFromWire(entities)];
    holdRows(table, ids.length, context);
    context.ticket.hold(ids.length * Math.min(options.k ?? 10, await table.count()) * LINK_BYTES);
    const results = await table.predictLinks(ids, floatsFromWire(relations), {
      ...(options as LinkOptions),
      exclude: unlessEmpty(exclude)?.map(idsFromWire),
      signal: context.ticket.signal,
    });
    const links = results.flat();
    return {
      counts: results.map(({ length }) => length),
      ids: idsToWire(links.map(({ id }) => id)),
      scores: links.map(({ score }) => score),
    };
  },
};
