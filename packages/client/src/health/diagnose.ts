// Who is at fault, from every replica's report. A replica is named on its own word, or on that of t+1 members.
// So t liars can neither name an honest one, nor clear one whose fault the honest see.
import { type Cluster, equalBytes, MAX_LAG_HEIGHTS, type Member, ownFaults, type StatusReport } from '@strongkv/wire';
import type { Response } from '../links/ask-each-replica.js';
import type { Dispute, Fault, FaultCause, ReplicaUp } from '../types/index.js';
import { type Claim, claimsAmong, missedByWitnesses, type Reporter } from './claims.js';
import { canCommit, PROVEN_LIAR, stopsVotes } from './count-faults.js';

export type Finding = Pick<ReplicaUp, 'fault' | 'missedBlocks'>;

export interface Diagnosis {
  findingOf(member: Member): Finding;
  readonly disputes: Dispute[];
  /** The ids of those against whom t+1 members hold evidence. */
  readonly liars: string[];
}

/** The most telling first: a bad clock, for one, also makes a member refuse blocks. */
const CLAIM_CAUSES: readonly FaultCause[] = ['cut-off', 'clock', 'refusing', 'silent', 'late'];
/** The faults that no other replica can bring about. */
const INNER_CAUSES: readonly FaultCause[] = ['rebuilding', 'disk', 'catching-up'];
/** Answers are given at different moments, and the log may grow this fast between them. */
const MAX_BLOCKS_PER_MS = 1;
const CLAIMS_SHOWN = 3;

type Faults = Map<Member, Fault>;

export function diagnose(cluster: Cluster, responses: readonly Response<StatusReport>[]): Diagnosis {
  const reporters = responses.flatMap((response) => ('answer' in response ? response : []));
  const voters = reporters.filter(({ member }) => cluster.members.includes(member));
  const faults: Faults = new Map();
  for (const response of responses) {
    const fault = 'answer' in response ? innerFault(cluster, response, voters) : downFault(response.problem);
    if (fault) faults.set(response.member, fault);
  }

  // One that is slow itself finds every peer slow, and they it.
  const slow = admissions(cluster, reporters, 'late');
  const claims = onePerPair(claimsAmong(cluster, reporters)).filter(
    (claim) => !touches(claim, faults) && !(claim.cause === 'late' && touches(claim, slow)),
  );
  const amongMembers = claims.filter(({ by, against }) => [by, against].every((end) => cluster.members.includes(end)));
  // A sender that misses its own blocks has nobody else to blame.
  for (const claim of claims) if (claim.by === claim.against) faults.set(claim.by, faultFrom([claim]));
  nameOutnumbered(cluster, amongMembers, faults);
  nameObservers(cluster, claims, faults);
  for (const [member, fault] of slow) if (!faults.has(member)) faults.set(member, fault);

  const liars = cluster.members.filter((member) => accusersOf(member, voters) > cluster.faults);
  for (const liar of liars) if (!hasStopped(liar, faults)) faults.set(liar, PROVEN_LIAR);

  // Every member is stuck once too many are faulty, so that is a fault of its own only where nothing else explains it.
  const members = cluster.members.map((member) => ({ id: member.id, fault: faults.get(member) ?? null }));
  if (canCommit(members, disputesOf(amongMembers, faults), cluster.faults)) nameStuck(cluster, reporters, faults);

  return {
    findingOf: (member) => ({
      fault: faults.get(member) ?? null,
      missedBlocks: missedByWitnesses(cluster, member, voters)?.count ?? 0,
    }),
    disputes: disputesOf(amongMembers, faults),
    liars: liars.map(({ id }) => id),
  };
}

const downFault = (detail: string): Fault => ({ cause: 'down', detail });
const touches = ({ by, against }: Claim, faults: Faults): boolean => faults.has(by) || faults.has(against);
const isEndOf = (claim: Claim, member: Member): boolean => claim.by === member || claim.against === member;

function hasStopped(member: Member, faults: Faults): boolean {
  const fault = faults.get(member);
  return fault !== undefined && stopsVotes(fault);
}

function admittedBy(cluster: Cluster, { answer }: Reporter): Fault[] {
  return answer.health ? ownFaults(cluster, { ...answer, health: answer.health }) : [];
}

function admissions(cluster: Cluster, reporters: readonly Reporter[], cause: FaultCause): Faults {
  return new Map(
    reporters.flatMap((reporter) => {
      const fault = admittedBy(cluster, reporter).find((each) => each.cause === cause);
      return fault ? [[reporter.member, fault]] : [];
    }),
  );
}

