import {
  Command,
  concatBytes,
  detachRequest,
  EMPTY,
  fromHex,
  isReadOnly,
  isSignedByClient,
  LIMITS,
  makeBlock,
  maySkipLog,
  type Operation,
  type OperationResult,
  Outcomes,
  openBlock,
  openRequest,
  openRequests,
  ProtocolViolation,
  REQUEST_ENVELOPE_BYTES,
  Request,
  requestsOf,
  type SignedRequest,
  signEncodedRequest,
  signRequest,
  toHex,
  verifyEd25519,
} from '@strongkv/wire';
import { expect, test } from 'vitest';
import { CLIENT, CLUSTER, filled, flipped, signerOf } from './support.js';

const range = { start: filled(1, 1), end: EMPTY };
const remove: Operation = { type: 'delete', range, wantPrevious: true };
const txn = (success: Operation[], failure: Operation[] = []): Operation => ({
  type: 'txn',
  compare: [],
  success,
  failure,
});

function signed(commands: Command[], signer = CLIENT): SignedRequest {
  const numbers = { sequence: 1, expiresAtMs: 2, releaseBelow: 0 };
  const request = { clusterId: CLUSTER.id, clientKey: CLIENT.publicKey, session: filled(16, 1), ...numbers, commands };
  return signRequest(request, signer).signed;
}

const hashes = { clusterId: CLUSTER.id, parentHash: filled(32, 1), parentDigest: filled(32, 2) };
const FIELDS = { ...hashes, epoch: 0, height: 1, timeMs: 5, clockOffsetMs: 0 };
/** 128 operations, itself included. */
const WIDE = txn(Array(127).fill(remove));

test('a request is signed by the key that it names, over all its bytes', () => {
  const { payload, signature } = signed([remove]);
  const isSigned = (request: SignedRequest): boolean => isSignedByClient(openRequest(request), verifyEd25519);
  expect(isSigned({ payload, signature })).toBe(true);
  expect(isSigned({ payload: flipped(payload, 5), signature })).toBe(false);
  expect(isSigned(signed([remove], signerOf(0)))).toBe(false);
});

test('commands that were encoded beforehand give the same request', () => {
  const head = { clusterId: CLUSTER.id, clientKey: CLIENT.publicKey, session: filled(16, 1), sequence: 3 };
  const whole = { ...head, expiresAtMs: 2, releaseBelow: 1, commands: [remove, WIDE] };
  const encoded = whole.commands.map((command) => Command.encode(command));
  expect(signEncodedRequest(whole, encoded, CLIENT).hash).toEqual(signRequest(whole, CLIENT).hash);
});

test.each([0, 100_000])('a detached request keeps none of %i bytes of padding alive', (padding) => {
  const frame = new Uint8Array(50_064 + padding).fill(7);
  const request = { payload: frame.subarray(0, 50_000), signature: frame.subarray(50_000, 50_064) };
  const { payload, signature } = detachRequest(request);
  expect([toHex(payload), toHex(signature)]).toEqual([toHex(request.payload), toHex(request.signature)]);
  expect([payload.buffer.byteLength, signature.buffer.byteLength]).toEqual([50_064, 50_064]);
  expect(payload.buffer === frame.buffer).toBe(padding === 0);
});

test('a request is refused if it is empty, too large or half understood', () => {
  const full = Array(LIMITS.requestOperations / 128).fill(WIDE);
  expect(openRequest(signed(full)).operations).toBe(LIMITS.requestOperations);
  expect(() => openRequest(signed([...full, remove]))).toThrow('requestOperations');
  expect(() => openRequest(signed([]))).toThrow('no commands');
  const { payload, signature } = signed([remove]);
  expect(() => openRequest({ payload: concatBytes(payload, fromHex('7801')), signature })).toThrow('unknown');
});

