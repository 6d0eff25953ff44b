export function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function mean(values: number[]): number {
  return sum(values) / values.length;
}

/** The value that `share` of the others lie at or below. */
export function quantile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(share * values.length) - 1)];
}

export function median(values: number[]): number {
  return quantile(values, 0.5);
}

/** The median of each figure, over rounds that all have the same ones. */
export function medians<Figures extends Record<keyof Figures, number>>(rounds: Figures[]): Figures {
  const names = Object.keys(rounds[0]) as (keyof Figures)[];
  const entries = names.map((name) => [name, median(rounds.map((round) => round[name]))]);
  return Object.fromEntries(entries) as Figures;
}

export function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}
