import { setTimeout as sleep } from 'node:timers/promises';
import type { Workload } from './data/workload.js';
import type { Setting } from './engines/engine.js';
import type { Runner } from './engines/runner.js';
import { clamp, quantile } from './statistics.js';
import type { Tuned } from './tuning/tuner.js';

export interface Contender extends Tuned {
  /** Contenders of one name are alternatives, and only the fastest is reported. */
  name: string;
  runner: Runner;
  /** Time it on few queries. */
  brief?: boolean;
}

export interface Speed {
  name: string;
  setting: Setting;
  recall: number;
  /** The median of `rounds`. */
  qps: number;
  rounds: number[];
  queriesPerRound: number;
  /** In seconds, for queries sent one at a time. */
  latency?: { p50: number; p99: number };
}

export interface Race {
  workload: Workload;
  k: number;
  single: boolean;
  rounds: number;
}

/** A round has as many queries as fit in `seconds`, between `least` and all of them. */
const ROUND_SIZES = {
  batch: { seconds: 1, least: 250 },
  single: { seconds: 0.08, least: 60 },
  brief: { seconds: 0.04, least: 4 },
};
/** An alternative that is this far behind after two rounds is timed no further. */
const BEATEN = 0.88;

/** Idle pool threads spin for a while, and would take a core from the next contender. */
const SPIN_DOWN_MS = 15;

interface Lane {
  contender: Contender;
  count: number;
  rounds: number[];
  latencies: number[];
}

/** Times the contenders in turn, round after round, so that noise falls on all of them alike. */
export async function sideBySide(contenders: Contender[], race: Race): Promise<Speed[]> {
  let lanes = contenders.map((contender): Lane => {
    const { seconds, least } =
      ROUND_SIZES[contender.brief ? 'brief' : race.single ? 'single' : 'batch'];
    const count = clamp(Math.round(seconds / contender.cost), least, race.workload.size);
    return { contender, count, rounds: [], latencies: [] };
  });
  for (const { contender, count } of lanes) {
    await contender.runner.warmUp(contender.setting, {
      ...race,
      count: contender.brief ? Math.ceil(count / 4) : count,
    });
  }
  for (let round = 0; round < race.rounds; round++) {
    for (const lane of round % 2 === 0 ? lanes : lanes.toReversed()) await run(lane, race, round);
    if (round === 1) lanes = leaders(lanes, (lane) => Math.max(...lane.rounds), BEATEN);
  }
  return leaders(lanes, (lane) => quantile(lane.rounds, 0.5), 1).map(summarize);
}

async function run(lane: Lane, race: Race, round: number): Promise<void> {
  const { contender, count } = lane;
  // Short rounds take different queries each time.
  const first = count * (round % Math.floor(race.workload.size / count));
  const { seconds, latencies } = await contender.runner.time(contender.setting, {
    ...race,
    first,
    count,
  });
  lane.rounds.push(count / seconds);
  if (contender.runner.threads > 1) await sleep(SPIN_DOWN_MS);
  lane.latencies.push(...latencies);
}

/** The lanes that reach `share` of the best speed among those of the same name. */
function leaders(lanes: Lane[], speed: (lane: Lane) => number, share: number): Lane[] {
  return lanes.filter((lane) =>
    lanes.every(
      (other) =>
        other.contender.name !== lane.contender.name || speed(lane) >= share * speed(other),
    ),
  );
}

function summarize({ contender, count, rounds, latencies }: Lane): Speed {
  const { name, setting, recall } = contender;
  const latency =
    latencies.length > 0
      ? { p50: quantile(latencies, 0.5), p99: quantile(latencies, 0.99) }
      : undefined;
  return {
    name,
    setting,
    recall,
    qps: quantile(rounds, 0.5),
    rounds,
    queriesPerRound: count,
    latency,
  };
}
