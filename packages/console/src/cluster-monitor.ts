// Asks the replicas how they are, when a page wants to know. None of its questions goes through the log.
import {
  type Accusation,
  type RecentBlock,
  type ReplicaStatus,
  type Status,
  type StoreClient,
  type ViewChange,
  withLiars,
} from '@strongkv/client';
import { isMarginThin, LIMITS, printable, toHex } from '@strongkv/wire';
import type { Conviction, ReplicaView, Survey, ViewChangeView } from './api-types.js';
import { CONSOLE_LIMITS } from './limits.js';
import { ReplyRecorder } from './reply-recorder.js';
import { ThroughputHistory } from './throughput-history.js';

const CAUSE_CHARACTERS = 40;

export class ClusterMonitor {
  private readonly votes: ReplyRecorder;
  private readonly throughput = new ThroughputHistory();
  private readonly convictions = new Map<string, Conviction>();
  private blocks: RecentBlock[] = [];
  private latest: Promise<Survey> | undefined;
  private staleAtMs = 0;

  constructor(private readonly kv: StoreClient) {
    this.votes = new ReplyRecorder(kv);
  }

  survey(): Promise<Survey> {
    if (this.latest && performance.now() < this.staleAtMs) return this.latest;
    this.staleAtMs = Infinity;
    this.latest = this.ask().finally(() => (this.staleAtMs = performance.now() + CONSOLE_LIMITS.freshMs));
    return this.latest;
  }

  private async ask(): Promise<Survey> {
    const { kv } = this;
    const wait = { timeoutMs: CONSOLE_LIMITS.surveyMs + 2 * kv.cluster.deltaMs };
    const atMs = performance.now();
    const [reported, activity] = await Promise.all([kv.status(wait), kv.activity(this.blocks[0]?.height ?? 0, wait)]);
    // A replica's word that another has lied counts for nothing, so the evidence itself is fetched and checked.
    if (reported.replicas.some((each) => each.up && each.accused.some((id) => !this.convictions.has(id)))) {
      for (const each of (await kv.evidence(wait)).accusations)
        this.convictions.set(each.accused.id, convictionOf(each));
    }
    this.votes.count();
    const status = withLiars(reported, [...this.convictions.keys(), ...this.votes.outvoted]);
    const fresh = activity.blocks.filter(({ height }) => height > (this.blocks[0]?.height ?? 0));
    this.blocks = [...fresh, ...this.blocks].slice(0, LIMITS.recentEvents);
    const progress = { height: confirmed(status, 'height'), revision: confirmed(status, 'revision') };
    this.throughput.add(progress, activity.latencies, atMs);

    const { epoch, faults, deltaMs, quorums } = kv.cluster;
    return {
      ...{ clusterId: status.clusterId, epoch, faults, deltaMs, quorum: quorums.full, ...progress },
      hasQuorum: status.hasQuorum,
      canCommit: status.canCommit,
      tolerance: status.tolerance,
      disputes: status.disputes,
      replicas: [...status.replicas, ...status.observers].map((replica) => this.viewOf(replica, status)),
      blocks: this.blocks,
      viewChanges: activity.viewChanges.map(viewChangeView),
      convictions: [...this.convictions.values()],
      falseAnswers: [...this.votes.falseAnswers.values()],
      chartMs: CONSOLE_LIMITS.chartMs,
      samples: this.throughput.samples,
    };
  }

  private viewOf(replica: ReplicaStatus, status: Status): ReplicaView {
    const { id, address } = replica;
    return {
      id,
      address,
      role: status.observers.includes(replica) ? 'observer' : id === status.sender ? 'sender' : 'member',
      problem: replica.up ? null : replica.problem,
      fault: replica.fault,
      report: reportOf(replica, status),
      isConvicted: this.convictions.has(id),
      isOutvoted: this.votes.outvoted.has(id),
      answer: (replica.up && this.votes.answers.get(id)) || null,
    };
  }
}

/** The most that t+1 members claim, so that an honest one has come at least so far. */
function confirmed({ replicas, faults }: Status, figure: 'height' | 'revision'): number | null {
  return replicas.flatMap((replica) => (replica.up ? replica[figure] : [])).sort((a, b) => b - a)[faults] ?? null;
}

function reportOf(replica: ReplicaStatus, status: Status): ReplicaView['report'] {
  if (!replica.up) return null;
  const { height, digest, delay } = replica;
  const reached = confirmed(status, 'height');
  const others = status.replicas.filter((other) => other.height === height && other.digest !== digest);
  return {
    height,
    lag: reached === null ? null : Math.max(0, reached - height),
    delayMs: delay?.ms ?? null,
    isMarginThin: delay !== null && isMarginThin(delay.ms, status.deltaMs),
    hasOtherDigest: others.length > status.faults,
  };
}

function convictionOf({ accused, evidence: { first, second } }: Accusation): Conviction {
  const { height, view } = first.statement.instance;
  return { id: accused.id, height, view, hashes: [toHex(first.statement.hash), toHex(second.statement.hash)] };
}

function viewChangeView({ hearsay, ...certified }: ViewChange): ViewChangeView {
  return {
    ...certified,
    hearsay: hearsay && { ...hearsay, cause: printable(hearsay.cause.slice(0, CAUSE_CHARACTERS)) },
  };
}
