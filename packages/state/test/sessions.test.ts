import { type Response, recall, STATE_LIMITS } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { AccountRecord, LIMITS, type OpenedRequest, toByteString, uint64Bytes } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { SECTIONS } from '../src/rows/layout.js';
import { get, grant, put, revoke, times, txn } from './commands.js';
import { ADMIN, ALICE, Machine } from './machine.js';

const brief = (response: Response | undefined): string | undefined =>
  response?.type === 'refusal' ? response.reason : response?.type;
const admit = (machine: Machine, request: OpenedRequest): Response | undefined =>
  runNow(recall(machine.cluster, machine.head, request, machine.nowMs), machine.store);
const session = (index: number): Uint8Array => uint64Bytes(1, index);

describe('exactly once', () => {
  it('gives a repeat the first answer, within a block, later, and at admission', () => {
    const machine = new Machine();
    const request = machine.request([put('a', '1', { wantPrevious: true })]);
    expect(admit(machine, request)).toBeUndefined();
    const [first, second] = machine.block(request, request);
    expect(first).toMatchObject({ type: 'answer', height: 1 });
    expect([second, ...machine.block(request), admit(machine, request)]).toEqual([first, first, first]);
    expect(machine.head.revision).toBe(2);
  });

  it('remembers a failure, and an answer to a key that has since been revoked', () => {
    const machine = new Machine();
    machine.load([grant(ALICE, 'READ')]);
    const request = machine.request([put('a')], {}, ALICE);
    const first = machine.block(request);
    for (const change of [grant(ALICE, 'WRITE'), revoke(ALICE)]) {
      machine.load([change]);
      expect(machine.block(request)).toEqual(first);
    }
    expect(machine.head.revision).toBe(1);
  });

  it('refuses alike in a block and at admission', () => {
    const machine = new Machine();
    const released = machine.request([put('a')]);
    const kept = machine.request([put('a')]);
    machine.block(released, kept);
    const requests = [
      released,
      machine.request([put('other')], { sequence: kept.sequence }),
      machine.request([put('a')], { expiresAtMs: machine.nowMs - 1 }),
      machine.request([put('a')], { expiresAtMs: machine.nowMs + LIMITS.expiryDistanceMs + 1 }),
      machine.request([put('a')], {}, ALICE),
    ];
    const expected = ['RELEASED', 'RELEASED', 'EXPIRED', 'TOO_EARLY', 'UNKNOWN_KEY'];
    expect(requests.map((request) => brief(admit(machine, request)))).toEqual(expected);
    expect(machine.block(...requests).map(brief)).toEqual(expected);
    expect(machine.head.revision).toBe(3);
  });

  it('runs requests out of order, and releases them across any gap', () => {
    const machine = new Machine();
    const requests = [9, 0, 2 ** 40, 5].map((sequence) => machine.request([put('a')], { sequence, releaseBelow: 0 }));
    expect(machine.block(...requests).map(brief)).toEqual(times(4, () => 'answer'));
    machine.block(machine.request([put('a')], { sequence: 2 ** 41, releaseBelow: 2 ** 40 }));
    expect(machine.block(...requests).map(brief)).toEqual(['RELEASED', 'RELEASED', 'answer', 'RELEASED']);
    expect(machine.rows(SECTIONS.answers)).toHaveLength(2);
  });

  it.each([1, Number.MAX_SAFE_INTEGER])('lets no request release itself (sequence %d)', (sequence) => {
    const machine = new Machine();
    const request = machine.request([put('a')], { sequence, releaseBelow: Number.MAX_SAFE_INTEGER });
    expect(machine.block(request)).toEqual(machine.block(request));
    machine.nowMs += 100_000;
    machine.block();
    expect(machine.head).toMatchObject({ revision: 2, rememberedBytes: 0 });
  });

  it('remembers no read', () => {
    const machine = new Machine();
    const request = machine.request([get('a')]);
    expect([machine.block(request), machine.block(request)]).toMatchObject([[{ height: 1 }], [{ height: 2 }]]);
    expect(machine.rows(SECTIONS.sessions)).toEqual([]);
  });
});

describe('sweeping', () => {
  it("waits for a session's last expiry, after which a replay has expired", () => {
    const machine = new Machine();
    machine.block(machine.request([put('a')], { expiresAtMs: machine.nowMs + 1 }));
    const late = machine.request([put('a')]);
    const answer = machine.block(late);
    machine.nowMs = late.expiresAtMs;
    machine.block();
    expect(machine.block(late)).toEqual(answer);
    machine.nowMs += 2000;
    machine.block();
    expect(machine.rows(SECTIONS.sessions)).toEqual([]);
    expect(machine.block(late).map(brief)).toEqual(['EXPIRED']);
  });

  it.each([
    ['many sessions', (index: number) => ({ session: session(index) })],
    ['one session of many answers', () => ({ releaseBelow: 0 })],
  ])('goes in steps through %s, and makes no block due', (_what, fields) => {
    const machine = new Machine();
    for (let block = 0; block < 20; block++) {
      machine.block(...times(256, (index) => machine.request([put('a')], fields(256 * block + index))));
    }
    expect(machine.wait(100_000)).toBe(0);
    let steps = 0;
    for (; machine.head.rememberedBytes > 0 && steps < 20; steps++) machine.block();
    expect(steps).toBeGreaterThan(1);
    expect(machine.head).toMatchObject({ rememberedBytes: 0, firstSessionExpiryMs: undefined });
    expect(machine.rows(SECTIONS.accounts)).toEqual([]);
  });
});

describe('budgets', () => {
  it('make a key that releases nothing wait, evict nothing, and hold up no other key', () => {
    const machine = new Machine();
    machine.load([grant(ALICE, 'WRITE'), put('large', 'v'.repeat(2 ** 20))]);
    const hoard = times(65, () => machine.request([txn([], [put('a'), get('large')])], { releaseBelow: 0 }, ALICE));
    const verdicts = hoard.flatMap((request) => machine.block(request)).map(brief);
    expect(verdicts).toEqual([...times(64, () => 'answer'), 'BUSY']);
    expect(hoard.slice(0, 64).map((request) => brief(admit(machine, request)))).toEqual(verdicts.slice(0, 64));
    expect(machine.verdict(put('b'), ADMIN)).toBe('put');
    expect(machine.verdict(put('b'), ALICE)).toBe('put');
  });

  it('refuse a new session past the limit, and let the old ones go on', () => {
    const machine = new Machine();
    machine.load([put('a')]);
    const account = AccountRecord.encode({
      sessions: STATE_LIMITS.sessionsPerKey,
      bytes: machine.head.rememberedBytes,
    });
    machine.store.write(new Map([[SECTIONS.accounts + toByteString(ADMIN.publicKey), account]]));
    const requests = [machine.request([put('a')], { session: session(1) }), machine.request([put('a')])];
    expect(machine.block(...requests).map(brief)).toEqual(['BUSY', 'answer']);
  });

  it('keep a reserve for admins', () => {
    const machine = new Machine();
    machine.load([grant(ALICE, 'WRITE')]);
    machine.head = { ...machine.head, rememberedBytes: STATE_LIMITS.rememberedBytes };
    const requests = [machine.request([put('a')], {}, ALICE), machine.request([revoke(ALICE)])];
    expect(machine.block(...requests).map(brief)).toEqual(['BUSY', 'answer']);
  });
});
