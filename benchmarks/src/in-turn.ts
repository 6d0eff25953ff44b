/** V8 needs about this many calls to optimise the code of a search. */
export const WARM_UP_CALLS = 5000;

/**
 * Measures the sides in turn, round after round, so that noise falls on all of them alike.
 * Gives the rounds of each side.
 */
export async function inTurn<Side, Round>(
  sides: Side[],
  rounds: number,
  measure: (side: Side, round: number) => Promise<Round>,
): Promise<Round[][]> {
  const lanes = sides.map((side) => ({ side, measured: [] as Round[] }));
  for (let round = 0; round < rounds; round++) {
    for (const { side, measured } of round % 2 === 0 ? lanes : lanes.toReversed()) {
      measured.push(await measure(side, round));
    }
  }
  return lanes.map(({ measured }) => measured);
}

/** The rounds of a measurement that takes seconds, and not a fraction of one. */
export function longRounds({ rounds }: { rounds: number }): number {
  return Math.min(rounds, 3);
}
