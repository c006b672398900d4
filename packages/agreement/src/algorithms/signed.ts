import { type Choice, majority } from '../choice.js';
import type { Verdict } from '../dolev-strong.js';
import { requireInteger } from '../errors.js';
import { Graph } from '../graph/graph.js';
import { requireMessageLimit } from '../limits.js';
import { type Broadcast, type Incoming, type Outgoing, type Processor, verdictOf } from '../protocol.js';
import { compareText } from '../values.js';
import { type Config, requireBound, requireGraphSize, resolveConfig, senderInput } from './config.js';
import { pathCount } from './oral.js';
import {
  type AuthenticatedOptions,
  resolvePhases,
  SignatureChains,
  type SignedMessage,
  unsigned,
} from './signature-chains.js';

export interface SignedOptions<Value> extends AuthenticatedOptions<Value> {
  /** Picks from the set of orders received. By default, anything but exactly one order means a faulty sender. */
  readonly choose?: Choice<Value>;
  /** Relays every message, as Dolev and Strong's Theorem 1 does, and not only those with a new value. */
  readonly relayAll?: boolean;
}

export interface SignedGraphOptions<Value> extends Omit<SignedOptions<Value>, 'relayAll'> {
  readonly graph: Graph;
  /** A bound d on the diameter of the loyal generals' subgraph. Without it, SM(n-2) covers every connected one. */
  readonly loyalDiameter?: number;
}

interface SignedConfig<Value> extends Config<Value> {
  readonly chains: SignatureChains<Value>;
  readonly choose: Choice<Value>;
  readonly relayAll: boolean;
  readonly graph: Graph;
  readonly phases: number;
}

/** SM(t) of Lamport, Shostak and Pease: any number of traitors, t+1 phases. */
export function signed<Value>(options: SignedOptions<Value>): Broadcast<Value, SignedMessage<Value>> {
  const config = resolveConfig('signed', options);
  const phases = resolvePhases(config, config.t + 1, 't+1', options.phases);
  return signedBroadcast(config, options, Graph.complete(config.n), phases);
}

/** SM(t+d-1), their Theorem 4: t+d phases on any graph in which the loyal generals stay connected. */
export function signedGraph<Value>(options: SignedGraphOptions<Value>): Broadcast<Value, SignedMessage<Value>> {
  const config = resolveConfig('signed-graph', options);
  const { n, t } = config;
  const { graph, loyalDiameter } = options;
  requireGraphSize(config, graph);
  if (loyalDiameter === undefined) {
    requireBound(config, graph.diameter() < Infinity, 'the loyal generals connected, but the graph is not; add edges');
    return signedBroadcast(config, options, graph, resolvePhases(config, n - 1, 'n-1', options.phases));
  }
  requireInteger('the loyal diameter', loyalDiameter, 1, n - 1);
  return signedBroadcast(config, options, graph, resolvePhases(config, t + loyalDiameter, 't+d', options.phases));
}

function signedBroadcast<Value>(
  base: Config<Value>,
  options: SignedOptions<Value>,
  graph: Graph,
  phases: number,
): Broadcast<Value, SignedMessage<Value>> {
  const { n, t } = base;
  const { relayAll = false, choose = majority(base.encode) } = options;
  const messages = relayAll ? pathCount(n, phases) : 2 * graph.edgeCount;
  requireMessageLimit(base.name, messages, base.maxMessages);
  const config = { ...base, chains: new SignatureChains(base, options), choose, relayAll, graph, phases };
  return {
    n,
    t,
    phases,
    graph,
    messageBound: Number(messages),
    start: (id, input) => new SignedGeneral(config, id, senderInput(base, id, input)),
  };
}

class SignedGeneral<Value> implements Processor<SignedMessage<Value>, Verdict<Value>> {
  /** The paper's set V, by encoding. */
  private readonly orders = new Map<string, Value>();
  private outbox: Outgoing<SignedMessage<Value>>[] = [];

  constructor(
    private readonly config: SignedConfig<Value>,
    private readonly id: number,
    input: Value | undefined,
  ) {
    if (input === undefined) return;
    this.orders.set(config.encode(input), input);
    this.relay(unsigned(input));
  }

  send(): readonly Outgoing<SignedMessage<Value>>[] {
    return this.outbox;
  }

  receive(phase: number, inbox: readonly Incoming<SignedMessage<Value>>[]): void {
    const { chains, relayAll, phases } = this.config;
    const relayed = new Set<string>();
    this.outbox = [];
    for (const arrival of chains.wellFormed(phase, inbox)) {
      const { key, message } = arrival;
      const identity = `${message.signers.join()} ${key}`;
      const isNew = relayAll && phase < phases ? !relayed.has(identity) : !this.orders.has(key);
      if (!isNew || !chains.isAuthentic(arrival)) continue;
      this.orders.set(key, message.value);
      relayed.add(identity);
      if (phase < phases) this.relay(message);
    }
  }

  decide(): Verdict<Value> {
    // Generals receive the same orders in different sequences, so they sort them before choosing.
    const sorted = [...this.orders].sort(([a], [b]) => compareText(a, b));
    return verdictOf(this.config.choose(sorted.map(([, value]) => value)));
  }

  private relay(message: SignedMessage<Value>): void {
    const { chains, graph } = this.config;
    this.outbox.push(...chains.relay(message, this.id, graph.neighbors(this.id)));
  }
}
