import type { Runner } from '../engines/runner.js';
import { quantile } from '../statistics.js';
import { type RequestName, stepsOf } from './catalogue.js';
import { ask, type Round, type RoundRequest } from './protocol.js';
import type { Side } from './side.js';

type Limits = Pick<RoundRequest, 'seconds' | 'calls'>;

export interface Pace {
  warmUp: Limits;
  round: Limits;
  rounds: number;
}

/** A side whose database is open in a worker. */
export interface OpenSide extends Side {
  runner: Runner;
}

export interface RequestSpeed {
  /** Calls a second: the median of `rounds`. */
  rate: number;
  rounds: number[];
  /** In seconds, over the `calls` of all the rounds. */
  p99: number;
  calls: number;
}

export interface Timed {
  side: OpenSide;
  name: RequestName;
  speed: RequestSpeed;
}

interface Lane {
  side: OpenSide;
  name: RequestName;
  rounds: Round[];
}

/** Every round takes each request on each side in turn, so that noise falls on all of them alike. */
export async function timeRequests(
  sides: OpenSide[],
  names: RequestName[],
  pace: Pace,
): Promise<Timed[]> {
  const lanes = names.flatMap((name) =>
    sides.filter((side) => serves(side, name)).map((side): Lane => ({ side, name, rounds: [] })),
  );
  for (const lane of lanes) await run(lane, pace.warmUp);
  for (let round = 0; round < pace.rounds; round++) {
    for (const lane of round % 2 === 0 ? lanes : lanes.toReversed()) {
      lane.rounds.push(await run(lane, pace.round));
    }
  }
  return lanes.map(({ side, name, rounds }) => ({ side, name, speed: summarize(rounds) }));
}

function serves({ engine }: Side, name: RequestName): boolean {
  return engine.batches || stepsOf(name).every(({ action }) => action !== 'batch');
}

function run({ side, name }: Lane, limits: Limits): Promise<Round> {
  return ask(side.runner, 'round', { name, settings: side.settings, ...limits });
}

function summarize(rounds: Round[]): RequestSpeed {
  const rates = rounds.map(({ rate }) => rate);
  const latencies = rounds.flatMap((round) => round.latencies);
  return {
    rate: quantile(rates, 0.5),
    rounds: rates,
    p99: quantile(latencies, 0.99),
    calls: latencies.length,
  };
}
