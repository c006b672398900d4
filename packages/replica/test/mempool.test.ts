import { LIMITS, makeBlock, openRequest, requestsOf, verifyEd25519 } from '@strongkv/wire';
import { describe, expect, it, vi } from 'vitest';
import { Mempool } from '../src/node/mempool/mempool.js';
import { answered, signerOf, TestCluster } from './support/test-cluster.js';

const fixture = new TestCluster(3);
const newMempool = () => new Mempool(verifyEd25519, () => true);
const large = (fields = {}) => fixture.request({ value: new Uint8Array(1_000_000), ...fields });
const session = (byte) => new Uint8Array(16).fill(byte);
const sequences = (requests) => requests.map(({ sequence }) => sequence);

function fill(mempool, fields) {
  const added = [];
  for (let request = large(fields); mempool.add(request); request = large(fields)) added.push(request);
  return added;
}

describe('the mempool', () => {
  it('sweeps expired requests away, unless a timeout runs for them', () => {
    const mempool = newMempool();
    const [inclusionList, handedOver, other] = [fixture.request(), fixture.request(), fixture.request()];
    mempool.add(inclusionList);
    mempool.renewInclusionList();
    mempool.addHandedOver([handedOver], 1);
    mempool.add(other);
    mempool.dropExpired(other.expiresAtMs + 1);
    expect([inclusionList, handedOver, other].map(({ id }) => mempool.find(id))).toEqual([
      inclusionList,
      handedOver,
      undefined,
    ]);
  });

  it('checks a signature once, and never takes it for another', () => {
    const verify = vi.fn(verifyEd25519);
    const mempool = new Mempool(verify, () => true);
    const [request, other] = [fixture.request(), fixture.request()];
    const forged = { payload: request.signed.payload, signature: other.signed.signature };
    const open = (signed) => openRequest(signed, (id) => mempool.find(id));
    expect([request, request, other].map(({ signed }) => mempool.isAuthentic(open(signed)))).toEqual([
      true,
      true,
      true,
    ]);
    expect(verify).toHaveBeenCalledTimes(2);
    expect(mempool.isAuthentic(open(forged))).toBe(false);
    mempool.add(request);
    expect(open(request.signed)).toBe(request);
    expect(mempool.isAuthentic(open(forged))).toBe(false);
  });

  it('lets no small request pass a large one', () => {
    const mempool = newMempool();
    const requests = [large(), large(), large(), fixture.request()];
    for (const request of requests) mempool.add(request);
    expect(sequences(mempool.nextBlock())).toEqual(sequences(requests.slice(0, 2)));
  });

  it('fills a block no further than its checkers allow', () => {
    const mempool = newMempool();
    const value = new Uint8Array(LIMITS.blockBytes / 200 - 200);
    for (let count = 0; count < 300; count++) mempool.add(fixture.request({ value }));
    const requests = mempool.nextBlock().map(({ signed }) => signed);
    const block = makeBlock(fixture.block('A').header, requests);
    expect(block.encoded.body.length).toBeLessThanOrEqual(LIMITS.blockBytes);
    expect(block.encoded.body.length).toBeGreaterThan(0.95 * LIMITS.blockBytes);
    expect(requestsOf(block)).toHaveLength(requests.length);
  });

  it('keeps room for other sessions, other keys and peers, and gives it back', () => {
    const mempool = newMempool();
    const first = fill(mempool, { session: session(1) });
    expect(first).toHaveLength(4);
    const ofKey = [2, 3, 4, 5].flatMap((byte) => fill(mempool, { session: session(byte) }));
    expect(ofKey).toHaveLength(2);
    expect(mempool.add(large({ signer: fixture.signers[0] }))).toBe(true);

    const before = mempool.size;
    for (let count = 0; count < 6; count++) mempool.addHandedOver([large(), large()], 1);
    expect(mempool.size).toBe(before + 6);

    mempool.onExecuted([answered(first[0])]);
    expect(fill(mempool, { session: session(1) })).toHaveLength(1);
  });
});

const [FLOODER, OTHER] = [signerOf(100), signerOf(101)];
const REVOCATION = { commands: [{ type: 'revoke', publicKey: FLOODER.publicKey }] };
const RENEWAL = { commands: [{ type: 'renewLease', id: 1n }] };
const many = (count, fields) => Array.from({ length: count }, () => fixture.request(fields));

/** Runs the sender's next block as far as its work lasts, and gives the requests that ran. */
function runBlock(mempool, shareOf) {
  const served = [];
  let work = 0;
  for (const request of mempool.nextBlock()) {
    if (work >= 1) break;
    served.push(answered(request, shareOf(request)));
    work += shareOf(request);
  }
  mempool.onExecuted(served);
  return served.map(({ request }) => request);
}

