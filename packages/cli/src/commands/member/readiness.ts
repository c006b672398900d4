// Which replicas could vote at once, as `status` judges it.
import { countFaults, type Dispute, type ReplicaStatus, type StoreClient, stopsVotes } from '@strongkv/client';
import { MAX_LAG_HEIGHTS } from '@strongkv/wire';

export interface Readiness {
  readonly isUp: boolean;
  /** Undefined if it is caught up, and has no fault that stops its votes. */
  readonly obstacle: string | undefined;
  /** How much of the log it has executed. */
  readonly fraction: number | undefined;
}

export interface ReadinessSurvey {
  /** For members and observers. */
  readonly byId: ReadonlyMap<string, Readiness>;
  readonly disputes: readonly Dispute[];
}

export async function surveyReadiness(kv: StoreClient): Promise<ReadinessSurvey> {
  const { replicas, observers, faults, disputes } = await kv.status();
  const transitionHeight = (kv.cluster.origin?.firstHeight ?? 1) - 1;
  // The t highest may be lies.
  const heights = replicas.map((replica) => (replica.up ? replica.committedHeight : 0)).sort((a, b) => b - a);
  const head = Math.max(heights[faults] ?? 0, transitionHeight);
  const needed = Math.max(head - MAX_LAG_HEIGHTS, transitionHeight);
  const readinessOf = (replica: ReplicaStatus): Readiness => {
    if (!replica.up) return { isUp: false, obstacle: replica.problem, fraction: undefined };
    const { fault } = replica;
    if (replica.height >= needed)
      return { isUp: true, obstacle: fault && stopsVotes(fault) ? fault.detail : undefined, fraction: 1 };
    return { isUp: true, obstacle: `it is at height ${replica.height} of ${head}`, fraction: replica.height / head };
  };
  return { byId: new Map([...replicas, ...observers].map((replica) => [replica.id, readinessOf(replica)])), disputes };
}

/** How many of these could vote together, and what keeps the others from it. */
export function countReady(
  members: readonly (Readiness & { readonly id: string })[],
  disputes: readonly Dispute[],
): { ready: number; obstacles: string[] } {
  const ids = members.flatMap(({ id, obstacle }) => (obstacle ? [] : id));
  const open = disputes.filter((dispute) => stopsVotes(dispute) && dispute.between.every((id) => ids.includes(id)));
  const own = members.flatMap(({ id, obstacle }) => (obstacle ? `${id}: ${obstacle}` : []));
  const sound = ids.map((id) => ({ id, fault: null }));
  return { ready: ids.length - countFaults(sound, open), obstacles: [...own, ...open.map(({ detail }) => detail)] };
}
