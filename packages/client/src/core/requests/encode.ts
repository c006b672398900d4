// A replica drops the link of a client that breaks a limit, and with it everybody's calls. So each is checked first.
import {
  Command,
  checkAddresses,
  checkSettings,
  countOperations,
  FEATURE_VERSION,
  LIMITS,
  requestBytesAt,
  type Txn,
} from '@strongkv/wire';
import { invalid, tooLarge } from '../../errors.js';
import { CLIENT_LIMITS } from '../../limits.js';

/** Upper bounds: a request's fields before its commands, and the tag and length in front of each command. */
const HEAD_BYTES = 128;
const FRAMING_BYTES = 4;

/** What the commands that share a request may weigh together. It fits every feature version. */
export const BATCH_BYTES = requestBytesAt(1) - HEAD_BYTES;

export interface EncodedCommand {
  /** A copy, so the caller may reuse its buffers. */
  readonly bytes: Uint8Array;
  readonly weight: number;
  readonly operations: number;
}

export function encodeCommand(command: Command, featureVersion = FEATURE_VERSION): EncodedCommand {
  checkFields(command, 1);
  const operations = countOperations(command);
  if (operations > LIMITS.requestOperations) {
    const what = `the transaction has ${operations} parts in all`;
    throw tooLarge(what, 'requestOperations', LIMITS.requestOperations, 'split it');
  }
  const bytes = Command.encode(command);
  const weight = bytes.length + FRAMING_BYTES;
  const requestBytes = requestBytesAt(featureVersion);
  if (weight + HEAD_BYTES > requestBytes) {
    const what = `the request would have ${weight + HEAD_BYTES} bytes`;
    throw tooLarge(what, 'requestBytes', requestBytes, 'split the data over several calls');
  }
  return { bytes, weight, operations };
}

export function checkTxnDepth(depth: number): void {
  if (depth <= CLIENT_LIMITS.txnDepth) return;
  throw tooLarge(`transactions are nested ${depth} deep`, 'txnDepth', CLIENT_LIMITS.txnDepth, 'flatten them');
}

export function checkTxnList(list: readonly unknown[], name: string): void {
  if (list.length <= LIMITS.txnOperations) return;
  throw tooLarge(`${name} has ${list.length} items`, 'txnOperations', LIMITS.txnOperations, 'split the transaction');
}

function checkFields(command: Command, depth: number): void {
  switch (command.type) {
    case 'range':
      checkUint(command.revision, 'revision');
      checkUint(command.limit, 'limit');
      if (command.filter) for (const [name, bound] of Object.entries(command.filter)) checkUint(bound, name);
      return;
    case 'put':
    case 'readQueue':
    case 'indexQueue':
      return checkInt64(command.lease, 'lease');
    case 'txn':
      return checkTxn(command, depth);
    case 'compact':
      return checkUint(command.revision, 'revision');
    case 'grantLease':
      checkUint(command.ttlMs, 'ttlMs');
      return checkInt64(command.id, 'the lease id');
    case 'renewLease':
    case 'revokeLease':
    case 'inspectLease':
      return checkInt64(command.id, 'the lease id');
    case 'listLeases':
      return checkInt64(command.from ?? 0n, 'the lease id');
    case 'grant':
    case 'revoke':
      if (command.publicKey.length !== 32) throw invalid('a public key must have 32 bytes');
      return;
    case 'reconfigure':
      checkUint(command.epoch, 'epoch');
      return checkAddresses(checkSettings(command.settings, 'the new settings'), 'the new settings', {
        allowUnreachable: true,
      });
    case 'delete':
    case 'listGrants':
    case 'checkpoint':
    case 'inspectCheckpoints':
    case 'attest':
    case 'lost':
      return;
  }
}

function checkTxn(txn: Txn, depth: number): void {
  checkTxnDepth(depth);
  for (const list of ['compare', 'success', 'failure'] as const) checkTxnList(txn[list], list);
  for (const { number } of txn.compare) checkInt64(number, "a compare's number");
  for (const operation of [...txn.success, ...txn.failure]) checkFields(operation, depth + 1);
}

function checkUint(value: number, name: string): void {
  if (!Number.isSafeInteger(value) || value < 0) throw invalid(`${name} must be a whole number from 0 to 2^53 - 1`);
}

function checkInt64(value: bigint, name: string): void {
  if (value !== 0n && BigInt.asIntN(64, value) !== value) throw invalid(`${name} must fit a signed 64-bit integer`);
}
