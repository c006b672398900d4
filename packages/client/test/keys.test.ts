import type { Compare, ListOptions, StoreClient } from '@strongkv/client';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { LiveCluster } from './support/live-cluster.js';

let live: LiveCluster;
let kv: StoreClient;

beforeAll(async () => {
  live = await LiveCluster.start(4);
  kv = await live.connect();
});
afterAll(() => live.stop());

const putAll = (keys: string[], value = ''): Promise<unknown> => Promise.all(keys.map((key) => kv.put(key, value)));
const keysOf = async (options: ListOptions): Promise<string[]> =>
  (await kv.list(options).toArray()).map(({ key }) => key);

test('put, get and delete, with previous values and old revisions', async () => {
  const first = await kv.put('greeting', '{"a":1}');
  const second = await kv.put('greeting', '\uFEFFhé', { previous: true });
  expect(second.revision).toBe(first.revision + 1);
  expect(second.previous?.json()).toEqual({ a: 1 });
  const entry = await kv.get('greeting');
  expect(entry).toMatchObject({ key: 'greeting', version: 2, createRevision: first.revision, lease: undefined });
  expect(entry?.text()).toBe('\uFEFFhé');
  expect(() => entry?.json()).toThrow('the value of "greeting" is not JSON');
  expect(await kv.delete('greeting', { previous: true })).toMatchObject({ deleted: 1, previous: [{ version: 2 }] });
  expect(await kv.get('greeting')).toBeUndefined();
  expect((await kv.get('greeting', { revision: first.revision }))?.text()).toBe('{"a":1}');
  await kv.compact(second.revision);
  await expect(kv.get('greeting', { revision: first.revision })).rejects.toMatchObject({ code: 'COMPACTED' });
});

test('keys and values are bytes, also in a prefix that ends in 0xff', async () => {
  const keys = [[254], [254, 255], [254, 255, 0], [255], [255, 255]].map((bytes) => Uint8Array.from(bytes));
  await Promise.all(keys.map((key) => kv.put(key, key)));
  const under = async (...prefix: number[]): Promise<Uint8Array[]> =>
    (await kv.list({ prefix: Uint8Array.from(prefix) }).toArray()).map(({ value }) => value);
  expect(await under(254, 255)).toEqual(keys.slice(1, 3));
  expect(await under(255)).toEqual(keys.slice(3));
});

test('3,000 calls at once all run, each once', async () => {
  const keys = Array.from({ length: 3000 }, (_, index) => `many/${index}`);
  const results = await Promise.all(keys.map((key) => kv.put(key, key)));
  expect(new Set(results.map(({ revision }) => revision)).size).toBe(3000);
  const entries = await Promise.all(keys.map((key) => kv.get(key)));
  expect(entries.map((entry) => [entry?.text(), entry?.version])).toEqual(keys.map((key) => [key, 1]));
});

