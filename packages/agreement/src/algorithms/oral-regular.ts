import { type Choice, majority } from '../choice.js';
import type { Verdict } from '../dolev-strong.js';
import { AgreementError, requireInteger } from '../errors.js';
import { type Graph, range } from '../graph/graph.js';
import { requireAffordable } from '../limits.js';
import { type Broadcast, type Incoming, type Outgoing, type Processor, verdictOf } from '../protocol.js';
import { tryEncode } from '../values.js';
import type { OralMessage, OralOptions } from './oral.js';
import { type Call, type Hop, hopsOf, planCalls, slotOf } from './oral-plan.js';
import { requireBound, requireGraphSize, requireRatio, type Setting, senderInput, settle } from './setting.js';

export interface OralRegularOptions<Value> extends OralOptions<Value> {
  readonly graph: Graph;
  /** The size of the commander's regular set. 3t unless set. */
  readonly p?: number;
}

interface RegularSetting<Value> extends Setting<Value> {
  readonly choose: Choice<Value>;
  readonly plan: Call;
  readonly hops: readonly Hop[];
}

/** OM(t, p) of Lamport, Shostak and Pease: oral messages on a p-regular graph, for p >= 3t. */
export function oralRegular<Value>(options: OralRegularOptions<Value>): Broadcast<Value, OralMessage<Value>> {
  const basics = settle('oral-regular', options);
  const { name, n, t, maxMessages } = basics;
  requireRatio(basics, 3);
  requireGraphSize(basics, options.graph);
  // OM(0, p) is not defined. Without traitors, OM(1, 1) carries the value along the graph.
  const m = Math.max(t, 1);
  const { graph, p = Math.min(Math.max(3 * t, 1), n - 1) } = options;
  requireInteger('p', p, m, n - 1);
  requireBound(basics, p >= 3 * t, `p >= 3t, but p = ${p} and t = ${t}; raise p or lower t`);
  const routeCount = range(m).reduce((count, level) => count * BigInt(p - level), BigInt(n - m - 1));
  requireAffordable(name, routeCount, maxMessages);
  const plan = planCalls(graph, basics.sender, m, p);
  if (!plan) {
    throw new AgreementError(
      'INVALID_ARGUMENT',
      `${name} needs a ${p}-regular graph (p >= 3t), but a commander has no regular set of neighbors; add edges or lower t`,
    );
  }
  const hops = [...hopsOf(plan)];
  requireAffordable(name, hops.length, maxMessages);
  const setting = { ...basics, choose: options.choose ?? majority(basics.encode), plan, hops };
  return {
    n,
    t,
    graph,
    phases: hops.reduce((last, hop) => Math.max(last, hop.phase), 0),
    messageBound: hops.length,
    start: (id, input) => new RegularGeneral(setting, id, senderInput(basics, id, input)),
  };
}

class RegularGeneral<Value> implements Processor<OralMessage<Value>, Verdict<Value>> {
  private readonly held = new Map<string, Value>();

  constructor(
    private readonly setting: RegularSetting<Value>,
    private readonly id: number,
    input: Value | undefined,
  ) {
    if (input !== undefined) this.held.set(slotOf([]), input);
  }

  send(phase: number): Outgoing<OralMessage<Value>>[] {
    return this.setting.hops
      .filter((hop) => hop.phase === phase && hop.from === this.id)
      .map(({ to, path, target, source }) => ({ to, message: { path, target, value: this.held.get(source) } }));
  }

  /** Only the planned neighbor may fill a slot, or one traitor could speak for all the disjoint routes. */
  receive(phase: number, inbox: readonly Incoming<OralMessage<Value>>[]): void {
    const due = this.setting.hops.filter((hop) => hop.phase === phase && hop.to === this.id);
    const awaited = new Map(due.map((hop) => [slotOf(hop.path, hop.target), hop.from]));
    for (const { from, message } of inbox) {
      const slot = tryEncode(({ path, target }) => slotOf(path, target), message);
      if (slot === undefined || awaited.get(slot) !== from || this.held.has(slot)) continue;
      const { value } = message;
      if (value !== undefined && tryEncode(this.setting.encode, value) !== undefined) this.held.set(slot, value);
    }
  }

  decide(): Verdict<Value> {
    const { sender, plan } = this.setting;
    return verdictOf(this.id === sender ? this.held.get(slotOf([])) : this.obtain(plan));
  }

  /** Step 3. */
  private obtain({ path, members, calls }: Call): Value | undefined {
    const valueFrom = (member: number): Value | undefined => {
      if (member === this.id) return this.held.get(slotOf(path));
      const call = calls.get(member);
      return call ? this.obtain(call) : this.held.get(slotOf([...path, member], this.id));
    };
    return this.setting.choose(members.map(valueFrom));
  }
}
