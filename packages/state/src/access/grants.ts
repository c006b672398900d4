// The commands that change and list access rights. An admin of a prefix manages the grants under that prefix.
import type { Task } from '@strongkv/storage';
import {
  equalBytes,
  type Grant,
  GrantsResult,
  isSoundPublicKey,
  type Result,
  type Revoke,
  toByteString,
} from '@strongkv/wire';
import type { CommandContext } from '../execution/command-context.js';
import { failure } from '../execution/response.js';
import { prefixSpan } from '../kv/key-span.js';
import { STATE_LIMITS, WORK } from '../limits.js';
import { Cursor } from '../rows/cursor.js';
import { grantsRow, rowsUnder, SECTIONS } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';
import { decodeGrants, loadGrants, makesFullAdmin, type Permissions } from './permissions.js';

/** At least what a grant takes in a result. */
export const grantBytes = (prefix: Uint8Array): number => prefix.length + 48;

export function* grant({ state, caller }: CommandContext, { publicKey, role, prefix }: Grant): Task<Result> {
  requireAdminOf(caller, prefix);
  const before = yield* loadGrants(state, publicKey);
  if (before.length === 0) {
    state.work += WORK.publicKeyCheck;
    if (!isSoundPublicKey(publicKey)) {
      throw failure('unsound-public-key', 'that is not a usable Ed25519 public key: make one with strongkv keygen');
    }
  }
  const after = [...before.filter((old) => !equalBytes(old.prefix, prefix)), { publicKey, role, prefix }];
  replaceGrants(state, publicKey, before, after);
  for (const [limit, amount] of [
    ['grantsPerKey', after.length],
    ['grantBytes', state.head.grantBytes],
  ] as const) {
    if (amount > STATE_LIMITS[limit]) {
      throw failure('too-many-grants', `the grant is over the limit ${limit} (${STATE_LIMITS[limit]}): revoke others`);
    }
  }
  return { type: 'done' };
}

export function* revoke({ state, caller }: CommandContext, { publicKey, prefix }: Revoke): Task<Result> {
  if (prefix) requireAdminOf(caller, prefix);
  else caller.requireFullAdmin();
  const before = yield* loadGrants(state, publicKey);
  const after = prefix ? before.filter((old) => !equalBytes(old.prefix, prefix)) : [];
  if (after.length === before.length) {
    throw failure('grant-not-found', 'that public key holds no such grant: see strongkv access list');
  }
  replaceGrants(state, publicKey, before, after);
  return { type: 'done' };
}

/** The caller's own grants, and those that it manages. */
export function* listGrants(context: CommandContext): Task<Result> {
  const { state, caller } = context;
  const grants: Grant[] = [];
  if (caller.maySomewhere('ADMIN')) {
    const cursor = new Cursor(state, rowsUnder(SECTIONS.grants));
    for (let row = yield* cursor.next(); row; row = yield* cursor.next()) {
      grants.push(...decodeGrants(state, row.value).filter((each) => isShownTo(caller, each)));
    }
  } else {
    grants.push(...caller.grants);
  }
  for (const { prefix } of grants) context.chargeResult(grantBytes(prefix));
  return { type: 'grants', grants };
}

function isShownTo(caller: Permissions, { publicKey, prefix }: Grant): boolean {
  return equalBytes(publicKey, caller.publicKey) || caller.may('ADMIN', prefixSpan(toByteString(prefix)));
}

function requireAdminOf(caller: Permissions, prefix: Uint8Array): void {
  if (prefix.length > STATE_LIMITS.prefixBytes) {
    throw failure('key-too-large', `the prefix is over the limit prefixBytes (${STATE_LIMITS.prefixBytes})`);
  }
  caller.require('ADMIN', prefixSpan(toByteString(prefix)));
}

function replaceGrants(
  state: PendingState,
  publicKey: Uint8Array,
  before: readonly Grant[],
  after: readonly Grant[],
): void {
  const { head } = state;
  head.fullAdmins += Number(after.some(makesFullAdmin)) - Number(before.some(makesFullAdmin));
  if (head.fullAdmins === 0) {
    throw failure('last-admin', 'that is the last admin of the whole store: make another key an admin first');
  }
  for (const { prefix } of before) head.grantBytes -= grantBytes(prefix);
  for (const { prefix } of after) head.grantBytes += grantBytes(prefix);
  state.set(grantsRow(publicKey), after.length > 0 ? GrantsResult.encode({ grants: after }) : undefined);
  state.markChanged();
}
