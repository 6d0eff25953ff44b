import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { writeJson } from '../json-file.js';
import { loadResults, ofSection, type Result } from '../results.js';
import { churnTables } from './churn-tables.js';
import { grpcTable, overloadTable } from './grpc-tables.js';
import { type Plot, toHtml } from './html.js';
import { learningTable, shortCodeTable } from './learning-tables.js';
import { churnPlot, onlinePlot, streamPlot } from './live-plots.js';
import { updateManual } from './manual.js';
import { onlineTable } from './online-tables.js';
import { pagingTables } from './paging-tables.js';
import { hasCurves, recallPlot } from './plot.js';
import { quantizerPlot } from './quantizer-plot.js';
import { dotOptionsTable, quantizerTable } from './quantizer-tables.js';
import { requestSettingsTable, requestTables } from './request-tables.js';
import { compactTable, growthTable, resourceTable, trafficTable } from './resource-tables.js';
import type { SectionName } from '../sections/catalogue.js';
import { setupTable } from './setup-table.js';
import {
  filterTable,
  latencyTable,
  plannerTable,
  settingsTable,
  speedTable,
} from './speed-tables.js';
import { streamTables } from './stream-tables.js';
import { type Table, toMarkdown } from './table.js';
import { targetTable } from './targets.js';
import { tenantTables } from './tenant-tables.js';
import { unlikeTable } from './unlike-tables.js';

const hasRows = (table: Table) => table.rows.length > 0;
const markdown = (tables: Table[]) => `${tables.map(toMarkdown).join('\n\n')}\n`;

/** Merges the results saved in `folder`, prints them, and writes the report beside them. */
export async function publishReport(folder: string, manualPage?: string): Promise<void> {
  const results = await loadResults(folder);
  if (results.length === 0) throw new Error(`There are no results in ${folder}.`);
  const speeds = ofSection(results, 'speed');
  const summary = [targetTable(results)].filter(hasRows);
  const tables = measurementTables(results);
  const details = [
    ...speeds.map(settingsTable),
    ...ofSection(results, 'requests').map(requestSettingsTable),
  ].filter(hasRows);
  const plots = await drawPlots(results);

  await writeJson(join(folder, 'results.json'), results);
  await writeFile(join(folder, 'report.html'), toHtml({ summary, plots, tables, details }));
  await writeFile(
    join(folder, 'tables.md'),
    `# Benchmark results\n\n${markdown([...summary, ...tables, ...details])}`,
  );
  for (const { file, svg } of plots) await writeFile(join(folder, file), svg);
  if (manualPage) await updateManual(manualPage, [...summary, ...tables], plots);
  console.log(`\n${markdown([...tables, ...summary])}\nReport: ${join(folder, 'report.html')}`);
}

function drawPlots(results: Result[]): Promise<Plot[]> {
  const draw = <Name extends SectionName>(
    section: Name,
    heading: string,
    plot: (result: Result<Name>) => Promise<string>,
    chosen: Result<Name>[] = ofSection(results, section),
  ) =>
    chosen.map(async (result) => ({
      heading,
      file: `${result.dataset.name}-${section}.svg`,
      svg: await plot(result),
    }));
  return Promise.all([
    ...draw(
      'speed',
      'Speed against recall',
      recallPlot,
      ofSection(results, 'speed').filter(hasCurves),
    ),
    ...draw('quantizers', 'Recall against items probed', quantizerPlot),
    ...draw('online', 'Online PQ', onlinePlot),
    ...draw('streaming', 'Drifting streams', streamPlot),
    ...draw('churn', 'Endless writes', churnPlot),
  ]);
}

function measurementTables(results: Result[]): Table[] {
  const speeds = ofSection(results, 'speed');
  const resources = ofSection(results, 'resources');
  return [
    ...speeds.map(speedTable),
    latencyTable(speeds),
    plannerTable(ofSection(results, 'planner')),
    unlikeTable(ofSection(results, 'unlike')),
    resourceTable(resources),
    trafficTable(resources),
    compactTable(ofSection(results, 'compact')),
    ...ofSection(results, 'requests').flatMap(requestTables),
    filterTable(ofSection(results, 'filters')),
    ...ofSection(results, 'growth').map(growthTable),
    ...ofSection(results, 'quantizers').flatMap((result) => [
      quantizerTable(result),
      dotOptionsTable(result),
    ]),
    ...ofSection(results, 'learning').flatMap((result) => [
      learningTable(result),
      shortCodeTable(result),
    ]),
    ...ofSection(results, 'online').map(onlineTable),
    ...streamTables(ofSection(results, 'streaming')),
    ...ofSection(results, 'churn').flatMap(churnTables),
    ...pagingTables(ofSection(results, 'paging')),
    ...ofSection(results, 'tenants').flatMap(tenantTables),
    grpcTable(ofSection(results, 'grpc')),
    ...ofSection(results, 'overload').map(overloadTable),
    setupTable(results),
  ].filter(hasRows);
}
