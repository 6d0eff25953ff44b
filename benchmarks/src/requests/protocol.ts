// The calls of a request worker, beside `describe`, `build` and `collect`.
import type { Runner } from '../engines/runner.js';
import type { Timing } from '../workers/protocol.js';
import type { RequestName, SearchSettings, Step } from './catalogue.js';

export interface FindRequest {
  step: Step;
  settings: SearchSettings;
  /** The calls from the first up to this one. */
  count: number;
}

export interface RoundRequest {
  name: RequestName;
  settings: SearchSettings;
  /** The round ends with the first whole cycle that reaches either limit. */
  seconds: number;
  calls: number;
}

export interface Round {
  /** Calls a second, where each query of a batch counts as one. */
  rate: number;
  /** Seconds for each call. */
  latencies: number[];
}

export interface RequestCalls {
  /** Opens the one database that the other calls use, and times that up to the first hit. */
  open: [request: { folder: string; settings: SearchSettings }, reply: Timing];
  /** Makes the rows that writes need, which a worker that only reads does not hold. */
  prepareWrites: [request: object, reply: object];
  find: [request: FindRequest, reply: Timing & { found: number[][]; written: number }];
  round: [request: RoundRequest, reply: Round];
  mapped: [request: object, reply: { bytes: number }];
}

export function ask<Name extends keyof RequestCalls>(
  { worker }: Pick<Runner, 'worker'>,
  call: Name,
  request: RequestCalls[Name][0],
): Promise<RequestCalls[Name][1]> {
  return worker.ask(call, request);
}
