import { LIMITS, makeBlock, openRequest, requestsOf, verifyEd25519 } from '@strongkv/wire';
import { describe, expect, it, vi } from 'vitest';
import { Mempool } from '../src/node/mempool/mempool.js';
import { answered, Cast, signerOf } from './support/cast.js';

const cast = new Cast(3);
const newPool = () => new Mempool(verifyEd25519, () => true);
const large = (fields = {}) => cast.request({ value: new Uint8Array(1_000_000), ...fields });
const session = (byte) => new Uint8Array(16).fill(byte);
const sequences = (requests) => requests.map(({ sequence }) => sequence);

function fill(pool, fields) {
  const added = [];
  for (let request = large(fields); pool.add(request); request = large(fields)) added.push(request);
  return added;
}

describe('the pool', () => {
  it('sweeps expired requests away, unless a timeout runs for them', () => {
    const pool = newPool();
    const [marked, handedOver, other] = [cast.request(), cast.request(), cast.request()];
    pool.add(marked);
    pool.mark();
    pool.addHandedOver([handedOver], 1);
    pool.add(other);
    pool.dropExpired(other.expiresAtMs + 1);
    expect([marked, handedOver, other].map(({ id }) => pool.find(id))).toEqual([marked, handedOver, undefined]);
  });

  it('checks a signature once, and never takes it for another', () => {
    const verify = vi.fn(verifyEd25519);
    const pool = new Mempool(verify, () => true);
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
    for (let count = 0; count < 6; count++) pool.addHandedOver([large(), large()], 1);
    expect(pool.size).toBe(before + 6);

    pool.onExecuted([answered(first[0])]);
    expect(fill(pool, { session: session(1) })).toHaveLength(1);
  });
});

const [FLOODER, OTHER] = [signerOf(100), signerOf(101)];
const REVOCATION = { commands: [{ type: 'revoke', publicKey: FLOODER.publicKey }] };
const RENEWAL = { commands: [{ type: 'renewLease', id: 1n }] };
const many = (count, fields) => Array.from({ length: count }, () => cast.request(fields));

/** Runs the sender's next block as far as its work lasts, and gives the requests that ran. */
function runBlock(pool, shareOf) {
  const served = [];
  let work = 0;
  for (const request of pool.nextBlock()) {
    if (work >= 1) break;
    served.push(answered(request, shareOf(request)));
    work += shareOf(request);
  }
  pool.onExecuted(served);
  return served.map(({ request }) => request);
}

describe('the order of a block', () => {
  const floodCosts = ({ clientKey }) => (clientKey === FLOODER.publicKey ? 1 : 0.001);

  it.each([
    ['bulk work', {}],
    ['requests that look urgent', RENEWAL],
  ])("puts another key's request before a flood of %s", (_name, fields) => {
    const pool = newPool();
    for (const request of many(100, { signer: FLOODER, ...fields })) pool.add(request);
    runBlock(pool, floodCosts);
    for (const request of many(5, { signer: OTHER })) {
      pool.add(request);
      expect(runBlock(pool, floodCosts)[0]).toBe(request);
    }
  });

  it('shares the work between keys by cost, and not by count', () => {
    const pool = newPool();
    const shareOf = ({ clientKey }) => (clientKey === FLOODER.publicKey ? 1 : 0.05);
    for (const request of [...many(50, { signer: FLOODER }), ...many(500, { signer: OTHER })]) pool.add(request);
    const served = Array.from({ length: 20 }, () => runBlock(pool, shareOf)).flat();
    const workOf = ({ publicKey }) =>
      served.reduce((sum, request) => sum + (request.clientKey === publicKey ? shareOf(request) : 0), 0);
    expect(workOf(OTHER) / workOf(FLOODER)).toBeGreaterThan(0.7);
    expect(workOf(OTHER) / workOf(FLOODER)).toBeLessThan(1.4);
  });

  it.each([
    ['a revocation', REVOCATION],
    ['a renewal', RENEWAL],
  ])("has room for %s in a full pool, and puts it before all bulk work, its own key's too", (_name, fields) => {
    const pool = newPool();
    for (const signer of [cast.client, FLOODER, OTHER])
      for (const byte of [1, 2]) fill(pool, { signer, session: session(byte) });
    expect(pool.add(large({ signer: OTHER, session: session(3) }))).toBe(false);
    const urgent = cast.request({ session: session(1), ...fields });
    expect(pool.add(urgent)).toBe(true);
    expect(pool.nextBlock()[0]).toBe(urgent);
  });

  it("gives every second block to one peer's handovers, in turn", () => {
    const pool = newPool();
    const heavy = (seed, count) => many(count, { signer: signerOf(seed) });
    const [own, first, second] = [heavy(110, 9), [120, 121, 122].flatMap((seed) => heavy(seed, 1)), heavy(130, 1)];
    for (const request of own) pool.add(request);
    pool.addHandedOver(first, 1);
    pool.addHandedOver(second, 2);
    const served = Array.from({ length: 6 }, () => runBlock(pool, () => 1)).flat();
    expect(sequences(served)).toEqual(sequences([own[0], first[0], own[1], second[0], own[2], first[1]]));
  });

  it('follows a heavy block with one for the other keys, and then keeps the turn of the handovers', () => {
    const pool = newPool();
    const [flood, handedOver] = [many(5, { signer: FLOODER }), many(2, { signer: FLOODER })];
    for (const request of flood) pool.add(request);
    pool.addHandedOver(handedOver, 1);
    runBlock(pool, floodCosts);
    const [first, second] = many(2, { signer: OTHER });
    pool.add(first);
    expect(pool.nextBlock()).toEqual([first]);
    runBlock(pool, () => 1);
    pool.add(second);
    expect(runBlock(pool, floodCosts)).toEqual([handedOver[0]]);
  });

  it("does not let a peer's replays of a key's requests go before that key's own", () => {
    const pool = newPool();
    const own = cast.request();
    pool.addHandedOver(many(10), 1);
    pool.add(own);
    expect(pool.nextBlock()[0]).toBe(own);
  });
});

describe('a marked set', () => {
  it('holds every key, however much another sent first', () => {
    const pool = newPool();
    const late = cast.request({ signer: OTHER });
    for (const request of [...many(300, { signer: FLOODER }), late]) pool.add(request);
    pool.mark();
    expect(pool.marked.requests).toHaveLength(LIMITS.blockRequests);
    expect(pool.marked.requests).toContain(late);
  });

  it("lets go of a key that has had its share of work, but never of that key's oldest request", () => {
    const pool = newPool();
    const [flood, other] = [many(9, { signer: FLOODER }), many(2, { signer: OTHER })];
    for (const request of [...flood, ...other]) pool.add(request);
    pool.mark();
    pool.onExecuted([answered(flood[5], 0.3)]);
    expect(pool.marked.requests).toHaveLength(10);
    pool.onExecuted([answered(flood[6], 0.3)]);
    expect(sequences(pool.marked.requests)).toEqual(sequences([flood[0], ...other]));
    expect(pool.size).toBe(9);
  });

  it('stays when a liar that handed over the same requests displaces its own', () => {
    const pool = newPool();
    const request = cast.request();
    for (const peer of [1, 2]) pool.addHandedOver([request], peer);
    for (const each of many(5)) pool.addHandedOver([each], 1);
    expect(pool.find(request.id)).toBe(request);
  });
});
