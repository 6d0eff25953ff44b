import { EventEmitter, on } from 'node:events';
import { invalid, type NearlistError } from '../../../../engine/errors.js';
import { joinFloats } from '../../../../engine/portable.js';
import type { Id, OptimizeOptions, UpkeepEvent } from '../../../../engine/types.js';
import { idsFromWire, vectorsFromWire } from '../../columns.js';
import type { Wire } from '../../service.js';
import { overloaded, stopping } from '../admission.js';
import type { CollectionSource, Handlers } from '../handler.js';

/** A client that has this many events to read has stopped reading. */
const MOST_UNREAD = 1000;

export const upkeepCalls: Handlers<'optimize' | 'watchUpkeep', CollectionSource> = {
  async *optimize(requests, { database, ticket }) {
    const parts: Wire.OptimizeRequest[] = [];
    for await (const [request] of requests) parts.push(request);
    const [{ collection: name = '', learn, adopt, retrain, forgetSampleQueries } = {}] =
      parts as Partial<Wire.OptimizeRequest>[];
    const collection = await database.collection(name);
    const samples = parts.flatMap(({ sampleQueries }) =>
      sampleQueries ? [vectorsFromWire(sampleQueries, collection)] : [],
    );
    if (forgetSampleQueries && samples.length > 0)
      throw invalid(
        'forget_sample_queries does not go with sample_queries, which replace the old ones anyway.',
      );
    const kept = forgetSampleQueries ? null : undefined;
    const positives: Id[] | undefined = parts.some((part) => part.positives)
      ? parts.flatMap((part) => idsFromWire(part.positives))
      : undefined;

    // The work never waits for the client, who gets the latest progress of each stage.
    const unsent = new Map<string, Wire.OptimizeResponse_Progress>();
    let [wake, isDone] = [(): void => undefined, false];
    const optimized = collection.optimize({
      ...({ learn: learn?.names, adopt, retrain, positives } as OptimizeOptions),
      sampleQueries: samples.length > 0 ? joinFloats(samples) : kept,
      signal: ticket.signal,
      onProgress: (progress) => (unsent.set(progress.stage, progress), wake()),
    });
    const ended = Promise.allSettled([optimized]).then(() => ((isDone = true), wake()));
    try {
      while (!isDone || unsent.size > 0) {
        if (unsent.size === 0) await new Promise<void>((resolve) => (wake = resolve));
        for (const [stage, progress] of unsent) if (unsent.delete(stage)) yield { progress };
      }
      yield { result: await optimized };
    } finally {
      await ended;
    }
  },

  async *watchUpkeep({ collection: name }, { database, ticket, draining }) {
    const [collection, relay] = [await database.collection(name), new EventEmitter()];
    let unread = 0;
    const listener = (event: UpkeepEvent): void =>
      void (unread++ < MOST_UNREAD && relay.emit('event', event));
    const stop = (): void => void relay.emit('close');
    const events = on(relay, 'event', { signal: ticket.signal, close: ['close'] }) as AsyncIterable<
      [UpkeepEvent]
    >;
    collection.on('upkeep', listener);
    draining.addEventListener('abort', stop);
    try {
      yield { event: '' };
      for await (const [{ error, ...event }] of events) {
        if (unread-- > MOST_UNREAD) throw overloaded('more events than this call has read');
        const { code, message } = (error ?? {}) as NearlistError;
        yield { event: JSON.stringify({ ...event, error: error && { code, message } }) };
      }
      throw stopping();
    } finally {
      collection.off('upkeep', listener);
      draining.removeEventListener('abort', stop);
    }
  },
};
