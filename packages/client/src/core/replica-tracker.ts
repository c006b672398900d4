// What the client knows of each replica: whether it is reachable, why not, and whether a read can count on it.
import { type Cluster, messageOf, notReadyReason, type StatusReport, StrongKvError } from '@strongkv/wire';
import { CLIENT_LIMITS, delayMs } from '../limits.js';

/** The share of one answer in a replica's lag. A single slow answer costs an honest replica nothing. */
const LAG_WEIGHT = 1 / 8;

interface ReplicaState {
  /** Undefined while its link is up. */
  problem: string | undefined;
  /** It turned our key away, or is not the replica that the cluster file names. */
  rejects: boolean;
  /** Why it cannot serve, by its latest word on this link. */
  obstacle?: string | undefined;
  distrustedUntilMs: number;
  lapses: number;
  /** A moving average of how long its answers trail a majority's. */
  lagMs: number;
}

export class ReplicaTracker {
  private readonly states: ReplicaState[];

  constructor(private readonly cluster: Cluster) {
    const problem = 'it has not answered yet';
    this.states = cluster.members.map(() => ({
      problem,
      rejects: false,
      distrustedUntilMs: -Infinity,
      lapses: 0,
      lagMs: 0,
    }));
  }

  get hasMajority(): boolean {
    return this.count(({ problem }) => problem === undefined) >= this.cluster.quorums.majority;
  }

  /** How many replicas reject this client. */
  get rejections(): number {
    return this.count(({ rejects }) => rejects);
  }

  /** Whether the other replicas are no majority. So many include an honest one that has seen every confirmed grant. */
  barsMajority(replicas: number): boolean {
    const { members, quorums } = this.cluster;
    return members.length - replicas < quorums.majority;
  }

  markUp(replica: number): void {
    this.update(replica, { problem: undefined, rejects: false, obstacle: undefined });
  }

  markDown(replica: number, cause: unknown): void {
    const rejects = cause instanceof StrongKvError && cause.code === 'UNAUTHENTICATED';
    this.update(replica, { problem: messageOf(cause), rejects });
  }

  noteStatus(replica: number, { height, committedHeight, health }: StatusReport): void {
    this.update(replica, { obstacle: health && notReadyReason(this.cluster, { height, committedHeight, health }) });
  }

  isUp(replica: number): boolean {
    return replica in this.states && this.problemOf(replica) === undefined;
  }

  problemOf(replica: number): string | undefined {
    return this.states[replica]?.problem;
  }

  /** Whether to wait for its answer to a read that skips the log. */
  isPrompt(replica: number, nowMs: number): boolean {
    return this.isUp(replica) && nowMs >= (this.states[replica]?.distrustedUntilMs ?? 0);
  }

  /** Only time ends the distrust. If a good answer did, a liar could make every second read wait. */
  markLate(replica: number, nowMs: number): void {
    const state = this.states[replica];
    if (!state || nowMs < state.distrustedUntilMs) return;
    if (nowMs > state.distrustedUntilMs + CLIENT_LIMITS.distrust.maxMs) state.lapses = 0;
    state.distrustedUntilMs = nowMs + delayMs(CLIENT_LIMITS.distrust, state.lapses++);
  }

  /** Catches the replica that never misses the wait, but makes every read sit through most of it. */
  noteLag(replica: number, lagMs: number, nowMs: number): void {
    const state = this.states[replica];
    if (!state) return;
    state.lagMs += LAG_WEIGHT * (lagMs - state.lagMs);
    if (state.lagMs > this.cluster.deltaMs / 3) this.markLate(replica, nowMs);
  }

  /** Names each replica that has a problem. `problemWhileUp` gives that of a reachable one. */
  describe(problemWhileUp: (replica: number) => string | undefined = () => undefined): string {
    const namesByProblem = new Map<string, string[]>();
    for (const [replica, { id, address }] of this.cluster.members.entries()) {
      const problem = this.problemOf(replica) ?? problemWhileUp(replica);
      if (!problem) continue;
      const obstacle = this.isUp(replica) && this.states[replica]?.obstacle;
      const text = obstacle ? `${problem} (it reports: ${obstacle})` : problem;
      namesByProblem.set(text, [...(namesByProblem.get(text) ?? []), `${id} (${address})`]);
    }
    return [...namesByProblem].map(([problem, names]) => `${names.join(', ')}: ${problem}`).join('; ');
  }

  private count(holds: (state: ReplicaState) => boolean): number {
    return this.states.reduce((count, state) => count + Number(holds(state)), 0);
  }

  private update(replica: number, change: Partial<ReplicaState>): void {
    Object.assign(this.states[replica] ?? {}, change);
  }
}