describe('ranges', () => {
  test('by prefix and bounds, with limit and reverse', async () => {
    await putAll(['r/a', 'r/b', 'r/c', 'r0'], 'v');
    expect(await keysOf({ prefix: 'r/' })).toEqual(['r/a', 'r/b', 'r/c']);
    expect(await keysOf({ start: 'r/b', end: 'r0' })).toEqual(['r/b', 'r/c']);
    expect(await keysOf({ prefix: 'r/', reverse: true, limit: 2 })).toEqual(['r/c', 'r/b']);
    expect((await kv.list({ prefix: 'r0', keysOnly: true }).toArray()).map((entry) => entry.text())).toEqual(['']);
    for (const end of ['', '\0']) expect(await kv.delete({ start: 'r/a', end })).toMatchObject({ deleted: 0 });
    expect(await kv.delete({ prefix: 'r/' })).toMatchObject({ deleted: 3 });
    expect(await kv.count({ prefix: 'r' })).toBe(1);
  });

  test('page at one revision, in both directions, and are refused in a transaction if too large', async () => {
    const keys = [...'abcdefg'].map((letter) => `big/${letter}`);
    await putAll(keys, 'x'.repeat(400_000));
    expect(await keysOf({ prefix: 'big/', reverse: true, limit: 5 })).toEqual(keys.slice(2).reverse());
    expect(await Promise.all(keys.map(async (key) => (await kv.get(key))?.key))).toEqual(keys);
    await expect(kv.txn({ success: [{ list: { prefix: 'big/' } }] })).rejects.toMatchObject({ code: 'TOO_LARGE' });
    const pages = [];
    for await (const page of kv.list({ prefix: 'big/' }).pages()) {
      pages.push(page);
      await kv.delete({ prefix: 'big/' });
    }
    expect(pages.map(({ entries }) => entries.length)).toEqual([2, 2, 2, 1]);
    expect(new Set(pages.map(({ revision }) => revision)).size).toBe(1);
  });

  test('are counted across pages', async () => {
    const batch = (first: number): Promise<unknown> =>
      kv.txn({
        success: Array.from({ length: 125 }, (_, index) => ({ put: { key: `c/${first + index}`, value: '' } })),
      });
    await Promise.all(Array.from({ length: 136 }, (_, index) => batch(125 * index)));
    let pages = 0;
    expect(await kv.count({ prefix: 'c/', onReceipt: () => pages++ })).toBe(17_000);
    expect(pages).toBeGreaterThan(1);
  });
});

describe('transactions', () => {
  test('compareAndSet has one winner', async () => {
    const wins = await Promise.all(['a', 'b', 'c'].map((value) => kv.compareAndSet('cas', undefined, value)));
    expect(wins.filter(Boolean)).toHaveLength(1);
    expect(await kv.compareAndSet('cas', 'z', 'next')).toBe(false);
    expect(await kv.compareAndSet('cas', 'abc'.charAt(wins.indexOf(true)), 'next')).toBe(true);
  });

  test('compare every field by every relation', async () => {
    const { revision } = await kv.put('t', 'm');
    const cases: [Compare, boolean][] = [
      [{ key: 't', value: 'm', version: 1, createRevision: revision, modRevision: revision, lease: null }, true],
      [{ key: 't', value: 'm', version: 2 }, false],
      [{ key: 't', value: { greater: 'a', less: 'z' } }, true],
      [{ key: 't', value: { notEqual: 'm' } }, false],
      [{ key: 't', modRevision: { less: revision } }, false],
      [{ key: 't', lease: { notEqual: '1f' } }, true],
      [{ prefix: 'none/', version: { equal: 0 } }, true],
    ];
    for (const [compare, holds] of cases) expect((await kv.txn({ compare: [compare] })).succeeded).toBe(holds);
  });

  test('give the results of the branch that ran, nested too', async () => {
    const outcome = await kv.txn({
      compare: [{ key: 'n/a', version: { greater: 0 } }],
      success: [{ delete: { prefix: 'n/' } }],
      failure: [
        { put: { key: 'n/a', value: '1' } },
        { txn: { success: [{ put: { key: 'n/b', value: '2' } }, { get: { key: 'n/a' } }] } },
        { list: { prefix: 'n/', limit: 1 } },
        { count: { prefix: 'n/' } },
        { delete: { key: 'n/c' } },
      ],
    });
    expect(outcome).toMatchObject({
      succeeded: false,
      results: [
        { type: 'put' },
        { type: 'txn', results: [{ type: 'put' }, { type: 'get', entry: { modRevision: outcome.revision } }] },
        { type: 'list', entries: [{ key: 'n/a' }], more: true },
        { type: 'count', count: 2 },
        { type: 'delete', deleted: 0 },
      ],
    });
  });
});

