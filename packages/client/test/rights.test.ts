// Leases, access and receipts, on real replicas.
import { once } from 'node:events';
import type { Receipt, StoreClient } from '@strongkv/client';
import { toClusterFile, toHex, utf8 } from '@strongkv/wire';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { generateKey, verifyReceipt } from '../src/public.js';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';
import { at, Members } from './support/members.js';

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(4);
  kv = await live.connect();
});
afterAll(() => live.stop());

describe('a lease', () => {
  test('holds keys until it is revoked, also by its id alone', async () => {
    const lease = await kv.lease({ ttlMs: 600_000 });
    await kv.put('held', '', { lease });
    expect((await kv.get('held'))?.lease).toBe(lease.id);
    expect(await kv.leases.list()).toContain(lease.id);
    expect(await lease.inspect({ keys: true })).toMatchObject({ id: lease.id, ttlMs: 600_000, keys: ['held'] });
    expect((await kv.txn({ compare: [{ key: 'held', lease }] })).succeeded).toBe(true);
    await (await live.connect()).leases.revoke(lease.id);
    expect(await kv.get('held')).toBeUndefined();
    await expect(lease.renew()).rejects.toMatchObject({ code: 'LEASE_NOT_FOUND' });
    expect(lease.signal.aborted).toBe(true);
  });

  test('is given up before the store ends it, unless it is kept alive', async () => {
    const kept = await kv.lease({ ttlMs: 6000, keepAlive: true });
    const left = await kv.lease({ ttlMs: 6000 });
    await Promise.all([kv.put('kept', '', { lease: kept }), kv.put('left', '', { lease: left })]);
    await vi.waitFor(async () => expect(await kv.get('left')).toBeUndefined(), PATIENTLY);
    expect(left.signal.reason).toMatchObject({ reason: 'lease-lost' });
    expect([kept.signal.aborted, (await kv.get('kept'))?.key]).toEqual([false, 'kept']);
    const revoking = kept.revoke();
    expect(kept.signal.reason).toMatchObject({ reason: 'revoked' });
    await revoking;
  });

  test('has the ttl that the store granted, and aborts when its client closes', async () => {
    const own = await live.connect();
    const [short, long] = await Promise.all([own.lease({ ttlMs: 1 }), own.lease({ ttlMs: 600_000, keepAlive: true })]);
    expect(short.ttlMs).toBe(2200);
    await Promise.all([once(long.signal, 'abort'), own.close()]);
    expect(long.signal.reason).toMatchObject({ reason: 'closed' });
  });
});

test('a key gets in with a grant, reaches only its prefix, and is turned away after a revocation', async () => {
  const key = generateKey();
  await expect(live.connect({ key })).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
  await expect(kv.access.grant(key.publicKey, { role: 'write', prefix: undefined })).rejects.toThrow('prefix must be');
  await kv.access.grant(key.publicKey, { role: 'write', prefix: 'app/' });
  expect(await kv.access.list()).toContainEqual(
    expect.objectContaining({ publicKey: key.publicKey, role: 'write', prefix: 'app/' }),
  );
  const app = await live.connect({ key });
  await app.put('app/a', '1');
  expect(await app.count({ prefix: 'app/' })).toBe(1);
  await expect(app.get('other')).rejects.toMatchObject({ code: 'PERMISSION_DENIED', reason: 'permission-denied' });
  await kv.access.revoke(key.publicKey);
  await expect(app.get('app/a')).rejects.toMatchObject({ code: 'UNAUTHENTICATED' });
});

describe('a receipt', () => {
  const receipts: Receipt[] = [];
  const onReceipt = (receipt: Receipt): void => void receipts.push(receipt);
  let revision: number;

  beforeAll(async () => {
    [{ revision }] = await Promise.all([kv.put('deed', 'mine', { onReceipt }), kv.put('secret', 'beside it')]);
    await kv.get('absent', { onReceipt });
    await kv.put('deed', Uint8Array.of(255), { lease: 'f', onReceipt }).catch(() => undefined);
  });

  test('says what was asked and answered, and shows no other call', async () => {
    const [put, absent, failed] = await Promise.all(
      receipts.map((each) => verifyReceipt(live.file, JSON.stringify(each))),
    );
    expect(put).toMatchObject({ client: kv.publicKey, revision, asked: { type: 'put', key: 'deed', value: 'mine' } });
    expect(put?.signers).toHaveLength(3);
    expect(JSON.stringify(receipts)).not.toContain(toHex(utf8('secret')));
    expect(absent).toMatchObject({ asked: { range: { start: 'absent' } }, answered: { entries: [] } });
    expect(failed).toMatchObject({
      asked: { value: { base64: '/w==' }, lease: '000000000000000f' },
      answered: { type: 'failure', code: 'LEASE_NOT_FOUND' },
    });
  });

  test.each<[string, (receipt: Receipt) => Partial<Receipt>]>([
    ['did not sign this request', ({ request }) => ({ request: request.replace(toHex(utf8('mine')), '6d696e64') })],
    ['did not sign this', () => ({ outcomes: at(receipts, 1).outcomes })],
    ['did not sign this', ({ height }) => ({ height: height + 1 })],
    ['needs the log', () => ({ ordered: false })],
    ['and has 2', ({ signatures }) => ({ signatures: signatures.slice(1) })],
    ['and has 1', ({ signatures }) => ({ signatures: signatures.map(() => at(signatures, 0)) })],
    ['is not a member', ({ signatures }) => ({ signatures: signatures.map((each) => ({ ...each, replica: 'x' })) })],
    ['is damaged', ({ request }) => ({ request: request.slice(0, -2) })],
    ['upgrade strongkv', () => ({ version: 2 })],
  ])('that was altered is refused: %s', async (message, alter) => {
    const receipt = at(receipts, 0);
    await expect(verifyReceipt(live.file, { ...receipt, ...alter(receipt) })).rejects.toThrow(message);
  });

  test('proves nothing to another cluster', async () => {
    const other = toClusterFile(new Members([1]).cluster);
    await expect(verifyReceipt(other, at(receipts, 0))).rejects.toThrow("another cluster's");
  });
});
