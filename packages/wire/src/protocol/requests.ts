// Signing, opening and classifying client requests.

import { DOMAINS } from '../crypto/domains.js';
import { type Signer, sha256, type Verify } from '../crypto/primitives.js';
import { concatBytes, equalBytes, toByteString } from '../encoding/bytes.js';
import { limited } from '../encoding/codec.js';
import { ProtocolViolation } from '../errors.js';
import { type Command, Request, RequestOfEncodedCommands, type SignedRequest } from '../generated/messages.js';
import { requestBytesAt } from '../limits.js';

/** A request with what is derived from it. Holding one says nothing of its signature. */
export interface OpenedRequest extends Request {
  readonly signed: SignedRequest;
  readonly hash: Uint8Array;
  /** As byte strings, for keys of maps and rows: the hash, the client's key, and that key with the session. */
  readonly id: string;
  readonly keyId: string;
  readonly sessionId: string;
  readonly operations: number;
  readonly readOnly: boolean;
  /** It repeats a singular field, so other decoders may read it differently. Only a block can carry such a request. */
  readonly isAmbiguous: boolean;
}

const URGENT_COMMANDS = new Set<Command['type']>(['renewLease', 'grant', 'revoke', 'reconfigure', 'attest', 'lost']);

const MAX_FRAMING_BYTES = 128;

/** Looks up a request that has been opened already, by its id. */
export type FindRequest = (id: string) => OpenedRequest | undefined;

export function countOperations(command: Command): number {
  if (command.type !== 'txn') return 1;
  let count = 1 + command.compare.length;
  for (const operation of [...command.success, ...command.failure]) count += countOperations(operation);
  return count;
}

/** How deeply transactions are nested. */
export function txnDepth(command: Command): number {
  return command.type === 'txn' ? 1 + Math.max(0, ...[...command.success, ...command.failure].map(txnDepth)) : 0;
}

export function isReadOnly(command: Command): boolean {
  switch (command.type) {
    case 'range':
    case 'readQueue':
    case 'inspectLease':
    case 'listLeases':
    case 'listGrants':
    case 'inspectCheckpoints':
      return true;
    case 'txn':
      return command.success.every(isReadOnly) && command.failure.every(isReadOnly);
    default:
      return false;
  }
}

/** A lease's remaining time depends on block time, which only the log advances. */
export function maySkipLog(command: Command): boolean {
  return isReadOnly(command) && command.type !== 'inspectLease';
}

/** Commands that maintain a lease, an access rule or the cluster itself are served before bulk work. */
export function isUrgent({ type }: Command): boolean {
  return URGENT_COMMANDS.has(type);
}

/** The lowest feature version at which every replica is certain to be able to decode the request. */
export function featureVersionFor({ commands, signed }: OpenedRequest): number {
  if (signed.payload.length > requestBytesAt(1)) return 2;
  return commands.some(({ type }) => type === 'readQueue' || type === 'indexQueue') ? 2 : 1;
}

export function requestHash(payload: Uint8Array): Uint8Array {
  return sha256(DOMAINS.request, payload);
}

function toOpened(request: Request, signed: SignedRequest, hash: Uint8Array, isAmbiguous: boolean): OpenedRequest {
  let operations = 0;
  for (const command of request.commands) operations += countOperations(command);
  // Copies field by field, because V8 is slow to extend a spread object.
  const { clusterId, clientKey, session, sequence, expiresAtMs, releaseBelow, commands } = request;
  const readOnly = commands.every(isReadOnly);
  const keyId = toByteString(clientKey);
  return {
    clusterId,
    clientKey,
    session,
    sequence,
    expiresAtMs,
    releaseBelow,
    commands,
    signed,
    hash,
    id: toByteString(hash),
    keyId,
    sessionId: keyId + toByteString(session),
    operations,
    readOnly,
    isAmbiguous,
  };
}

type SignedPayload = Pick<OpenedRequest, 'signed' | 'hash'>;

function signPayload(payload: Uint8Array, signer: Signer): SignedPayload {
  const hash = requestHash(payload);
  return { signed: { payload, signature: signer.sign(concatBytes(DOMAINS.requestSignature, hash)) }, hash };
}

export function signRequest(request: Request, signer: Signer): OpenedRequest {
  const { signed, hash } = signPayload(Request.encode(request), signer);
  return toOpened(request, signed, hash, false);
}

/** Gives the same bytes as `signRequest`, from commands that are already encoded. */
export function signEncodedRequest(
  head: Omit<Request, 'commands'>,
  commands: readonly Uint8Array[],
  signer: Signer,
): SignedPayload {
  return signPayload(RequestOfEncodedCommands.encode({ ...head, commands }), signer);
}

/** Call it before queueing a request. A decoded one keeps its whole frame alive, and the frame may be padded. */
export function detachRequest(signed: SignedRequest): SignedRequest {
  const { payload, signature } = signed;
  const fillsItsFrame = payload.buffer.byteLength <= payload.length + MAX_FRAMING_BYTES;
  if (fillsItsFrame && signature.buffer === payload.buffer) return signed;
  const bytes = concatBytes(payload, signature);
  return { payload: bytes.subarray(0, payload.length), signature: bytes.subarray(payload.length) };
}

/** Throws ProtocolViolation unless the request is well formed, within the limits, and can be read in one way only. */
export function openRequest(signed: SignedRequest, find?: FindRequest): OpenedRequest {
  const request = openLoggedRequest(signed, find);
  if (request.isAmbiguous) throw new ProtocolViolation('a request gives a singular field twice');
  return request;
}

/** Like `openRequest`, but accepts an ambiguous request: blocks of feature version 1 may hold one, and must run. */
export function openLoggedRequest(signed: SignedRequest, find?: FindRequest): OpenedRequest {
  const hash = requestHash(signed.payload);
  const known = find?.(toByteString(hash));
  if (known && equalBytes(known.signed.signature, signed.signature)) return known;
  let isAmbiguous = false;
  const fields = Request.decodeExact(signed.payload, () => (isAmbiguous = true));
  const request = toOpened(fields, signed, hash, isAmbiguous);
  if (request.operations === 0) throw new ProtocolViolation('a request has no commands');
  limited(request.operations, 'requestOperations', 'a request');
  for (const command of request.commands) limited(txnDepth(command), 'txnDepth', 'a transaction');
  return request;
}

export function isSignedByClient(request: OpenedRequest, verify: Verify): boolean {
  return verify(request.clientKey, concatBytes(DOMAINS.requestSignature, request.hash), request.signed.signature);
}
