import { Graph, range } from '../graph/graph.js';
import { kDiameter } from '../graph/paths.js';
import { requireMessageLimit } from '../limits.js';
import type { Broadcast } from '../protocol.js';
import { type Config, requireBound, requireGraphSize, resolveConfig, senderInput } from './config.js';
import { ActiveProcessor, PassiveProcessor } from './dolev-strong-processors.js';
import { type AuthenticatedOptions, resolvePhases, SignatureChains, type SignedMessage } from './signature-chains.js';

export interface DolevStrongGraphOptions<Value> extends AuthenticatedOptions<Value> {
  readonly graph: Graph;
}

type SignedBroadcast<Value> = Broadcast<Value, SignedMessage<Value>>;

/** Theorem 3: t+1 phases, and at most two messages from each processor to each other. */
export function dolevStrong<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const config = resolveConfig('dolev-strong', options);
  const phases = resolvePhases(config, config.t + 1, 't+1', options.phases);
  return variant(config, options, Graph.complete(config.n), phases);
}

/** Theorem 4: t+2 phases and O(nt) messages, as all talk goes through the first t+1 processors besides the sender. */
export function dolevStrongRelays<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const config = resolveConfig('dolev-strong-relays', options);
  const { n, t } = config;
  requireBound(config, n > t + 1, `n > t+1, but n = ${n} and t = ${t}; raise n to ${t + 2} or lower t`);
  const relays = new Set(firstReceivers(config, t + 1));
  const graph = Graph.where(n, (a, b) => relays.has(a) || relays.has(b));
  return variant(config, options, graph, resolvePhases(config, t + 2, 't+2', options.phases));
}

/** Theorem 5: t+d phases on a (t+1)-connected graph whose (t+1)-diameter is d. */
export function dolevStrongGraph<Value>(options: DolevStrongGraphOptions<Value>): SignedBroadcast<Value> {
  const config = resolveConfig('dolev-strong-graph', options);
  const { n, t } = config;
  requireGraphSize(config, options.graph);
  const d = kDiameter(options.graph, t + 1);
  const bound = `a (t+1)-connected graph, but this one is not ${t + 1}-connected; add edges or lower t`;
  requireBound(config, d < Infinity, bound);
  return variant(config, options, options.graph, resolvePhases(config, t + Math.min(d, n - 1), 't+d', options.phases));
}

/** Theorem 6: t+1 phases and O(nt) messages, as only the sender and the first 2t other processors send. */
export function dolevStrongActive<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const config = resolveConfig('dolev-strong-active', options);
  const active = new Set([config.sender, ...firstReceivers(config, 2 * config.t)]);
  const graph = Graph.where(config.n, (a, b) => active.has(a) || active.has(b));
  return variant(config, options, graph, resolvePhases(config, config.t + 1, 't+1', options.phases), active);
}

function firstReceivers<Value>({ n, sender }: Config<Value>, count: number): number[] {
  return range(n)
    .filter((id) => id !== sender)
    .slice(0, count);
}

function variant<Value>(
  base: Config<Value>,
  options: AuthenticatedOptions<Value>,
  graph: Graph,
  phases: number,
  active: ReadonlySet<number> = new Set(range(base.n)),
): SignedBroadcast<Value> {
  const messageBound = [...active].reduce((sum, id) => sum + graph.neighbors(id).length, 0);
  requireMessageLimit(base.name, messageBound, base.maxMessages);
  const config = { ...base, chains: new SignatureChains(base, options), graph, phases, active };
  return {
    n: base.n,
    t: base.t,
    phases,
    graph,
    messageBound,
    start(id, input) {
      const value = senderInput(base, id, input);
      return active.has(id) ? new ActiveProcessor(config, id, value) : new PassiveProcessor(config);
    },
  };
}
