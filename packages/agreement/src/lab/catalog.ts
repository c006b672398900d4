import { resolveConfig } from '../algorithms/config.js';
import {
  dolevStrong,
  dolevStrongActive,
  dolevStrongGraph,
  dolevStrongRelays,
} from '../algorithms/dolev-strong-variants.js';
import { echoBroadcast } from '../algorithms/echo-broadcast.js';
import { oral } from '../algorithms/oral.js';
import { oralRegular } from '../algorithms/oral-regular.js';
import { type AuthenticatedOptions, SignatureChains } from '../algorithms/signature-chains.js';
import { signed, signedGraph } from '../algorithms/signed.js';
import type { Graph } from '../graph/graph.js';
import type { Broadcast } from '../protocol.js';
import { echoBroadcastModel } from './message-models/echo.js';
import type { MessageModel } from './message-models/message-model.js';
import { oralModel } from './message-models/oral.js';
import { signedModel } from './message-models/signed.js';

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

const SIGNED_ALGORITHMS = {
  signed,
  'signed-graph': signedGraph,
  'dolev-strong': dolevStrong,
  'dolev-strong-relays': dolevStrongRelays,
  'dolev-strong-graph': dolevStrongGraph,
  'dolev-strong-active': dolevStrongActive,
};

/** The options of all the algorithms together. */
export interface AlgorithmParameters<Value> extends AuthenticatedOptions<Value> {
  readonly graph: Graph;
  readonly p?: number;
  readonly relayAll?: boolean;
  readonly loyalDiameter?: number;
}

export interface LabBroadcast<Value> {
  readonly protocol: Broadcast<Value, unknown>;
  readonly model: MessageModel<unknown>;
}

/** For the algorithms that take a graph: the connectivity that they need. */
export function connectivityNeeded(algorithm: AlgorithmName, t: number): number | undefined {
  if (algorithm === 'oral-regular') return 3 * t;
  return algorithm === 'signed-graph' || algorithm === 'dolev-strong-graph' ? t + 1 : undefined;
}

/** Builds an algorithm as a broadcast, with the model that lets traitors lie in it about `values`. */
export function createBroadcast<Value>(
  algorithm: AlgorithmName,
  parameters: AlgorithmParameters<Value>,
  values: readonly Value[],
): LabBroadcast<Value> {
  if (algorithm === 'echo') {
    return { protocol: echoBroadcast(parameters), model: echoBroadcastModel(parameters.n, parameters.t, values) };
  }
  if (algorithm === 'oral' || algorithm === 'oral-regular') {
    const protocol = algorithm === 'oral' ? oral(parameters) : oralRegular(parameters);
    return { protocol, model: oralModel(protocol, values) };
  }
  const protocol = SIGNED_ALGORITHMS[algorithm](parameters);
  const config = resolveConfig(algorithm, parameters);
  return { protocol, model: signedModel(new SignatureChains(config, parameters), config.sender, values) };
}