test('the result of the deepest transaction that is let in can be decoded', () => {
  const entry = { key: EMPTY, value: EMPTY, createRevision: 1, modRevision: 1, version: 1, lease: 0n };
  let command: Operation = remove;
  let result: OperationResult = { type: 'delete', deleted: 1, previous: [entry] };
  for (let depth = 0; depth < LIMITS.txnDepth; depth++) {
    command = txn([], [command]);
    result = { type: 'txn', succeeded: false, results: [result] };
  }
  expect(openRequest(signed([command])).operations).toBe(LIMITS.txnDepth + 1);
  expect(Outcomes.decodeExact(Outcomes.encode({ outcomes: [{ revision: 1, result }] })).outcomes).toHaveLength(1);
  expect(() => openRequest(signed([txn([command])]))).toThrow('txnDepth');
});

test("a write in any branch is a write, and a lease's time needs the log", () => {
  const inspect: Command = { type: 'inspectLease', id: 1n, wantKeys: false };
  const commands = [txn([txn([])]), txn([], [txn([remove])]), inspect];
  expect(commands.map(isReadOnly)).toEqual([true, false, true]);
  expect(commands.map(maySkipLog)).toEqual([true, false, false]);
});

test('a block opens only with its own body', () => {
  const request = signed([remove]);
  const block = makeBlock(FIELDS, [request]);
  const opened = openBlock(block.encoded);
  expect(toHex(opened.hash)).toBe(toHex(block.hash));
  expect(requestsOf(opened).map((each) => toHex(each.signed.payload))).toEqual([toHex(request.payload)]);
  expect(() => openBlock({ ...block.encoded, body: EMPTY })).toThrow(ProtocolViolation);
});

test('the envelope of the largest request is within its allowance', () => {
  const { body } = makeBlock(FIELDS, [{ payload: filled(LIMITS.requestBytes, 0), signature: filled(64, 0) }]).encoded;
  expect(body.length).toBeLessThanOrEqual(LIMITS.requestBytes + REQUEST_ENVELOPE_BYTES);
});

test('a body holds a bounded number of operations', () => {
  const requests = Array(LIMITS.blockOperations / 128).fill(signed([WIDE]));
  expect(openRequests({ requests })).toHaveLength(requests.length);
  expect(() => openRequests({ requests: [...requests, signed([remove])] })).toThrow('more than one block holds');
});

const twice = (bytes: Uint8Array): Uint8Array => concatBytes(bytes, bytes);
const field = (number: number, bytes: Uint8Array): Uint8Array =>
  concatBytes(Uint8Array.of(number * 8 + 2, bytes.length), bytes);
const rangeField = field(1, field(1, filled(1, 1)));
const deleteVariant = Command.encode(remove);
const deleteNumber = deleteVariant[0] >> 3;

test.each([
  ['a number', concatBytes(fromHex('2001'), field(7, deleteVariant))],
  ['a message, whose halves other decoders merge', field(7, field(deleteNumber, twice(rangeField)))],
  ['a variant', field(7, twice(deleteVariant))],
])('a request that repeats %s is refused, and still read in a block', (_name, rest) => {
  const head = { clusterId: CLUSTER.id, clientKey: CLIENT.publicKey, session: filled(16, 0) };
  const terms = { sequence: 9, releaseBelow: 0, expiresAtMs: 5, commands: [] };
  const signed = { payload: concatBytes(Request.encode({ ...head, ...terms }), rest), signature: filled(64, 0) };
  expect(() => openRequest(signed)).toThrow('a request gives a singular field twice');
  expect(() => Request.decodeExact(signed.payload)).toThrow(/ is given twice/);

  const hash = filled(32, 0);
  const header = { clusterId: hash, epoch: 0, height: 1, parentHash: hash, parentDigest: hash, timeMs: 0 };
  const [logged] = requestsOf(makeBlock({ ...header, clockOffsetMs: 0 }, [signed]));
  expect(logged).toMatchObject({ isAmbiguous: true, commands: [{ type: 'delete' }] });
});
