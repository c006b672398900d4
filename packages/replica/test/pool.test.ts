import { describe, expect, it, vi } from 'vitest';
import { LIMITS, makeBlock, openRequest, requestsOf, verifyEd25519 } from '#wire';
import { Pool } from '../src/node/pool.js';
import { Cast } from './support/cast.js';

const cast = new Cast(3);
const newPool = () => new Pool(verifyEd25519, () => true);
const large = (fields = {}) => cast.request({ value: new Uint8Array(1_000_000), ...fields });
const session = (byte) => new Uint8Array(16).fill(byte);
const sequences = (requests) => requests.map(({ sequence }) => sequence);

function fill(pool, fields) {
  const added = [];
  for (let request = large(fields); pool.add(request); request = large(fields)) added.push(request);
  return added;
}

describe('the pool', () => {
  it('gives handed-over requests to the sender first, and marks by age', () => {
    const pool = newPool();
    const [a, b, c] = [cast.request(), cast.request(), cast.request()];
    pool.add(a);
    pool.add(b);
    pool.addHandedOver(c, 1);
    pool.addHandedOver(b, 2);
    expect(sequences(pool.nextBlock())).toEqual(sequences([c, b, a]));
    expect(sequences(pool.markOldest())).toEqual(sequences([a, b, c]));
  });

  it('sweeps expired requests away, unless a timeout runs for them', () => {
    const pool = newPool();
    const [marked, handedOver, other] = [cast.request(), cast.request(), cast.request()];
    pool.add(marked);
    pool.markOldest();
    pool.addHandedOver(handedOver, 1);
    pool.add(other);
    pool.dropExpired(other.expiresAtMs + 1);
    expect([marked, handedOver, other].map((request) => pool.isWaiting(request))).toEqual([true, true, false]);
  });

  it('checks a signature once, and never takes it for another', () => {
    const verify = vi.fn(verifyEd25519);
    const pool = new Pool(verify, () => true);
    const [request, other] = [cast.request(), cast.request()];
    const forged = { payload: request.signed.payload, signature: other.signed.signature };
    const open = (signed) => openRequest(signed, (id) => pool.find(id));
    expect([request, request, other].map(({ signed }) => pool.isAuthentic(open(signed)))).toEqual([true, true, true]);
    expect(verify).toHaveBeenCalledTimes(2);
    expect(pool.isAuthentic(open(forged))).toBe(false);
    pool.add(request);
    expect(open(request.signed)).toBe(request);
    expect(pool.isAuthentic(open(forged))).toBe(false);
  });

  it('lets no small request pass a large one', () => {
    const pool = newPool();
    const requests = [large(), large(), large(), cast.request()];
    for (const request of requests) pool.add(request);
    expect(sequences(pool.nextBlock())).toEqual(sequences(requests.slice(0, 2)));
  });

  it('fills a block no further than its checkers allow', () => {
    const pool = newPool();
    const value = new Uint8Array(LIMITS.blockBytes / 200 - 200);
    for (let count = 0; count < 300; count++) pool.add(cast.request({ value }));
    const requests = pool.nextBlock().map(({ signed }) => signed);
    const block = makeBlock(cast.block('A').header, requests);
    expect(block.encoded.body.length).toBeLessThanOrEqual(LIMITS.blockBytes);
    expect(block.encoded.body.length).toBeGreaterThan(0.95 * LIMITS.blockBytes);
    expect(requestsOf(block)).toHaveLength(requests.length);
  });

  it('keeps room for other sessions, other keys and peers, and gives it back', () => {
    const pool = newPool();
    const first = fill(pool, { session: session(1) });
    expect(first).toHaveLength(4);
    const ofKey = [2, 3, 4, 5].flatMap((byte) => fill(pool, { session: session(byte) }));
    expect(ofKey).toHaveLength(2);
    expect(pool.add(large({ signer: cast.signers[0] }))).toBe(true);

    const before = pool.size;
    for (let count = 0; count < 6; count++) pool.addHandedOver(large(), 1);
    expect(pool.size).toBe(before + 4);

    pool.remove(first[0]);
    expect(fill(pool, { session: session(1) })).toHaveLength(1);
  });
});
