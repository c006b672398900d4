import type { CallOptions, Revised, Scoped } from './calls.js';

export interface LeaseOptions extends CallOptions {
  readonly ttlMs: number;
  /** Renews the lease until it is revoked or lost, or the client is closed. */
  readonly keepAlive?: boolean | undefined;
}

export interface InspectLeaseOptions extends CallOptions {
  /** Asks for the keys that the lease holds. */
  readonly keys?: boolean | undefined;
}

export interface LeaseInfo {
  readonly id: string;
  readonly ttlMs: number;
  readonly remainingMs: number;
  readonly keys: string[];
  readonly keyBytes: Uint8Array[];
}

export interface Lease extends Scoped {
  /** 16 hexadecimal digits. */
  readonly id: string;
  /** As granted: the store raises a ttl that is too short. */
  readonly ttlMs: number;
  /** Aborts before the store can end the lease, and when it is revoked through this client or the client closes. */
  readonly signal: AbortSignal;
  renew(options?: CallOptions): Promise<LeaseInfo>;
  /** Ends the lease, and deletes its keys. */
  revoke(options?: CallOptions): Promise<Revised>;
  inspect(options?: InspectLeaseOptions): Promise<LeaseInfo>;
}

/** Leases by id, also those that another process was granted with the same key. */
export interface Leases {
  renew(lease: Lease | string, options?: CallOptions): Promise<LeaseInfo>;
  revoke(lease: Lease | string, options?: CallOptions): Promise<Revised>;
  inspect(lease: Lease | string, options?: InspectLeaseOptions): Promise<LeaseInfo>;
  list(options?: CallOptions): Promise<string[]>;
}
