import { type Choice, majority } from '../choice.js';
import type { Verdict } from '../dolev-strong.js';
import { Graph, range } from '../graph/graph.js';
import { requireMessageLimit } from '../limits.js';
import { type Broadcast, type Incoming, type Outgoing, type Processor, toEach, verdictOf } from '../protocol.js';
import { tryEncode } from '../values.js';
import { type BroadcastOptions, type Config, isValidPath, requireRatio, resolveConfig, senderInput } from './config.js';

export interface OralMessage<Value> {
  /** The commander of each level of the recursion, outermost first. */
  readonly path: readonly number[];
  /** Undefined if the commander received no value to pass on. */
  readonly value: Value | undefined;
  /** In OM(m, p), the lieutenant at the end of the route that this message travels. */
  readonly target?: number;
}

export interface OralOptions<Value> extends BroadcastOptions<Value> {
  /** The default is the majority. */
  readonly choose?: Choice<Value>;
}

/** (n-1) + (n-1)(n-2) + ... with one term for each phase: a message for every path that starts at the sender. */
export function pathCount(n: number, phases: number): bigint {
  return range(phases).reduceRight((deeper, level) => BigInt(Math.max(0, n - 1 - level)) * (1n + deeper), 0n);
}

/** OM(t) of Lamport, Shostak and Pease: no signatures, n > 3t, t+1 phases, exponentially many messages. */
export function oral<Value>(options: OralOptions<Value>): Broadcast<Value, OralMessage<Value>> {
  const config = resolveConfig('oral', options);
  const { n, t } = config;
  requireRatio(config, 3);
  const messages = pathCount(n, t + 1);
  requireMessageLimit(config.name, messages, config.maxMessages);
  const choose = options.choose ?? majority(config.encode);
  return {
    n,
    t,
    phases: t + 1,
    graph: Graph.complete(n),
    messageBound: Number(messages),
    start: (id, input) => new OralGeneral(config, choose, id, senderInput(config, id, input)),
  };
}

/** The paper's recursion, unrolled: phase k carries the orders of every call that is k levels deep. */
class OralGeneral<Value> implements Processor<OralMessage<Value>, Verdict<Value>> {
  private readonly orders = new Map<string, Value>();

  constructor(
    private readonly config: Config<Value>,
    private readonly choose: Choice<Value>,
    private readonly id: number,
    private readonly input: Value | undefined,
  ) {}

  send(phase: number): Outgoing<OralMessage<Value>>[] {
    const { sender, t } = this.config;
    if (this.id === sender) return phase === 1 ? this.command([], this.input) : [];
    if (phase === 1 || phase > t + 1) return [];
    return this.pathsToHere(phase - 1).flatMap((path) => this.command(path, this.orders.get(path.join())));
  }

  receive(phase: number, inbox: readonly Incoming<OralMessage<Value>>[]): void {
    for (const { from, message } of inbox) {
      if (!isValidPath(this.config, message?.path, from, phase)) continue;
      const { path, value } = message;
      if (value === undefined || tryEncode(this.config.encode, value) === undefined) continue;
      if (!this.orders.has(path.join())) this.orders.set(path.join(), value);
    }
  }

  decide(): Verdict<Value> {
    return verdictOf(this.id === this.config.sender ? this.input : this.obtain([this.config.sender]));
  }

  /** Step 3: the value obtained from the call that the last general of `path` commands. */
  private obtain(path: readonly number[]): Value | undefined {
    const order = this.orders.get(path.join());
    if (path.length > this.config.t) return order;
    return this.choose(this.lieutenants(path).map((id) => (id === this.id ? order : this.obtain([...path, id]))));
  }

  private command(above: readonly number[], value: Value | undefined): Outgoing<OralMessage<Value>>[] {
    const path = [...above, this.id];
    return toEach(this.lieutenants(path), { path, value });
  }

  private pathsToHere(length: number): number[][] {
    if (length === 1) return [[this.config.sender]];
    return this.pathsToHere(length - 1).flatMap((path) =>
      this.lieutenants([...path, this.id]).map((id) => [...path, id]),
    );
  }

  private lieutenants(path: readonly number[]): number[] {
    return range(this.config.n).filter((id) => !path.includes(id));
  }
}
