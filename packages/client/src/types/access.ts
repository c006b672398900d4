import type { Bytes, CallOptions } from './calls.js';

/** Each includes the one before it. */
export type Role = 'read' | 'write' | 'admin';

export interface Grant {
  readonly publicKey: string;
  readonly role: Role;
  readonly prefix: string;
  readonly prefixBytes: Uint8Array;
}

export interface GrantOptions extends CallOptions {
  readonly role: Role;
  /** Left out: the whole store. */
  readonly prefix?: Bytes;
}

export interface RevokeOptions extends CallOptions {
  /** Left out: every grant of the key. */
  readonly prefix?: Bytes;
}

export interface Access {
  grant(publicKey: string, options: GrantOptions): Promise<void>;
  revoke(publicKey: string, options?: RevokeOptions): Promise<void>;
  list(options?: CallOptions): Promise<Grant[]>;
}
