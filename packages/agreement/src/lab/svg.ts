import { AgreementError } from '../errors.js';
import { range } from '../graph/graph.js';
import { getOrCompute } from './keys.js';
import type { MessageDescription } from './message-models/message-model.js';
import type { LabDecision } from './problems.js';
import type { LabReport, LabRun } from './run.js';
import type { Envelope } from './simulate.js';

const MAX_DRAWN_MESSAGES = 20_000;
const MAX_LABELLED_ARROWS = 12;
const MAX_TEXT_LENGTH = 60;
const LAYOUT = { left: 130, top: 116, row: 60, column: 240, right: 190, radius: 7, minWidth: 720, character: 7.5 };
/** Okabe and Ito's colours, which stay apart under colour blindness. */
const COLOURS = ['#0072b2', '#e69f00', '#009e73', '#cc79a7', '#56b4e9'];
const [INK, FAINT, GREY, TRAITOR] = ['#1f2328', '#d8dee4', '#6e7781', '#cf222e'];

/** The messages of one phase that share both ends and the value. */
interface Arrow {
  readonly from: number;
  readonly to: number;
  readonly value: string;
  readonly labels: string[];
  /** The arrow's index among those with the same ends. It shifts the arrow so that they do not overlap. */
  readonly offset: number;
}

const xOf = (phase: number): number => LAYOUT.left + phase * LAYOUT.column;
const yOf = (id: number): number => LAYOUT.top + id * LAYOUT.row;

