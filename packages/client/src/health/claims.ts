// What the replicas' reports hold against one another. A claim shows only that one of its two ends is faulty.
import {
  type Cluster,
  describeMissed,
  describeQuiet,
  describeSilence,
  describeSkew,
  equalBytes,
  healthOfPeer,
  type Member,
  type MissedBlocks,
  type PeerFault,
  peerFaults,
  type StatusReport,
  senderOf,
} from '@strongkv/wire';
import type { Answered } from '../links/ask-each-replica.js';
import type { Fault } from '../types/index.js';

export type Reporter = Answered<StatusReport> & { readonly member: Member };

export interface Claim extends Fault {
  readonly by: Member;
  readonly against: Member;
}

export function claimsAmong(cluster: Cluster, reporters: readonly Reporter[]): Claim[] {
  const ofPairs = reporters.flatMap((one) => {
    const said = one.answer.health ? peerFaults(cluster, one.answer.health) : [];
    return reporters.flatMap((other) => (other === one ? [] : claimsOf(cluster, one, other, said)));
  });
  return [...ofPairs, ...reporters.flatMap((reporter) => absenceOf(cluster, reporter, reporters) ?? [])];
}

function claimsOf(cluster: Cluster, one: Reporter, other: Reporter, said: readonly PeerFault[]): Claim[] {
  const found = [
    ...said.filter(({ peer, cause }) => peer === other.member && cause !== 'silent'),
    { cause: 'cut-off', predicate: missingLink(one, other) },
    { cause: 'clock', predicate: skewOfAnswers(cluster, one, other) },
    { cause: 'silent', predicate: unexplainedSilence(one, other) },
  ] as const;
  return found.flatMap(({ cause, predicate }) =>
    predicate ? { cause, detail: `${one.member.id} ${predicate}`, by: one.member, against: other.member } : [],
  );
}

/** The most blocks that t+1 members say a member has missed, of the runs that `holds` for. */
export function missedByWitnesses(
  cluster: Cluster,
  member: Member,
  reporters: readonly Reporter[],
  holds: (missed: MissedBlocks) => boolean = () => true,
): MissedBlocks | undefined {
  return reporters
    .filter((witness) => witness.member !== member && cluster.members.includes(witness.member))
    .flatMap(({ answer: { health } }) => (health && healthOfPeer(health, member)?.missed) ?? [])
    .filter(holds)
    .sort((a, b) => b.count - a.count)[cluster.faults];
}

/** The first release reports no health, but lists the peers that listen to it. */
function missingLink({ answer: { health, delay } }: Reporter, { member }: Reporter): string | undefined {
  if (health || !delay || delay.peers.some(({ publicKey }) => equalBytes(publicKey, member.publicKey)))
    return undefined;
  return `cannot reach ${member.id}`;
}

/** From the times in two answers, so that it holds for any release. Never more than the clocks are really apart. */
function skewOfAnswers(cluster: Cluster, one: Reporter, other: Reporter): string | undefined {
  // No replica gives a time before that of its last block, and a later block may be what puts the other ahead.
  if (other.answer.height > one.answer.height) return undefined;
  const aheadMs = other.answer.timeMs - other.answeredAtMs - (one.answer.timeMs - one.askedAtMs);
  return aheadMs > 0 ? describeSkew(cluster, other.member, aheadMs) : undefined;
}

/** An honest member knows which blocks it has skipped. */
function denies({ health, committedHeight }: StatusReport, { lastHeight }: MissedBlocks): boolean {
  return health !== undefined && health.skippedHeight < lastHeight && lastHeight <= committedHeight;
}

function unexplainedSilence({ answer: { health } }: Reporter, { member, answer }: Reporter): string | undefined {
  const seen = health && healthOfPeer(health, member);
  if (seen?.missed && denies(answer, seen.missed)) return describeSilence(member, seen.missed);
  return seen?.isQuiet ? describeQuiet(member) : undefined;
}

/** A member that owns up to missing blocks may not be to blame: a lying sender can keep them from it, or spoil them. */
function absenceOf(cluster: Cluster, { member, answer }: Reporter, reporters: readonly Reporter[]): Claim | undefined {
  const { health } = answer;
  const own = health?.missed?.isLasting ? health.missed : undefined;
  const missed = own ?? missedByWitnesses(cluster, member, reporters, ({ isLasting }) => isLasting);
  if (missed === undefined || denies(answer, missed)) return undefined;
  const sender = cluster.members[senderOf(cluster, vouchedView(cluster, reporters))] ?? member;
  const absence = `${member.id} voted for none of ${describeMissed(missed)} of ${sender.id}`;
  const ends = { by: sender, against: member };
  if (health?.hasRefused)
    return { ...ends, cause: 'refusing', detail: `${absence}, and its log says why it refuses them` };
  return { ...ends, cause: 'silent', detail: absence };
}

/** The highest that t+1 members claim, or a liar could choose whom to accuse. */
function vouchedView(cluster: Cluster, reporters: readonly Reporter[]): number {
  const voters = reporters.filter(
    ({ member, answer }) => cluster.members.includes(member) && answer.epoch === cluster.epoch,
  );
  return voters.map(({ answer }) => answer.view).sort((a, b) => b - a)[cluster.faults] ?? 0;
}