describe('the order of a block', () => {
  const floodCosts = ({ clientKey }) => (clientKey === FLOODER.publicKey ? 1 : 0.001);

  it.each([
    ['bulk work', {}],
    ['requests that look urgent', RENEWAL],
  ])("puts another key's request before a flood of %s", (_name, fields) => {
    const mempool = newMempool();
    for (const request of many(100, { signer: FLOODER, ...fields })) mempool.add(request);
    runBlock(mempool, floodCosts);
    for (const request of many(5, { signer: OTHER })) {
      mempool.add(request);
      expect(runBlock(mempool, floodCosts)[0]).toBe(request);
    }
  });

  it('shares the work between keys by cost, and not by count', () => {
    const mempool = newMempool();
    const shareOf = ({ clientKey }) => (clientKey === FLOODER.publicKey ? 1 : 0.05);
    for (const request of [...many(50, { signer: FLOODER }), ...many(500, { signer: OTHER })]) mempool.add(request);
    const served = Array.from({ length: 20 }, () => runBlock(mempool, shareOf)).flat();
    const workOf = ({ publicKey }) =>
      served.reduce((sum, request) => sum + (request.clientKey === publicKey ? shareOf(request) : 0), 0);
    expect(workOf(OTHER) / workOf(FLOODER)).toBeGreaterThan(0.7);
    expect(workOf(OTHER) / workOf(FLOODER)).toBeLessThan(1.4);
  });

  it.each([
    ['a revocation', REVOCATION],
    ['a renewal', RENEWAL],
  ])("has room for %s in a full mempool, and puts it before all bulk work, its own key's too", (_name, fields) => {
    const mempool = newMempool();
    for (const signer of [fixture.client, FLOODER, OTHER])
      for (const byte of [1, 2]) fill(mempool, { signer, session: session(byte) });
    expect(mempool.add(large({ signer: OTHER, session: session(3) }))).toBe(false);
    const urgent = fixture.request({ session: session(1), ...fields });
    expect(mempool.add(urgent)).toBe(true);
    expect(mempool.nextBlock()[0]).toBe(urgent);
  });

  it("gives every second block to one peer's handovers, in turn", () => {
    const mempool = newMempool();
    const heavy = (seed, count) => many(count, { signer: signerOf(seed) });
    const [own, first, second] = [heavy(110, 9), [120, 121, 122].flatMap((seed) => heavy(seed, 1)), heavy(130, 1)];
    for (const request of own) mempool.add(request);
    mempool.addHandedOver(first, 1);
    mempool.addHandedOver(second, 2);
    const served = Array.from({ length: 6 }, () => runBlock(mempool, () => 1)).flat();
    expect(sequences(served)).toEqual(sequences([own[0], first[0], own[1], second[0], own[2], first[1]]));
  });

  it('follows a heavy block with one for the other keys, and then keeps the turn of the handovers', () => {
    const mempool = newMempool();
    const [flood, handedOver] = [many(5, { signer: FLOODER }), many(2, { signer: FLOODER })];
    for (const request of flood) mempool.add(request);
    mempool.addHandedOver(handedOver, 1);
    runBlock(mempool, floodCosts);
    const [first, second] = many(2, { signer: OTHER });
    mempool.add(first);
    expect(mempool.nextBlock()).toEqual([first]);
    runBlock(mempool, () => 1);
    mempool.add(second);
    expect(runBlock(mempool, floodCosts)).toEqual([handedOver[0]]);
  });

  it("does not let a peer's replays of a key's requests go before that key's own", () => {
    const mempool = newMempool();
    const own = fixture.request();
    mempool.addHandedOver(many(10), 1);
    mempool.add(own);
    expect(mempool.nextBlock()[0]).toBe(own);
  });
});

describe('an inclusion list', () => {
  it('holds every key, however much another sent first', () => {
    const mempool = newMempool();
    const late = fixture.request({ signer: OTHER });
    for (const request of [...many(300, { signer: FLOODER }), late]) mempool.add(request);
    mempool.renewInclusionList();
    expect(mempool.inclusionList.requests).toHaveLength(LIMITS.blockRequests);
    expect(mempool.inclusionList.requests).toContain(late);
  });

  it("lets go of a key that has had its share of work, but never of that key's oldest request", () => {
    const mempool = newMempool();
    const [flood, other] = [many(9, { signer: FLOODER }), many(2, { signer: OTHER })];
    for (const request of [...flood, ...other]) mempool.add(request);
    mempool.renewInclusionList();
    mempool.onExecuted([answered(flood[5], 0.3)]);
    expect(mempool.inclusionList.requests).toHaveLength(10);
    mempool.onExecuted([answered(flood[6], 0.3)]);
    expect(sequences(mempool.inclusionList.requests)).toEqual(sequences([flood[0], ...other]));
    expect(mempool.size).toBe(9);
  });

  it('stays when a liar that handed over the same requests displaces its own', () => {
    const mempool = newMempool();
    const request = fixture.request();
    for (const peer of [1, 2]) mempool.addHandedOver([request], peer);
    for (const each of many(5)) mempool.addHandedOver([each], 1);
    expect(mempool.find(request.id)).toBe(request);
  });
});
