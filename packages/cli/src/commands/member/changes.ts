// The changes of members. Each starts from what it finds, so one that was interrupted can be run again.
import type { ClusterSettings, Replica } from '@strongkv/client';
import { parseAddress, unreachableAddress } from '@strongkv/wire';
import { checkFaults } from '../../options/cluster-plan.js';
import { commandLine } from '../../output/invocation.js';
import { remark } from '../../output/print.js';
import type { MembershipChange } from './membership-change.js';
import { chooseFaults } from './tolerance.js';

/** Marks a member that has given its name to its successor. */
const OLD = '.old';

const without = (replicas: readonly Replica[], { publicKey }: Replica): Replica[] =>
  replicas.filter((replica) => replica.publicKey !== publicKey);

export const swapped = (replicas: readonly Replica[], old: Replica, next: Replica): Replica[] =>
  replicas.map((replica) => (replica.publicKey === old.publicKey ? next : replica));

export async function add(session: MembershipChange, newcomer: Replica, staysObserver: boolean): Promise<string[]> {
  const { id, address, publicKey } = newcomer;
  const known = session.replicas.find((replica) => replica.publicKey === publicKey);
  if (known) requireSame(known, newcomer);
  else {
    const { members } = session.settings;
    if (!staysObserver) checkFaults(members.length + 1, session.flags.faults ?? 0);
    await enrol(session, newcomer, members);
  }
  return staysObserver && !session.isMember(newcomer) ? [`${id} is an observer, at ${address}.`] : promote(session, id);
}

export async function promote(session: MembershipChange, id: string): Promise<string[]> {
  const replica = session.named(id);
  if (session.isMember(replica)) return [`${id} is a member already.`];
  const { members, observers } = session.settings;
  const change = { ...withMembers(session, [...members, replica]), observers: without(observers, replica) };
  if (!session.flags.force) await session.awaitCaughtUp(replica);
  await session.apply(change);
  return [`${id} is a member.`];
}

export async function demote(session: MembershipChange, id: string): Promise<string[]> {
  const replica = session.named(id);
  if (!session.isMember(replica)) return [`${id} is an observer already.`];
  const { members, observers } = session.settings;
  await session.apply({ ...withMembers(session, without(members, replica)), observers: [...observers, replica] });
  return [`${id} is an observer.`];
}

export async function remove(session: MembershipChange, id: string): Promise<string[]> {
  const isRetired = session.hasKnown(id) && !session.replicas.some((replica) => replica.id === id);
  if (!isRetired) {
    const replica = session.named(id);
    const { members, observers } = session.settings;
    const isMember = session.isMember(replica);
    await session.apply(
      isMember ? withMembers(session, without(members, replica)) : { observers: without(observers, replica) },
    );
  }
  return [await session.farewell(id)];
}

/** The successor takes the old member's name and address, unless it is given its own. n and t hold throughout. */
export async function replace(
  session: MembershipChange,
  oldId: string,
  given: Pick<Replica, 'publicKey'> & Partial<Replica>,
): Promise<string[]> {
  const known = session.replicas.find((replica) => replica.publicKey === given.publicKey);
  if (known) requireSame(known, { ...known, ...given, id: given.id ?? oldId });
  const successor = known ?? (await enrolSuccessor(session, session.named(oldId), given));
  const leaverId = successor.id === oldId ? oldId + OLD : oldId;
  if (!session.isMember(successor)) {
    const leaver = requireMember(session, session.named(leaverId));
    const { members, observers } = session.settings;
    if (!session.flags.force) await session.awaitCaughtUp(successor);
    await session.apply({ members: swapped(members, leaver, successor), observers: without(observers, successor) });
  } else if (!session.hasKnown(leaverId) || session.replicas.some(({ id }) => id === leaverId)) {
    throw new Error(`that key is the member ${successor.id}'s: make a new one with "strongkv member prepare"`);
  }
  return [`${successor.id} is a member.`, await session.farewell(leaverId)];
}

async function enrolSuccessor(session: MembershipChange, old: Replica, given: Partial<Replica>): Promise<Replica> {
  const { members, epoch } = session.settings;
  const successor = { ...requireMember(session, old), ...given };
  if (!parseAddress(successor.address)) throw new Error(`${old.id} has no address to hand on: give --address`);
  const steppedAside = {
    ...old,
    id: old.id === successor.id ? old.id + OLD : old.id,
    address: old.address === successor.address ? unreachableAddress(epoch) : old.address,
  };
  await enrol(session, successor, swapped(members, old, steppedAside));
  return successor;
}

async function enrol(session: MembershipChange, newcomer: Replica, members: readonly Replica[]): Promise<void> {
  const { observers } = session.settings;
  const rival = [...members, ...observers].find(
    ({ id, address }) => id === newcomer.id || address === newcomer.address,
  );
  if (rival) {
    const remedy = 'choose another, or use "strongkv member replace" or "remove"';
    throw new Error(`that name or address is taken by ${rival.id} (${rival.address}): ${remedy}`);
  }
  await session.apply({ members, observers: [...observers, newcomer] });
  remark(`${newcomer.id} may join now. Copy the refreshed cluster file to its machine, and run there:`);
  remark(`  ${commandLine('member', 'join', '--data', 'DIR', '--cluster', 'FILE')}`);
  remark(`  ${commandLine('replica', '--data', 'DIR')}`);
}

function withMembers({ settings, flags }: MembershipChange, members: readonly Replica[]): Partial<ClusterSettings> {
  if (members.length === 0) throw new Error('a cluster needs a member, and this is its last: add another first');
  const before = { members: settings.members.length, faults: settings.faults };
  const faults = flags.faults ?? chooseFaults(before, members.length);
  checkFaults(members.length, faults);
  return { members, faults };
}

function requireMember(session: MembershipChange, replica: Replica): Replica {
  if (session.isMember(replica)) return replica;
  throw new Error(`${replica.id} is only an observer: remove it, and add the new one`);
}

function requireSame(known: Replica, given: Replica): void {
  if (known.id === given.id && known.address === given.address) return;
  throw new Error(`that key belongs to ${known.id} at ${known.address}: give that name and address, or a new key`);
}
