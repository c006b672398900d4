// The latest blocks and view changes. Any replica may supply one, since each comes with its certificate.
import {
  type ActivityQuery,
  type ActivityReport,
  activeGroupAfter,
  type BlockContent,
  type BlockRecord,
  CertificateVerifier,
  type Cluster,
  clusterAtHeight,
  clusterInEpoch,
  dateOf,
  equalBytes,
  Header,
  headerHash,
  type Latency,
  LIMITS,
  type ReplicaMessage,
  type Signature,
  senderOf,
  toHex,
  type Verify,
  type ViewChangeRecord,
  verifyEd25519,
} from '@strongkv/wire';
import type { Terms } from '../../core/ports.js';
import { survey } from '../../links/ask-each-replica.js';
import type { ClusterConnection } from '../../links/cluster-connection.js';

export interface RecentBlock {
  readonly height: number;
  readonly hash: string;
  /** By its sender's wall clock. */
  readonly timeMs: number;
  readonly sender: string;
  /** Those of one commit certificate, which needs no more than a quorum. Others may have signed too. */
  readonly signers: string[];
  /** Null if no replica has shown a decision certificate. */
  readonly ending: 'early' | 'full' | null;
  /** The word of one replica. All else is certified. */
  readonly hearsay: (BlockContent & { readonly source: string }) | null;
}

export interface ViewChange {
  readonly epoch: number;
  /** The view that began. */
  readonly view: number;
  readonly oldSender: string;
  readonly newSender: string;
  readonly complainers: string[];
  /** The word of one replica, and `cause` is its own text. All else is certified. */
  readonly hearsay: { readonly source: string; readonly timeMs: number; readonly cause: string } | null;
}

/** Newest first. */
export interface Activity {
  readonly blocks: RecentBlock[];
  readonly viewChanges: ViewChange[];
  /** What each member that timed a block says. */
  readonly latencies: Latency[];
}

export interface ReplicaActivity {
  readonly source: string;
  readonly report: ActivityReport;
}

export async function fetchActivity(
  connection: ClusterConnection,
  query: ActivityQuery,
  terms: Terms,
): Promise<Activity> {
  const pick = (message: ReplicaMessage): ActivityReport | undefined =>
    message.type === 'activity' && message.id === query.id ? message : undefined;
  const responses = await survey(connection, { type: 'activity', ...query }, pick, terms);
  const { cluster } = connection;
  const reports = responses
    .slice(0, cluster.members.length)
    .flatMap((response) => ('answer' in response ? { source: response.member.id, report: response.answer } : []));
  return checkActivity(cluster, reports, verifyEd25519);
}

export function checkActivity(cluster: Cluster, reports: readonly ReplicaActivity[], verify: Verify): Activity {
  const blocks = newestProven(
    reports.flatMap(({ source, report }) =>
      report.blocks.map((record) => ({
        source,
        position: [record.commit.certificate.statement.instance.height, 0],
        detail: ((record.decision ?? record.groupDecision) ? 2 : 0) + (record.content ? 1 : 0),
        prove: () => provenBlock(cluster, record, source, verify),
      })),
    ),
  );
  const viewChanges = newestProven(
    reports.flatMap(({ source, report }) =>
      report.viewChanges.map((record) => ({
        source,
        position: [record.certificate.epoch, record.certificate.view],
        detail: (record.cause ? 2 : 0) + (record.timeMs ? 1 : 0),
        prove: () => provenViewChange(cluster, record, source, verify),
      })),
    ),
  );
  return { blocks, viewChanges, latencies: reports.flatMap(({ report }) => report.latency ?? []) };
}

interface Candidate<Proven> {
  readonly source: string;
  readonly position: readonly [number, number];
  /** Of several candidates for one position, the fullest is tried first. */
  readonly detail: number;
  prove(): Proven | undefined;
}

/** Checks one candidate for each position. A forger is ignored from then on, so that it costs one check and no more. */
function newestProven<Proven>(claims: Candidate<Proven>[]): Proven[] {
  claims.sort((a, b) => b.position[0] - a.position[0] || b.position[1] - a.position[1] || b.detail - a.detail);
  const found = new Map<string, Proven>();
  const forgers = new Set<string>();
  for (const { source, position, prove } of claims) {
    if (found.size === LIMITS.recentEvents || found.has(position.join()) || forgers.has(source)) continue;
    const proven = prove();
    if (proven) found.set(position.join(), proven);
    else forgers.add(source);
  }
  return [...found.values()];
}

function provenBlock(latest: Cluster, record: BlockRecord, source: string, verify: Verify): RecentBlock | undefined {
  const { commit, groupDecision, content } = record;
  const decision = groupDecision?.certificate ?? record.decision;
  const { instance, hash } = commit.certificate.statement;
  const cluster = clusterAtHeight(latest, instance.height);
  const verifier = new CertificateVerifier(cluster, verify);
  if (!verifier.isCommit(commit)) return undefined;
  const header = Header.decode(commit.header);
  if (groupDecision && !equalBytes(headerHash(groupDecision.parentHeader), header.parentHash)) return undefined;
  const group = activeGroupAfter(cluster, groupDecision && Header.decode(groupDecision.parentHeader));
  if (decision && !(equalBytes(decision.statement.hash, hash) && verifier.isDecision(decision, group)))
    return undefined;
  return {
    height: instance.height,
    hash: toHex(hash),
    timeMs: dateOf(header),
    sender: senderIn(cluster, instance.view),
    signers: namesOf(cluster, commit.certificate.signatures),
    ending: decision ? (decision.statement.kind === 'ENDORSE' ? 'early' : 'full') : null,
    hearsay: content ? { ...content, source } : null,
  };
}

function provenViewChange(
  latest: Cluster,
  { certificate, timeMs, cause }: ViewChangeRecord,
  source: string,
  verify: Verify,
): ViewChange | undefined {
  const { epoch, view, signatures } = certificate;
  const cluster = clusterInEpoch(latest, epoch);
  if (!new CertificateVerifier(cluster, verify).isComplaint(certificate, cluster.quorums.complaints)) return undefined;
  return {
    epoch,
    view: view + 1,
    oldSender: senderIn(cluster, view),
    newSender: senderIn(cluster, view + 1),
    complainers: namesOf(cluster, signatures),
    hearsay: timeMs === undefined ? null : { source, timeMs, cause },
  };
}

function senderIn(cluster: Cluster, view: number): string {
  return cluster.members[senderOf(cluster, view)]?.id ?? '';
}

function namesOf({ members }: Cluster, signatures: readonly Signature[]): string[] {
  return members.filter((_, index) => signatures.some(({ signer }) => signer === index)).map(({ id }) => id);
}
