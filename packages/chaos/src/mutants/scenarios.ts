// Where the mutants are looked for. These are spelled out, so that a seed chooses only timing, commands and lies.

import {
  type CrashPoint,
  type Fault,
  range,
  type Scenario,
  type ScenarioOptions,
} from '../simulator/scenarios/scenario.js';
import type { Tactics } from '../simulator/scenarios/tactics.js';
import type { WorkloadOptions } from '../workload.js';

/** Four replicas, and nothing goes wrong unless `differences` says so. */
export function spelledOut(differences: Partial<Scenario>): ScenarioOptions {
  const fixed: Partial<Scenario> = {
    ...{ replicas: 4, faults: 1, promise: 'any-delay', earlyStop: true, liarStyle: 'schemers' },
    ...{ liars: [], shaky: [], changes: [], events: [], checkpointBytes: undefined },
    ...{ latency: 'low', syncMs: 0, clients: 2, callsPerClient: 6, stormMs: 1500 },
    ...differences,
  };
  return { replicas: fixed.replicas, promise: fixed.promise, fixed };
}

/** Leaves out the kinds of command that it does not name. */
export function only(weights: WorkloadOptions['weights']): NonNullable<WorkloadOptions['weights']> {
  return { put: 0, get: 0, range: 0, oldRead: 0, delete: 0, txn: 0, compact: 0, lease: 0, ...weights };
}

export const MOSTLY_READS: WorkloadOptions = { keys: 1, weights: only({ put: 1, get: 4 }) };

/** Liars that help every block along, but for what `differences` says. */
export function tactics(differences: Partial<Tactics>): Partial<Tactics> {
  return {
    ...{
      moves: [],
      flaws: [],
      partitionsEpochs: false,
      stallsGroups: false,
      propose: 1,
      endorse: 1,
      flatter: 1,
      move: 0.05,
    },
    ...{ equivocate: 0, justifyFalsely: 0, flaw: 0, lateChain: 0, ambush: 0, invent: 0, refuse: 0, echo: 1 },
    ...differences,
  };
}

/** One liar of four, which is the first sender unless `differences` says otherwise. */
export function oneLiar(itsTactics: Partial<Tactics>, differences?: Partial<Scenario>): ScenarioOptions {
  return spelledOut({ liars: [0], tactics: tactics(itsTactics), ...differences });
}

/** The first t senders lie, and messages take no time or all of Δ. */
export function lyingSenders(
  t: number,
  theirTactics: Partial<Tactics>,
  differences?: Partial<Scenario>,
): ScenarioOptions {
  return spelledOut({
    ...{ replicas: 2 * t + 1, faults: t, promise: 'bounded-delay', liars: range(t), tactics: tactics(theirTactics) },
    ...{ latency: 'edge', callsPerClient: 2, stormMs: 500 },
    ...differences,
  });
}

/** Of three replicas, those named lose power twice, and are back at once. */
export function powerCuts(replicas: number[], point: CrashPoint, differences?: Partial<Scenario>): ScenarioOptions {
  const events = [400, 1000, 1600].map((atMs): Fault => ({ type: 'crash', atMs, forMs: 1, replicas, point }));
  return spelledOut({
    ...{ replicas: 3, shaky: replicas, events, syncMs: 20, clients: 3, callsPerClient: 12, stormMs: 2000 },
    ...differences,
  });
}

/** The cluster shrinks to one member, which hears nothing from the others and so is still in the old epoch. */
export const LAGGARD_TAKES_OVER = spelledOut({
  ...{ shaky: [3], callsPerClient: 30, stormMs: 2000, workload: MOSTLY_READS },
  changes: [{ members: [3], observers: [], faults: 0, earlyStop: true }],
  events: [{ type: 'stall', atMs: 200, forMs: 1800, routes: [0, 1, 2].map((from) => [from, 3]) }],
});

/** The founder of a cluster that grows to four then lies to the others, with a key that was once a quorum. */
export const FOUNDER_DEFECTS = spelledOut({
  ...{ replicas: 1, faults: 0, oldQuorum: { defector: { replicaNumber: 0, fromEpoch: 2 } } },
  changes: [
    { members: [0], observers: [1, 2, 3], faults: 0, earlyStop: true },
    { members: [0, 1, 2, 3], observers: [], faults: 1, earlyStop: true },
    { members: [0, 1, 2, 3], observers: [4], faults: 1, earlyStop: true },
  ],
});
