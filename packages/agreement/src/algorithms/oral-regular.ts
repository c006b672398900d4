import { type Choice, majority } from '../choice.js';
import type { Verdict } from '../dolev-strong.js';
import { AgreementError, requireInteger } from '../errors.js';
import { type Graph, range } from '../graph/graph.js';
import { requireMessageLimit } from '../limits.js';
import { type Broadcast, type Incoming, type Outgoing, type Processor, verdictOf } from '../protocol.js';
import { tryEncode } from '../values.js';
import { type Config, requireBound, requireGraphSize, requireRatio, resolveConfig, senderInput } from './config.js';
import type { OralMessage, OralOptions } from './oral.js';
import { type Hop, hopsOf, type OralCall, planCalls, slotOf } from './oral-plan.js';

export interface OralRegularOptions<Value> extends OralOptions<Value> {
  readonly graph: Graph;
  /** The size of the commander's regular set. The default is 3t. */
  readonly p?: number;
}

interface RegularConfig<Value> extends Config<Value> {
  readonly choose: Choice<Value>;
  readonly plan: OralCall;
  readonly hops: readonly Hop[];
}

/** OM(t, p) of Lamport, Shostak and Pease: oral messages on a p-regular graph, for p >= 3t. */
export function oralRegular<Value>(options: OralRegularOptions<Value>): Broadcast<Value, OralMessage<Value>> {
  const base = resolveConfig('oral-regular', options);
  const { name, n, t, maxMessages } = base;
  requireRatio(base, 3);
  requireGraphSize(base, options.graph);
  // OM(0, p) is not defined. Without traitors, OM(1, 1) carries the value along the graph.
  const m = Math.max(t, 1);
  const { graph, p = Math.min(Math.max(3 * t, 1), n - 1) } = options;
  requireInteger('p', p, m, n - 1);
  requireBound(base, p >= 3 * t, `p >= 3t, but p = ${p} and t = ${t}; raise p or lower t`);
  const routeCount = range(m).reduce((count, level) => count * BigInt(p - level), BigInt(n - m - 1));
  requireMessageLimit(name, routeCount, maxMessages);
  const plan = planCalls(graph, base.sender, m, p);
  if (!plan) {
    throw new AgreementError(
      'INVALID_ARGUMENT',
      `${name} needs a ${p}-regular graph (p >= 3t), but a commander has no regular set of neighbors; add edges or lower t`,
    );
  }
  const hops = [...hopsOf(plan)];
  requireMessageLimit(name, hops.length, maxMessages);
  const config = { ...base, choose: options.choose ?? majority(base.encode), plan, hops };
  return {
    n,
    t,
    graph,
    phases: hops.reduce((last, hop) => Math.max(last, hop.phase), 0),
    messageBound: hops.length,
    start: (id, input) => new RegularGeneral(config, id, senderInput(base, id, input)),
  };
}

class RegularGeneral<Value> implements Processor<OralMessage<Value>, Verdict<Value>> {
  private readonly held = new Map<string, Value>();

  constructor(
    private readonly config: RegularConfig<Value>,
    private readonly id: number,
    input: Value | undefined,
  ) {
    if (input !== undefined) this.held.set(slotOf([]), input);
  }

  send(phase: number): Outgoing<OralMessage<Value>>[] {
    return this.config.hops
      .filter((hop) => hop.phase === phase && hop.from === this.id)
      .map(({ to, path, target, source }) => ({ to, message: { path, target, value: this.held.get(source) } }));
  }

  /** Only the planned neighbor may fill a slot, or one traitor could speak for all the disjoint routes. */
  receive(phase: number, inbox: readonly Incoming<OralMessage<Value>>[]): void {
    const due = this.config.hops.filter((hop) => hop.phase === phase && hop.to === this.id);
    const awaited = new Map(due.map((hop) => [slotOf(hop.path, hop.target), hop.from]));
    for (const { from, message } of inbox) {
      const slot = tryEncode(({ path, target }) => slotOf(path, target), message);
      if (slot === undefined || awaited.get(slot) !== from || this.held.has(slot)) continue;
      const { value } = message;
      if (value !== undefined && tryEncode(this.config.encode, value) !== undefined) this.held.set(slot, value);
    }
  }

  decide(): Verdict<Value> {
    const { sender, plan } = this.config;
    return verdictOf(this.id === sender ? this.held.get(slotOf([])) : this.obtain(plan));
  }

  /** Step 3 of the paper's algorithm: the value obtained from one call. */
  private obtain({ path, members, calls }: OralCall): Value | undefined {
    const valueFrom = (member: number): Value | undefined => {
      if (member === this.id) return this.held.get(slotOf(path));
      const call = calls.get(member);
      return call ? this.obtain(call) : this.held.get(slotOf([...path, member], this.id));
    };
    return this.config.choose(members.map(valueFrom));
  }
}
