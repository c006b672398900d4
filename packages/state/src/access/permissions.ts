// What a client key may do.
import { read, type Task } from '@strongkv/storage';
import { type Grant, GrantsResult, type Role, RoleValues, toByteString } from '@strongkv/wire';
import { failure } from '../execution/response.js';
import { covers, type KeySpan, prefixSpan } from '../kv/key-span.js';
import { WORK } from '../limits.js';
import { grantsRow } from '../rows/layout.js';
import type { PendingState } from '../rows/pending-state.js';

export function* isKnownKey(publicKey: Uint8Array): Task<boolean> {
  return (yield* read(grantsRow(publicKey))) !== undefined;
}

export function* isFullAdmin(publicKey: Uint8Array): Task<boolean> {
  const row = yield* read(grantsRow(publicKey));
  return row !== undefined && GrantsResult.decode(row).grants.some(makesFullAdmin);
}

export function* loadGrants(state: PendingState, publicKey: Uint8Array): Task<readonly Grant[]> {
  const row = yield* state.get(grantsRow(publicKey));
  return row ? decodeGrants(state, row) : [];
}

export function decodeGrants(state: PendingState, row: Uint8Array): readonly Grant[] {
  const { grants } = GrantsResult.decode(row);
  state.work += grants.length * WORK.scannedRow;
  return grants;
}

export function* loadCaller(state: PendingState, publicKey: Uint8Array): Task<Permissions> {
  return new Permissions(publicKey, yield* loadGrants(state, publicKey));
}

export function makesFullAdmin({ role, prefix }: Grant): boolean {
  return role === 'ADMIN' && prefix.length === 0;
}

const includes = (held: Role, wanted: Role): boolean => RoleValues.indexOf(held) >= RoleValues.indexOf(wanted);

export function denied(lack: string): Error {
  return failure('permission-denied', `this client key ${lack}: ask an admin for a grant`);
}

export class Permissions {
  readonly isFullAdmin: boolean;
  private readonly rights: readonly { readonly role: Role; readonly span: KeySpan }[];

  constructor(
    readonly publicKey: Uint8Array,
    readonly grants: readonly Grant[],
  ) {
    this.isFullAdmin = grants.some(makesFullAdmin);
    this.rights = grants.map(({ role, prefix }) => ({ role, span: prefixSpan(toByteString(prefix)) }));
  }

  /** One grant must cover the whole span. What the span holds plays no part, so a refusal tells nothing of it. */
  may(role: Role, span: KeySpan): boolean {
    return this.isFullAdmin || this.rights.some((right) => includes(right.role, role) && covers(right.span, span));
  }

  maySomewhere(role: Role): boolean {
    return this.rights.some((right) => includes(right.role, role));
  }

  require(role: Role, span: KeySpan): void {
    if (!this.may(role, span)) throw denied(`has no ${role.toLowerCase()} access to all the keys that it named`);
  }

  requireFullAdmin(): void {
    if (!this.isFullAdmin) throw denied('is not an admin of the whole store');
  }
}