describe('what a JavaScript caller may get wrong', () => {
  const circular: { success: unknown[] } = { success: [] };
  circular.success.push({ txn: circular });
  const wipe = [{ delete: { prefix: '' } }];

  test.each<[string, unknown[], string]>([
    ['put', ['k', 5], 'value must be a string or a Uint8Array, not 5'],
    ['put', ['k'], 'value must be a string or a Uint8Array, not undefined'],
    ['put', ['', 'v'], 'key is empty'],
    ['put', ['\ud800', 'v'], 'half of a surrogate pair'],
    ['put', ['k'.repeat(16_385), 'v'], 'keyBytes (16384)'],
    ['put', ['k', new Uint8Array(2_000_000)], 'requestBytes (1605632)'],
    ['put', ['k', 'v', { ttl: 5 }], 'options has no field "ttl"'],
    ['put', ['k', 'v', { lease: 7 }], 'lease must be a lease, or its id'],
    ['put', ['k', 'v', { lease: Promise.resolve() }], 'lease must be a lease, or its id'],
    ['put', ['k', 'v', { timeoutMs: Number.NaN }], 'timeoutMs must be a number above 0'],
    ['put', ['k', 'v', { signal: new AbortController() }], 'signal must be an AbortSignal, not an AbortController'],
    ['get', ['k', { revision: 1.5 }], 'revision must be a whole number'],
    ['delete', [undefined], 'key must be a string'],
    ['delete', [{}], "prefix '' means every key"],
    ['delete', [{ prefix: undefined }], "prefix '' means every key"],
    ['delete', [{ start: 'a', end: undefined }], 'end must be a string'],
    ['delete', [{ start: 'a', ned: 'b' }], 'has no field "ned"'],
    ['delete', ['a', { prefix: true }], 'has no field "prefix"'],
    ['list', ['jobs/'], 'options must be an object, not a string'],
    ['list', [{ limit: 0 }], 'limit must be a whole number of at least 1'],
    ['put', ['k', '', { ttlMs: 5000, lease: '1' }], 'cannot be combined'],
    ['delete', [{ prefix: 'a', start: 'ab' }], 'cannot be combined'],
    ['compareAndSet', ['k', null, 'v'], 'expected must be a string'],
    ['txn', [{ compares: [], success: wipe }], 'txn has no field "compares"'],
    ['txn', [{ compare: [{ key: 'k', modRevison: 1 }], success: wipe }], 'txn.compare[0] has no field "modRevison"'],
    ['txn', [{ compare: [{ key: 'k' }], success: wipe }], 'has no condition'],
    ['txn', [{ compare: [{ key: 'k', version: 0, value: undefined }], success: wipe }], 'compare[0].value must be'],
    ['txn', [{ compare: [{ key: 'k', version: {} }], success: wipe }], 'has no relation'],
    ['txn', [{ success: [{ get: { key: 'a' }, delete: { key: 'a' } }] }], 'exactly one of'],
    ['txn', [circular], 'txnDepth (16)'],
    ['lease', [{ ttl: 5 }], 'has no field "ttl"'],
    ['compact', [0], 'revision must be a whole number of at least 1'],
  ])('%s, case %#, is refused', async (method, args, message) => {
    await expect(async () => Reflect.apply(Reflect.get(kv, method), kv, args)).rejects.toMatchObject({
      code: message.endsWith(')') ? 'TOO_LARGE' : 'INVALID_ARGUMENT',
      message: expect.stringContaining(message),
    });
  });
});

test('previous values that are too many for one result come in parts', async () => {
  const keys = Array.from({ length: 5 }, (_, index) => `parts/${index}`);
  await Promise.all(keys.map((key) => kv.put(key, new Uint8Array(500_000))));
  await expect(kv.delete({ prefix: 'parts/' }, { previous: true })).rejects.toThrow(/resultBytes.*inParts/);
  const { previous } = await kv.delete({ prefix: 'parts/' }, { previous: true, inParts: true });
  expect(previous.map(({ key }) => key)).toEqual(keys);
  expect(await kv.delete('parts/0', { inParts: true })).toMatchObject({ deleted: 0 });
});
