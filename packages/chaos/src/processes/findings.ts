// What a run is asked to do, and what it gives back.

import type { BehaviourName } from '../liars/behaviours.js';
import type { Operation } from '../linearizability/history.js';
import type { FaultKind, PromiseName } from './schedule.js';

export interface RunSettings {
  readonly seed: number;
  readonly replicas: number;
  readonly faults: number;
  readonly deltaMs: number;
  readonly durationMs: number;
  readonly clients: number;
  /** Of replica 0, replica 1 and so on. At most `faults` of them. */
  readonly liars: readonly BehaviourName[];
  readonly inject: readonly FaultKind[];
}

export interface Problem {
  readonly check: 'history' | 'progress' | 'digests' | 'leases' | 'exit' | 'accusation';
  readonly message: string;
  readonly atMs?: number | undefined;
}

export interface Episode {
  readonly kind: FaultKind;
  readonly description: string;
  readonly victims: readonly number[];
  readonly fromMs: number;
  readonly toMs: number;
}

export interface ReplicaFindings {
  readonly id: string;
  readonly behaviour: BehaviourName | 'honest';
  readonly accused: boolean;
  /** Null where the system does not tell. */
  readonly peakMemoryBytes: number | null;
}

/** Plain JSON. Times are milliseconds since the load began. */
export interface Findings {
  readonly format: 'strongkv-chaos-run';
  readonly version: 1;
  readonly verdict: 'passed' | 'failed' | 'interrupted';
  readonly settings: RunSettings;
  readonly promise: PromiseName;
  readonly problems: readonly Problem[];
  readonly calls: { readonly answered: number; readonly unknown: number; readonly unavailable: number };
  readonly checkerSteps: number;
  readonly height: number;
  readonly endMs: number;
  readonly replicas: readonly ReplicaFindings[];
  readonly episodes: readonly Episode[];
  readonly views: readonly { readonly atMs: number; readonly view: number }[];
}

export interface Run {
  readonly findings: Findings;
  readonly history: readonly Operation[];
  readonly refusedAt: readonly number[];
}
