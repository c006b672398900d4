import { formatDecision, type LabRefusal, type LabReport } from '@strongkv/agreement';
import { table } from '../../output/print.js';

const count = (value: number): string => value.toLocaleString('en-US');
const state = (isMet: boolean): string => (isMet ? 'holds' : 'FAILS');

export function holds({ agreement, validity }: LabReport): boolean {
  return agreement && validity;
}

export function formatReport(report: LabReport): string[] {
  const { algorithm, n, t, graph, adversary, seed, traitors } = report;
  const rows: [string, string][] = [
    ['algorithm', `${algorithm}, n = ${n}, t = ${t}, graph ${graph}`],
    ['adversary', traitors.length === 0 ? adversary : `${adversary}, seed ${seed}, traitors ${traitors.join(', ')}`],
    ['inputs', report.inputs.join(', ')],
    ['phases', count(report.phases)],
    ['messages', count(report.messages)],
    ['signatures', count(report.signatures)],
    ['bytes', count(report.bytes)],
    ...decisionLines(report).map((line, index): [string, string] => [index === 0 ? 'decisions' : '', line]),
    ['agreement', state(report.agreement)],
    ['validity', state(report.validity)],
  ];
  return table(rows);
}

/** Each different decision, with who made it. */
function decisionLines({ decisions }: LabReport): string[] {
  const deciders = new Map<string, string[]>();
  for (const [id, decision] of Object.entries(decisions)) {
    const text = formatDecision(decision);
    deciders.set(text, [...(deciders.get(text) ?? []), id]);
  }
  return [...deciders].map(([text, ids]) => `${text} (${deciders.size === 1 ? 'all correct' : ids.join(', ')})`);
}

/** A Markdown table that also reads well in a terminal, with the reasons for any refusals below it. */
export function formatComparison(rows: readonly (LabReport | LabRefusal)[]): string[] {
  const header = ['algorithm', 'n', 't', 'phases', 'messages', 'signatures', 'bytes', 'result'];
  const body = rows.map((row) => [row.algorithm, String(row.n), String(row.t), ...cellsOf(row)]);
  const widths = header.map((_, column) =>
    Math.max(3, ...[header, ...body].map((cells) => cells[column]?.length ?? 0)),
  );
  const isText = (column: number): boolean => column === 0 || column === header.length - 1;
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (isText(column) ? '-' : ':'));
  const pad = (cell: string, column: number): string =>
    isText(column) ? cell.padEnd(widths[column] ?? 0) : cell.padStart(widths[column] ?? 0);
  const lines = [header, rule, ...body].map((cells) => `| ${cells.map(pad).join(' | ')} |`);
  const reasons = rows.flatMap((row) => ('refused' in row ? [`n = ${row.n}, t = ${row.t}: ${row.reason}`] : []));
  return reasons.length > 0 ? [...lines, '', ...reasons] : lines;
}

function cellsOf(row: LabReport | LabRefusal): string[] {
  if ('refused' in row) return ['', '', '', '', row.refused === 'TOO_LARGE' ? 'too large' : 'out of bounds'];
  const costs = [row.phases, row.messages, row.signatures, row.bytes].map(count);
  return [...costs, holds(row) ? 'agreed' : 'FAILED'];
}