/** Draws a run as an SVG document: a row for each processor, a column for each phase. */
export function drawRun({ report, transcript }: LabRun): string {
  const messages = transcript.flat();
  if (messages.length > MAX_DRAWN_MESSAGES) {
    throw new AgreementError(
      'TOO_LARGE',
      `the run has ${messages.length} messages, and a drawing holds ${MAX_DRAWN_MESSAGES}; lower n or t`,
    );
  }
  const values = [...new Set(messages.map(({ message }) => message.value))].sort().slice(0, COLOURS.length);
  const outcomes = range(report.n).map((id) => outcomeOf(report, id));
  const margin = Math.max(LAYOUT.right, ...outcomes.map((outcome) => 40 + widthOf(outcome)));
  const key = legend(values, yOf(report.n) - 8);
  const width = Math.max(LAYOUT.minWidth, xOf(report.phases) + margin, key.width);
  const height = yOf(report.n) + 16;
  const title = `${report.algorithm}, n = ${report.n}, t = ${report.t}, adversary ${report.adversary}`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" font-family="sans-serif" font-size="13" role="img">`,
    `<title>${escapeXml(title)}</title>`,
    `<defs>${[...COLOURS, GREY].map(arrowhead).join('')}</defs>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(20, 30, title, INK, 'font-size="17" font-weight="bold"'),
    text(20, 52, summary(report), report.agreement && report.validity ? GREY : TRAITOR),
    ...range(report.phases).map((index) =>
      text(xOf(index + 0.5), 86, `phase ${index + 1}`, GREY, 'text-anchor="middle"'),
    ),
    ...outcomes.flatMap((outcome, id) => timeline(report, id, outcome)),
    ...transcript.flatMap((sent, index) => phaseArrows(report, sent, index, values)),
    ...key.elements,
    '</svg>\n',
  ].join('\n');
}

function summary({ messages, agreement, validity }: LabReport): string {
  const state = (holds: boolean): string => (holds ? 'holds' : 'fails');
  return `agreement ${state(agreement)}, validity ${state(validity)}; messages from correct processors: ${messages}`;
}

function outcomeOf({ decisions }: LabReport, id: number): string {
  const decision = decisions[id];
  return decision === undefined ? 'traitor' : shorten(`decides ${formatDecision(decision)}`);
}

export function formatDecision(decision: LabDecision): string {
  if (decision === null) return 'no value';
  return typeof decision === 'object' ? `[${decision.map((value) => value ?? '-').join(', ')}]` : String(decision);
}

function timeline({ traitors, phases }: LabReport, id: number, outcome: string): string[] {
  const colour = traitors.includes(id) ? TRAITOR : INK;
  const y = yOf(id);
  return [
    `<line x1="${xOf(0)}" y1="${y}" x2="${xOf(phases)}" y2="${y}" stroke="${FAINT}"/>`,
    text(20, y + 4, `processor ${id}`, colour),
    ...range(phases + 1).map((phase) => `<circle cx="${xOf(phase)}" cy="${y}" r="${LAYOUT.radius}" fill="${colour}"/>`),
    text(xOf(phases) + 18, y + 4, outcome, colour),
  ];
}

function bundle(sent: readonly Envelope<MessageDescription>[]): Arrow[] {
  const edges = new Map<string, Map<string, Arrow>>();
  for (const { from, to, message } of sent) {
    const edge = getOrCompute(edges, `${from} ${to}`, () => new Map<string, Arrow>());
    const { value, label } = message;
    getOrCompute(edge, value, (): Arrow => ({ from, to, value, labels: [], offset: edge.size })).labels.push(label);
  }
  return [...edges.values()].flatMap((edge) => [...edge.values()]);
}

function phaseArrows(
  { traitors }: LabReport,
  sent: readonly Envelope<MessageDescription>[],
  index: number,
  values: readonly string[],
): string[] {
  const arrows = bundle(sent);
  const [lines, captions]: [string[], string[]] = [[], []];
  const taken: number[] = [];
  for (const { from, to, value, labels, offset } of arrows) {
    const colour = COLOURS[values.indexOf(value)] ?? GREY;
    const rise = yOf(to) - yOf(from);
    const gap = (LAYOUT.radius + 3) / Math.hypot(LAYOUT.column, rise);
    const x = (part: number): number => Math.round(xOf(index + part));
    const y = (part: number): number => Math.round(yOf(from) + part * rise + 5 * offset);
    const dashes = traitors.includes(from) ? ' stroke-dasharray="6 4"' : '';
    lines.push(
      `<path d="M${x(gap)} ${y(gap)}L${x(1 - gap)} ${y(1 - gap)}" stroke="${colour}" stroke-width="1.5"${dashes} marker-end="url(#head-${colour.slice(1)})"><title>${escapeXml(labels.join('\n'))}</title></path>`,
    );
    if (arrows.length > MAX_LABELLED_ARROWS) continue;
    // A caption slides along its arrow to a height that no other has. If there is none, only the tooltip shows it.
    const part = [0.72, 0.28, 0.5, 0.62, 0.38].find((at) => taken.every((other) => Math.abs(other - y(at)) >= 13));
    if (part === undefined) continue;
    taken.push(y(part));
    const label = labels.length === 1 ? labels.join() : `${labels.length} × ${value}`;
    captions.push(caption(x(part), y(part), label, colour));
  }
  return [...lines, ...captions];
}

function caption(x: number, y: number, label: string, colour: string): string {
  const content = shorten(label, 24);
  const width = Math.round(widthOf(content) * 0.82) + 4;
  const backing = `<rect x="${x - width / 2}" y="${y - 7}" width="${width}" height="13" rx="3" fill="#fff" stroke="${colour}" stroke-width="0.6"/>`;
  return backing + text(x, y + 3, content, INK, 'font-size="10" text-anchor="middle"');
}

function legend(values: readonly string[], y: number): { elements: string[]; width: number } {
  const entries = values.map((value, index) => ({ label: shorten(value), colour: COLOURS[index], dashes: 'none' }));
  let x = 20;
  const elements = [...entries, { label: 'from a traitor', colour: GREY, dashes: '6 4' }].map((entry) => {
    const start = x;
    x += 56 + widthOf(entry.label);
    const sample = `<path d="M${start} ${y - 4}h26" stroke="${entry.colour}" stroke-width="2" stroke-dasharray="${entry.dashes}"/>`;
    return sample + text(start + 32, y, entry.label, INK);
  });
  return { elements, width: x };
}

function arrowhead(colour: string): string {
  return `<marker id="head-${colour.slice(1)}" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="5" markerHeight="5" orient="auto"><path d="M0 0L8 4L0 8z" fill="${colour}"/></marker>`;
}

function text(x: number, y: number, content: string, colour: string, attributes = ''): string {
  return `<text ${`x="${x}" y="${y}" fill="${colour}" ${attributes}`.trim()}>${escapeXml(content)}</text>`;
}

function widthOf(content: string): number {
  return Math.ceil(content.length * LAYOUT.character);
}

function shorten(content: string, length = MAX_TEXT_LENGTH): string {
  return content.length > length ? `${content.slice(0, length - 1)}…` : content;
}

/** XML cannot hold most control characters even as references, so those are replaced. */
function escapeXml(content: string): string {
  return content
    .replace(/(?!\n)[\p{Cc}\p{Cs}\p{Noncharacter_Code_Point}]/gu, '\ufffd')
    .replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
