import { Graph, range } from '../graph/graph.js';
import { kDiameter } from '../graph/paths.js';
import { requireAffordable } from '../limits.js';
import type { Broadcast } from '../protocol.js';
import { ActiveProcessor, PassiveProcessor } from './dolev-strong-processors.js';
import { requireBound, requireGraphSize, type Setting, senderInput, settle } from './setting.js';
import { type AuthenticatedOptions, SignatureChains, type SignedMessage, settlePhases } from './signature-chains.js';

export interface DolevStrongGraphOptions<Value> extends AuthenticatedOptions<Value> {
  readonly graph: Graph;
}

type SignedBroadcast<Value> = Broadcast<Value, SignedMessage<Value>>;

/** Theorem 3: t+1 phases, and at most two messages from each processor to each other. */
export function dolevStrong<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const setting = settle('dolev-strong', options);
  const phases = settlePhases(setting, setting.t + 1, 't+1', options.phases);
  return variant(setting, options, Graph.complete(setting.n), phases);
}

/** Theorem 4: t+2 phases and O(nt) messages, as all talk goes through the first t+1 processors besides the sender. */
export function dolevStrongRelays<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const setting = settle('dolev-strong-relays', options);
  const { n, t } = setting;
  requireBound(setting, n > t + 1, `n > t+1, but n = ${n} and t = ${t}; raise n to ${t + 2} or lower t`);
  const relays = new Set(firstReceivers(setting, t + 1));
  const graph = Graph.where(n, (a, b) => relays.has(a) || relays.has(b));
  return variant(setting, options, graph, settlePhases(setting, t + 2, 't+2', options.phases));
}

/** Theorem 5: t+d phases on a (t+1)-connected graph whose (t+1)-diameter is d. */
export function dolevStrongGraph<Value>(options: DolevStrongGraphOptions<Value>): SignedBroadcast<Value> {
  const setting = settle('dolev-strong-graph', options);
  const { n, t } = setting;
  requireGraphSize(setting, options.graph);
  const d = kDiameter(options.graph, t + 1);
  requireBound(
    setting,
    d < Infinity,
    `a (t+1)-connected graph, but this one is not ${t + 1}-connected; add edges or lower t`,
  );
  return variant(setting, options, options.graph, settlePhases(setting, t + Math.min(d, n - 1), 't+d', options.phases));
}

/** Theorem 6: t+1 phases and O(nt) messages, as only the sender and the first 2t other processors send. */
export function dolevStrongActive<Value>(options: AuthenticatedOptions<Value>): SignedBroadcast<Value> {
  const setting = settle('dolev-strong-active', options);
  const active = new Set([setting.sender, ...firstReceivers(setting, 2 * setting.t)]);
  const graph = Graph.where(setting.n, (a, b) => active.has(a) || active.has(b));
  return variant(setting, options, graph, settlePhases(setting, setting.t + 1, 't+1', options.phases), active);
}

function firstReceivers<Value>({ n, sender }: Setting<Value>, count: number): number[] {
  return range(n)
    .filter((id) => id !== sender)
    .slice(0, count);
}

function variant<Value>(
  basics: Setting<Value>,
  options: AuthenticatedOptions<Value>,
  graph: Graph,
  phases: number,
  active: ReadonlySet<number> = new Set(range(basics.n)),
): SignedBroadcast<Value> {
  const messageBound = [...active].reduce((sum, id) => sum + graph.neighbors(id).length, 0);
  requireAffordable(basics.name, messageBound, basics.maxMessages);
  const setting = { ...basics, chains: new SignatureChains(basics, options), graph, phases, active };
  return {
    n: basics.n,
    t: basics.t,
    phases,
    graph,
    messageBound,
    start(id, input) {
      const value = senderInput(basics, id, input);
      return active.has(id) ? new ActiveProcessor(setting, id, value) : new PassiveProcessor(setting);
    },
  };
}