function accusersOf({ publicKey }: Member, voters: readonly Reporter[]): number {
  return voters.filter(({ answer }) => answer.accused.some((each) => equalBytes(each.publicKey, publicKey))).length;
}

/** What it admits of its disk and state, or what the heights and digests of t+1 members show. */
function innerFault(cluster: Cluster, reporter: Reporter, voters: readonly Reporter[]): Fault | undefined {
  const admitted = admittedBy(cluster, reporter).find(({ cause }) => INNER_CAUSES.includes(cause));
  if (admitted) return admitted;
  const { height, digest } = reporter.answer;
  const reachedBefore = ({ answer, answeredAtMs }: Reporter): number =>
    answer.committedHeight - Math.ceil(Math.max(0, answeredAtMs - reporter.askedAtMs) * MAX_BLOCKS_PER_MS);
  const head = voters.toSorted((a, b) => reachedBefore(b) - reachedBefore(a))[cluster.faults];
  if (head && reachedBefore(head) - height > MAX_LAG_HEIGHTS) {
    return { cause: 'catching-up', detail: `catching up: ${height} of ${head.answer.committedHeight}` };
  }
  const others = voters.filter(({ answer }) => answer.height === height && !equalBytes(answer.digest, digest));
  if (others.length <= cluster.faults) return undefined;
  const ids = others.map(({ member }) => member.id).join(', ');
  return { cause: 'diverged', detail: `its digest differs from that of ${ids} at the same height` };
}

function onePerPair(claims: readonly Claim[]): Claim[] {
  const byPair = new Map<string, Claim>();
  for (const claim of claims.toSorted((a, b) => CLAIM_CAUSES.indexOf(a.cause) - CLAIM_CAUSES.indexOf(b.cause))) {
    const pair = JSON.stringify([claim.by.id, claim.against.id].sort());
    if (!byPair.has(pair)) byPair.set(pair, claim);
  }
  return [...byPair.values()];
}

/** Were a member good that is at odds with more than t, all of those would be faulty. The worst go first. */
function nameOutnumbered(cluster: Cluster, claims: readonly Claim[], faults: Faults): void {
  const open = claims.filter((claim) => !touches(claim, faults));
  const cases = cluster.members.map((member) => ({ member, own: open.filter((claim) => isEndOf(claim, member)) }));
  const most = Math.max(...cases.map(({ own }) => own.length));
  if (most <= cluster.faults) return;
  for (const { member, own } of cases) if (own.length === most) faults.set(member, faultFrom(own));
  nameOutnumbered(cluster, open, faults);
}

/** An observer's word counts against no member. */
function nameObservers(cluster: Cluster, claims: readonly Claim[], faults: Faults): void {
  const sound = cluster.members.filter((member) => !faults.has(member));
  for (const observer of cluster.observers) {
    const own = claims.filter((claim) => isEndOf(claim, observer) && sound.some((member) => isEndOf(claim, member)));
    if (own.length > cluster.faults) faults.set(observer, faultFrom(own));
  }
}

function nameStuck(cluster: Cluster, reporters: readonly Reporter[], faults: Faults): void {
  for (const [member, { cause, detail }] of admissions(cluster, reporters, 'stuck')) {
    if (hasStopped(member, faults)) continue;
    const lesser = faults.get(member);
    faults.set(member, { cause, detail: lesser ? `${detail}; ${lesser.detail}` : detail });
  }
}

/** With the cause that most of the claims give. They come with the most telling first. */
function faultFrom(claims: readonly Claim[]): Fault {
  const count = (cause: FaultCause): number => claims.filter((claim) => claim.cause === cause).length;
  const cause = CLAIM_CAUSES.reduce((best, each) => (count(each) > count(best) ? each : best));
  const details = claims.slice(0, CLAIMS_SHOWN).map(({ detail }) => detail);
  const more = claims.length > CLAIMS_SHOWN ? [`and ${claims.length - CLAIMS_SHOWN} more`] : [];
  return { cause, detail: [...details, ...more].join('; ') };
}

/** The claims that no named fault explains. A member's lateness does not explain a link that is down. */
function disputesOf(claims: readonly Claim[], faults: Faults): Dispute[] {
  const isExplained = (claim: Claim): boolean =>
    stopsVotes(claim) ? hasStopped(claim.by, faults) || hasStopped(claim.against, faults) : touches(claim, faults);
  return claims
    .filter((claim) => !isExplained(claim))
    .map(({ cause, detail, by, against }) => ({ cause, detail, between: [by.id, against.id] }));
}
