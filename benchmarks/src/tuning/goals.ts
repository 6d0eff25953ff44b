/** A recall@k to reach. */
export interface Goal {
  k: number;
  recall: number;
}

export const MAIN_GOAL: Goal = { k: 10, recall: 0.95 };

/** The goals that nearlist's targets are stated for. */
export const TARGET_GOALS: Goal[] = [{ k: 10, recall: 0.9 }, MAIN_GOAL];

export const DEEP_GOAL: Goal = { k: 100, recall: 0.95 };

export const GOALS: Goal[] = [...TARGET_GOALS, { k: 10, recall: 0.99 }, DEEP_GOAL];

export function describeGoal({ k, recall }: Goal): string {
  return `recall@${k} ${recall.toFixed(2)}`;
}

export function sameGoal(a: Goal, b: Goal): boolean {
  return a.k === b.k && a.recall === b.recall;
}
