// What `import ... from 'strongkv'` gives. Each value is typed here, so that its declaration needs only types/.
import { generateKeyFile, StrongKvError as WireError } from '@strongkv/wire';
import { connect as connectStore } from './api/client.js';
import { verifyReceipt as verify } from './api/receipts/receipt.js';
import type { Client, ClusterFile, ConnectOptions, KeyFile, Receipt, VerifiedReceipt } from './types/index.js';

export type * from './types/index.js';

export type ErrorCode =
  | 'INVALID_ARGUMENT'
  | 'TOO_LARGE'
  | 'UNAUTHENTICATED'
  | 'PERMISSION_DENIED'
  /** Nothing changed. */
  | 'UNAVAILABLE'
  /** A write that may have happened. */
  | 'OUTCOME_UNKNOWN'
  | 'COMPACTED'
  | 'LEASE_NOT_FOUND'
  | 'QUOTA_EXCEEDED';

export interface StrongKvError extends Error {
  readonly code: ErrorCode;
  /** Tells apart causes that share a code. */
  readonly reason: string | undefined;
  /** When a watch ends with COMPACTED: the oldest revision that one can start from. */
  readonly compactRevision?: number;
}

export const StrongKvError: new (
  code: ErrorCode,
  message: string,
  options?: { cause?: unknown; reason?: string },
) => StrongKvError = WireError;

/** Resolves once a majority of the replicas has let the key in. The client keeps the process alive until `close`. */
export const connect: (options?: Partial<ConnectOptions>) => Promise<Client> = connectStore;

/** A new identity. Save it as JSON, keep it secret, and have an admin grant access to its `publicKey`. */
export const generateKey: () => KeyFile = generateKeyFile;

/** Checks a receipt without the network. Each argument is a path, or JSON, as text or parsed. */
export const verifyReceipt: (cluster: string | ClusterFile, receipt: string | Receipt) => Promise<VerifiedReceipt> =
  verify;
