/** One collection in so many is large. */
const LARGE_EVERY = 2000;
export const TENANT_ROWS = { least: 20, most: 2000, large: 100_000 };

const GOLDEN_RATIO = (1 + Math.sqrt(5)) / 2;

export const tenantName = (tenant: number): string => `tenant-${tenant}`;

/** The small sizes are spread evenly on a log scale, within any run of tenants. */
export function tenantRows(tenant: number): number {
  const { least, most, large } = TENANT_ROWS;
  if (tenant % LARGE_EVERY === 0) return large;
  return Math.round(least * (most / least) ** ((tenant * GOLDEN_RATIO) % 1));
}
