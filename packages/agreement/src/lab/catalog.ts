import {
  dolevStrong,
  dolevStrongActive,
  dolevStrongGraph,
  dolevStrongRelays,
} from '../algorithms/dolev-strong-variants.js';
import { echoBroadcast } from '../algorithms/echo-broadcast.js';
import { type OralMessage, oral } from '../algorithms/oral.js';
import { oralRegular } from '../algorithms/oral-regular.js';
import { settle } from '../algorithms/setting.js';
import { type AuthenticatedOptions, SignatureChains, type SignedMessage } from '../algorithms/signature-chains.js';
import { signed, signedGraph } from '../algorithms/signed.js';
import type { Graph } from '../graph/graph.js';
import type { Broadcast } from '../protocol.js';
import type { Dialect } from './dialects/dialect.js';
import { echoBroadcastDialect } from './dialects/echo.js';
import { oralDialect } from './dialects/oral.js';
import { signedDialect } from './dialects/signed.js';

export const ALGORITHMS = Object.freeze([
  'oral',
  'oral-regular',
  'signed',
  'signed-graph',
  'dolev-strong',
  'dolev-strong-relays',
  'dolev-strong-graph',
  'dolev-strong-active',
  'echo',
] as const);

export type AlgorithmName = (typeof ALGORITHMS)[number];

/** The options of all the algorithms together. */
export interface Parameters<Value> extends AuthenticatedOptions<Value> {
  readonly graph: Graph;
  readonly p?: number;
  readonly relayAll?: boolean;
  readonly loyalDiameter?: number;
}

export interface Contender<Value> {
  readonly protocol: Broadcast<Value, unknown>;
  readonly dialect: Dialect<unknown>;
}

/** For the algorithms that take a graph: the connectivity that they need. */
export function connectivityNeeded(algorithm: AlgorithmName, t: number): number | undefined {
  if (algorithm === 'oral-regular') return 3 * t;
  return algorithm === 'signed-graph' || algorithm === 'dolev-strong-graph' ? t + 1 : undefined;
}

/** An algorithm as a broadcast, with the means to lie in it about `values`. */
export function contender<Value>(
  algorithm: AlgorithmName,
  parameters: Parameters<Value>,
  values: readonly Value[],
): Contender<Value> {
  const spoken = (protocol: Broadcast<Value, OralMessage<Value>>): Contender<Value> => ({
    protocol,
    dialect: oralDialect(protocol, values),
  });
  const written = (protocol: Broadcast<Value, SignedMessage<Value>>): Contender<Value> => {
    const setting = settle(algorithm, parameters);
    return { protocol, dialect: signedDialect(new SignatureChains(setting, parameters), setting.sender, values) };
  };
  switch (algorithm) {
    case 'oral':
      return spoken(oral(parameters));
    case 'oral-regular':
      return spoken(oralRegular(parameters));
    case 'signed':
      return written(signed(parameters));
    case 'signed-graph':
      return written(signedGraph(parameters));
    case 'dolev-strong':
      return written(dolevStrong(parameters));
    case 'dolev-strong-relays':
      return written(dolevStrongRelays(parameters));
    case 'dolev-strong-graph':
      return written(dolevStrongGraph(parameters));
    case 'dolev-strong-active':
      return written(dolevStrongActive(parameters));
    case 'echo':
      return { protocol: echoBroadcast(parameters), dialect: echoBroadcastDialect(parameters.n, parameters.t, values) };
  }
}
