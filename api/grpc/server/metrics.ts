// What Prometheus is told.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import {
  collectDefaultMetrics,
  Counter,
  exponentialBuckets,
  Gauge,
  Histogram,
  Registry,
} from 'prom-client';
import type { ObservedRecall } from '../../../engine/types.js';
import type { Admission } from './admission.js';

const CLUSTER_GAUGES = {
  replicas: 'The replicas of shards that this node holds.',
  replicas_catching_up: 'Those that have yet to reach the end of their logs.',
  unapplied_messages: 'Messages in their logs that they have yet to apply.',
};

export type ClusterGauge = keyof typeof CLUSTER_GAUGES;

const RECALL_GAUGES: Record<keyof ObservedRecall, [name: string, help: string]> = {
  recall: ['observed_recall', 'The recall of a sample of live queries, against exact search.'],
  asked: ['asked_recall', 'The mean of the recalls that those queries asked for.'],
  queries: ['checked_queries', 'The size of that sample.'],
};

export class Metrics {
  readonly #registry = new Registry();
  readonly calls: Counter<'method' | 'status'>;
  readonly seconds: Histogram<'method'>;
  readonly coalesced: Histogram;

  constructor({ held, largeAnswers }: Admission) {
    this.calls = new Counter({
      ...this.#about('calls_total', 'Calls that have ended.'),
      labelNames: ['method', 'status'],
    });
    this.seconds = new Histogram({
      ...this.#about('call_seconds', 'How long calls took.'),
      labelNames: ['method'],
      buckets: exponentialBuckets(1e-4, 3, 13),
    });
    this.coalesced = new Histogram({
      ...this.#about('coalesced_searches', 'Single searches in each batch.'),
      buckets: exponentialBuckets(1, 2, 10),
    });
    this.#gauge('held_calls', 'The calls in progress.', () => held.calls);
    this.#gauge('held_bytes', 'The bytes in progress.', () => held.bytes + largeAnswers.granted);
    this.#gauge('waiting_answers', 'Answers that wait for room.', () => largeAnswers.waiting);
  }

  #about(name: string, help: string): { name: string; help: string; registers: Registry[] } {
    return { name: `nearlist_${name}`, help, registers: [this.#registry] };
  }

  #gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      ...this.#about(name, help),
      collect: () => gauge.set(read()),
    });
  }

  watchCluster(read: () => Record<ClusterGauge, number>): void {
    for (const [name, help] of Object.entries(CLUSTER_GAUGES))
      this.#gauge(name, help, () => read()[name as ClusterGauge]);
  }

  watchRecall(read: () => Map<string, ObservedRecall>): void {
    for (const [part, [name, help]] of Object.entries(RECALL_GAUGES)) {
      const gauge: Gauge<'collection'> = new Gauge({
        ...this.#about(name, help),
        labelNames: ['collection'],
        collect: () => {
          gauge.reset();
          for (const [collection, observed] of read())
            gauge.set({ collection }, observed[part as keyof ObservedRecall]);
        },
      });
    }
  }

  async listen(host: string, port: number): Promise<Server> {
    collectDefaultMetrics({ register: this.#registry });
    const server = createServer((request, response) => {
      if (request.url?.split('?')[0] !== '/metrics') return void response.writeHead(404).end();
      this.#registry.metrics().then(
        (text) => response.writeHead(200, { 'content-type': this.#registry.contentType }).end(text),
        () => response.writeHead(500).end(),
      );
    });
    server.maxConnections = 64;
    await once(server.listen(port, host), 'listening');
    return server;
  }
}
