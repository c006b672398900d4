// The model's access control: who holds which grants, and what they allow.
import { type Command, EMPTY, type Grant, type KeyRange, type Revoke, type Role } from '@strongkv/wire';
import { order } from './model-keys.js';

/** A client's public key. Undefined stands for a full admin who is never revoked. */
export type ClientKey = Uint8Array | undefined;

/** In order of public key, then of prefix. */
export type Grants = readonly Grant[];

export type AccessChange = Extract<Command, { type: 'grant' | 'revoke' }>;

export const isAccessChange = (command: Command): command is AccessChange =>
  command.type === 'grant' || command.type === 'revoke';

export const RANKS: Record<Role, number> = { READ: 1, WRITE: 2, ADMIN: 3 };

export const sameKey = (a: ClientKey, b: ClientKey): boolean => a === b || (!!a && !!b && order(a, b) === 0);

export const byHolder = (a: Grant, b: Grant): number => order(a.publicKey, b.publicKey) || order(a.prefix, b.prefix);

export const heldBy = (grants: Grants, key: Uint8Array): Grants =>
  grants.filter(({ publicKey }) => sameKey(publicKey, key));

/** Whether a grant or revocation replaces or removes this grant. */
export const replaces = ({ publicKey, prefix }: Revoke, held: Grant): boolean =>
  sameKey(publicKey, held.publicKey) && (!prefix || order(prefix, held.prefix) === 0);

export function changeGrants(grants: Grants, change: AccessChange): Grants {
  const kept = grants.filter((held) => !replaces(change, held));
  if (change.type === 'revoke') return kept;
  return [...kept, { publicKey: change.publicKey, role: change.role, prefix: change.prefix }].sort(byHolder);
}

/** Something that one grant must give. */
export type Right = (grant: Grant) => boolean;

const startsWith = (key: Uint8Array, prefix: Uint8Array): boolean => prefix.every((byte, at) => key[at] === byte);

function liesUnder({ start, end }: KeyRange, prefix: Uint8Array): boolean {
  if (!startsWith(start, prefix)) return false;
  const last = prefix.findLastIndex((byte) => byte < 0xff);
  if (end.length === 0 || last < 0) return true;
  const isUnbounded = end.length === 1 && end[0] === 0;
  const firstBeyond = Uint8Array.from(prefix.subarray(0, last + 1), (byte, at) => (at === last ? byte + 1 : byte));
  return !isUnbounded && order(end, firstBeyond) <= 0;
}

function onRange(role: Role, range: KeyRange): Right {
  return (grant) => RANKS[grant.role] >= RANKS[role] && liesUnder(range, grant.prefix);
}

export const onKey = (role: Role, key: Uint8Array): Right => onRange(role, { start: key, end: EMPTY });

export function toManage(prefix: Uint8Array): Right {
  return (grant) => grant.role === 'ADMIN' && startsWith(prefix, grant.prefix);
}

export const FULL_ADMIN = toManage(EMPTY);

/** What a command needs whatever the store holds. What it needs of a lease is not among these. */
export function rightsFor(command: Command): Right[] {
  switch (command.type) {
    case 'range':
      return [onRange('READ', command.range)];
    case 'put':
      return [onKey('WRITE', command.key)];
    case 'delete':
      return [onRange('WRITE', command.range)];
    case 'txn':
      return [
        ...command.compare.map(({ range }) => onRange('READ', range)),
        ...[...command.success, ...command.failure].flatMap(rightsFor),
      ];
    case 'compact':
      return [FULL_ADMIN];
    case 'grantLease':
    case 'renewLease':
      return [({ role }) => role !== 'READ'];
    case 'grant':
    case 'revoke':
      return [toManage(command.prefix ?? EMPTY)];
    default:
      return [];
  }
}

export const holds = (grants: Grants, key: ClientKey, right: Right): boolean => !key || heldBy(grants, key).some(right);
