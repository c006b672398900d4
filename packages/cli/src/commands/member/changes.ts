// The changes of members. Each starts from what it finds, so one that was interrupted can be run again.
import type { ClusterSettings, Replica } from '@strongkv/client';
import { parseAddress, unreachableAddress } from '@strongkv/wire';
import { checkFaults } from '../../options/cluster-plan.js';
import { commandLine, remark } from '../../output/print.js';
import type { MembershipChange } from './membership-change.js';
import { chooseFaults } from './tolerance.js';

/** Marks a member that has given its name to its successor. */
const OLD_SUFFIX = '.old';

const without = (replicas: readonly Replica[], { publicKey }: Replica): Replica[] =>
  replicas.filter((replica) => replica.publicKey !== publicKey);

export const swapped = (replicas: readonly Replica[], old: Replica, next: Replica): Replica[] =>
  replicas.map((replica) => (replica.publicKey === old.publicKey ? next : replica));

export async function add(change: MembershipChange, newcomer: Replica, staysObserver: boolean): Promise<string[]> {
  const { id, address, publicKey } = newcomer;
  const known = change.replicas.find((replica) => replica.publicKey === publicKey);
  if (known) requireSame(known, newcomer);
  else {
    const { members } = change.settings;
    if (!staysObserver) checkFaults(members.length + 1, change.flags.faults ?? 0);
    await addObserver(change, newcomer, members);
  }
  return staysObserver && !change.isMember(newcomer) ? [`${id} is an observer, at ${address}.`] : promote(change, id);
}

export async function promote(change: MembershipChange, id: string): Promise<string[]> {
  const replica = change.named(id);
  if (change.isMember(replica)) return [`${id} is a member already.`];
  const { members, observers } = change.settings;
  const next = { ...withMembers(change, [...members, replica]), observers: without(observers, replica) };
  if (!change.flags.force) await change.awaitCaughtUp(replica);
  await change.apply(next);
  return [`${id} is a member.`];
}

export async function demote(change: MembershipChange, id: string): Promise<string[]> {
  const replica = change.named(id);
  if (!change.isMember(replica)) return [`${id} is an observer already.`];
  const { members, observers } = change.settings;
  await change.apply({ ...withMembers(change, without(members, replica)), observers: [...observers, replica] });
  return [`${id} is an observer.`];
}

export async function remove(change: MembershipChange, id: string): Promise<string[]> {
  const isRetired = change.hasKnown(id) && !change.replicas.some((replica) => replica.id === id);
  if (!isRetired) {
    const replica = change.named(id);
    const { members, observers } = change.settings;
    const isMember = change.isMember(replica);
    await change.apply(
      isMember ? withMembers(change, without(members, replica)) : { observers: without(observers, replica) },
    );
  }
  return [await change.retirementAdvice(id)];
}

/** The successor takes the old member's name and address, unless it is given its own. n and t hold throughout. */
export async function replace(
  change: MembershipChange,
  oldId: string,
  given: Pick<Replica, 'publicKey'> & Partial<Replica>,
): Promise<string[]> {
  const known = change.replicas.find((replica) => replica.publicKey === given.publicKey);
  if (known) requireSame(known, { ...known, ...given, id: given.id ?? oldId });
  const successor = known ?? (await addSuccessor(change, change.named(oldId), given));
  const outgoingId = successor.id === oldId ? oldId + OLD_SUFFIX : oldId;
  if (!change.isMember(successor)) {
    const outgoing = requireMember(change, change.named(outgoingId));
    const { members, observers } = change.settings;
    if (!change.flags.force) await change.awaitCaughtUp(successor);
    await change.apply({ members: swapped(members, outgoing, successor), observers: without(observers, successor) });
  } else if (!change.hasKnown(outgoingId) || change.replicas.some(({ id }) => id === outgoingId)) {
    throw new Error(`that key is the member ${successor.id}'s: make a new one with "strongkv member prepare"`);
  }
  return [`${successor.id} is a member.`, await change.retirementAdvice(outgoingId)];
}

async function addSuccessor(change: MembershipChange, old: Replica, given: Partial<Replica>): Promise<Replica> {
  const { members, epoch } = change.settings;
  const successor = { ...requireMember(change, old), ...given };
  if (!parseAddress(successor.address)) throw new Error(`${old.id} has no address to hand on: give --address`);
  const renamed = {
    ...old,
    id: old.id === successor.id ? old.id + OLD_SUFFIX : old.id,
    address: old.address === successor.address ? unreachableAddress(epoch) : old.address,
  };
  await addObserver(change, successor, swapped(members, old, renamed));
  return successor;
}

async function addObserver(change: MembershipChange, newcomer: Replica, members: readonly Replica[]): Promise<void> {
  const { observers } = change.settings;
  const clash = [...members, ...observers].find(
    ({ id, address }) => id === newcomer.id || address === newcomer.address,
  );
  if (clash) {
    const remedy = 'choose another, or use "strongkv member replace" or "remove"';
    throw new Error(`that name or address is taken by ${clash.id} (${clash.address}): ${remedy}`);
  }
  await change.apply({ members, observers: [...observers, newcomer] });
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

function requireMember(change: MembershipChange, replica: Replica): Replica {
  if (change.isMember(replica)) return replica;
  throw new Error(`${replica.id} is only an observer: remove it, and add the new one`);
}

function requireSame(known: Replica, given: Replica): void {
  if (known.id === given.id && known.address === given.address) return;
  throw new Error(`that key belongs to ${known.id} at ${known.address}: give that name and address, or a new key`);
}
