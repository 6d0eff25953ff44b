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
import type { Admission } from './admission.js';

export class Metrics {
  readonly #registry = new Registry();
  readonly calls: Counter<'method' | 'status'>;
  readonly seconds: Histogram<'method'>;
  readonly coalesced: Histogram;

  constructor({ held }: Admission) {
    const about = (name: string, help: string) => ({
      name: `nearlist_${name}`,
      help,
      registers: [this.#registry],
    });
    this.calls = new Counter({
      ...about('calls_total', 'Calls that have ended.'),
      labelNames: ['method', 'status'],
    });
    this.seconds = new Histogram({
      ...about('call_seconds', 'How long calls took.'),
      labelNames: ['method'],
      buckets: exponentialBuckets(1e-4, 3, 13),
    });
    this.coalesced = new Histogram({
      ...about('coalesced_searches', 'Single searches in each batch.'),
      buckets: exponentialBuckets(1, 2, 10),
    });
    for (const part of ['calls', 'bytes'] as const) {
      const gauge: Gauge = new Gauge({
        ...about(`held_${part}`, `The ${part} in progress.`),
        collect: () => gauge.set(held[part]),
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
