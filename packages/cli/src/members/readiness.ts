// Which replicas could vote at once, by their own word.
import type { ReplicaStatus, StoreClient } from '#client';

/** Under load the replicas answer at different heights. */
const MAX_LAG_HEIGHTS = 16;

export interface Readiness {
  readonly isUp: boolean;
  /** Undefined if it is caught up. */
  readonly obstacle: string | undefined;
  /** How much of the log it has executed. */
  readonly fraction: number | undefined;
}

/** By id, for members and observers. */
export async function surveyReadiness(kv: StoreClient): Promise<Map<string, Readiness>> {
  const { replicas, observers, faults } = await kv.status();
  const transitionHeight = (kv.cluster.origin?.firstHeight ?? 1) - 1;
  // The t highest may be lies.
  const heights = replicas.map((replica) => (replica.up ? replica.committedHeight : 0)).sort((a, b) => b - a);
  const head = Math.max(heights[faults] ?? 0, transitionHeight);
  const needed = Math.max(head - MAX_LAG_HEIGHTS, transitionHeight);
  const readinessOf = (replica: ReplicaStatus): Readiness => {
    if (!replica.up) return { isUp: false, obstacle: replica.problem, fraction: undefined };
    if (replica.height >= needed) return { isUp: true, obstacle: undefined, fraction: 1 };
    return { isUp: true, obstacle: `it is at height ${replica.height} of ${head}`, fraction: replica.height / head };
  };
  return new Map([...replicas, ...observers].map((replica) => [replica.id, readinessOf(replica)]));
}
