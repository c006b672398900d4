// What the replicas say of themselves and of each other.
import {
  type Cluster,
  type DelayReport,
  type Evidence,
  equalBytes,
  type Member,
  memberIndexOf,
  provenLiarOf,
  type ReplicaMessage,
  type StatusReport,
  senderOf,
  toHex,
  verifyEd25519,
} from '@strongkv/wire';
import type { Terms } from '../../core/ports.js';
import { canCommit, toleranceGiven } from '../../health/count-faults.js';
import { diagnose, type Finding } from '../../health/diagnose.js';
import { type Response, survey } from '../../links/ask-each-replica.js';
import type { ClusterConnection } from '../../links/cluster-connection.js';
import type { MeasuredDelay, ReplicaStatus, Status } from '../../types/index.js';

/** `id` tells this question's answers from those to earlier ones. */
export async function fetchStatus(connection: ClusterConnection, id: number, terms: Terms): Promise<Status> {
  const pick = (message: ReplicaMessage): StatusReport | undefined =>
    message.type === 'status' && message.id === id ? message : undefined;
  const responses = await survey(connection, { type: 'status', id }, pick, terms);
  const { cluster } = connection;
  const { findingOf, disputes, liars } = diagnose(cluster, responses);
  const everyone = responses.map((response) => replicaStatus(cluster, response, findingOf(response.member)));
  const replicas = everyone.slice(0, cluster.members.length);
  const up = replicas.filter((replica) => replica.up);
  const epoch = majorityOf(cluster, up, (replica) => replica.epoch);
  const view = majorityOf(cluster, up, (replica) => (replica.epoch === cluster.epoch ? replica.view : null));
  return {
    clusterId: toHex(cluster.id),
    faults: cluster.faults,
    deltaMs: cluster.deltaMs,
    hasQuorum: up.length >= cluster.quorums.full,
    canCommit: canCommit(replicas, disputes, cluster.faults),
    tolerance: toleranceGiven({ replicas, disputes, faults: cluster.faults, deltaMs: cluster.deltaMs }, liars),
    disputes,
    epoch,
    sender: view === null ? null : (cluster.members[senderOf(cluster, view)]?.id ?? null),
    replicas,
    observers: everyone.slice(replicas.length),
  };
}

function majorityOf<Voter>(cluster: Cluster, voters: Voter[], voteOf: (voter: Voter) => number | null): number | null {
  const votes = voters.map(voteOf);
  return votes.find((vote) => votes.filter((other) => other === vote).length >= cluster.quorums.majority) ?? null;
}

function replicaStatus(cluster: Cluster, response: Response<StatusReport>, finding: Finding): ReplicaStatus {
  const { id, address } = response.member;
  if ('problem' in response) {
    const { problem } = response;
    return { id, address, up: false, problem, height: null, digest: null, fault: { cause: 'down', detail: problem } };
  }
  const { answer: report } = response;
  return {
    id,
    address,
    up: true,
    epoch: report.epoch,
    view: report.view,
    height: report.height,
    digest: toHex(report.digest),
    committedHeight: report.committedHeight,
    revision: report.revision,
    usedBytes: report.usedBytes,
    supportedFeatureVersion: report.supportedFeatureVersion,
    checkpointHeight: report.checkpointHeight,
    prunedHeight: report.prunedHeight,
    repairs: report.repairs,
    transfers: report.transfers,
    blockTimeMs: report.timeMs,
    earlyEndings: report.earlyEndings,
    fullEndings: report.fullEndings,
    // By key and with our own names, so that no text of a liar's reaches the operator.
    accused: cluster.members
      .filter((_, index) => report.accused.some(({ publicKey }) => memberIndexOf(cluster, publicKey) === index))
      .map((member) => member.id),
    delay: report.delay ? measuredDelay(cluster, report.delay) : null,
    isBarred: report.health?.isBarred ?? false,
    ...finding,
  };
}

function measuredDelay({ members, observers }: Cluster, report: DelayReport): MeasuredDelay {
  const peers = [...members, ...observers].flatMap(({ id, publicKey }) => {
    const peer = report.peers.find((each) => equalBytes(each.publicKey, publicKey));
    return peer ? { id, ms: peer.micros / 1000 } : [];
  });
  return { ms: report.micros / 1000, syncMs: report.syncMicros / 1000, pauseMs: report.pauseMicros / 1000, peers };
}

/** Evidence whose signatures have been checked. */
export interface Accusation {
  readonly accused: Member;
  readonly evidence: Evidence;
  readonly reportedBy: string[];
}

export interface EvidenceSurvey {
  /** At most one for each member. */
  readonly accusations: Accusation[];
  /** The replicas that did not answer, and so may hold more. */
  readonly unanswered: { readonly id: string; readonly problem: string }[];
}

export async function fetchEvidence(connection: ClusterConnection, terms: Terms): Promise<EvidenceSurvey> {
  const pick = (message: ReplicaMessage): readonly Evidence[] | undefined =>
    message.type === 'evidence' ? message.evidence : undefined;
  const responses = await survey(connection, { type: 'evidence' }, pick, terms);
  const { cluster } = connection;
  const proven = responses.flatMap((response) =>
    ('answer' in response ? response.answer : []).map((evidence) => {
      return {
        evidence,
        replicaNumber: provenLiarOf(cluster, evidence, verifyEd25519),
        reporter: response.member.id,
      };
    }),
  );
  const accusations = cluster.allReplicas.flatMap((accused, index) => {
    const against = proven.filter(({ replicaNumber }) => replicaNumber === index);
    const reportedBy = [...new Set(against.map(({ reporter }) => reporter))];
    return against[0] ? [{ accused, evidence: against[0].evidence, reportedBy }] : [];
  });
  const unanswered = responses.flatMap((each) =>
    'problem' in each ? { id: each.member.id, problem: each.problem } : [],
  );
  return { accusations, unanswered };
}
