// What all parts of one run share.
import type { Cluster, Signer } from '#wire';
import type { Random } from '../random.js';
import type { Network } from './network.js';
import type { Scenario } from './scenario.js';
import type { Timeline } from './timeline.js';

/** The wall clock at the start of every run. */
export const EPOCH_MS = Date.UTC(2030, 0, 1);

export interface World {
  readonly scenario: Scenario;
  readonly cluster: Cluster;
  readonly signers: readonly Signer[];
  readonly timeline: Timeline;
  readonly network: Network;
  readonly random: Random;
  /** Present when somebody reads along. */
  readonly trace: ((line: string) => void) | undefined;
}

export type ViolationKind =
  | 'two certificates in one instance'
  | 'committed block overturned'
  | 'fork'
  | 'honest replica contradicted itself'
  | 'honest replica blamed'
  | 'replica stopped'
  | 'not linearizable'
  | 'no progress';

/** Ends a run at once. */
export class Violation extends Error {
  constructor(
    readonly kind: ViolationKind,
    detail: string,
  ) {
    super(detail);
  }
}
