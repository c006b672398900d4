// One suite for both stores, so that what the simulator shows holds for the real one.

import { MemoryStore, type Page, type Scan, type Store, type View } from '@strongkv/storage';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { durably, EVERYTHING, entriesOf, newDirectory, open, pageOf, rows, textOf } from './support.js';

interface Subject {
  readonly store: Store;
  /** A clean stop and start. */
  restart(): Promise<Subject>;
}

function inMemory(store: MemoryStore): Subject {
  return { store, restart: () => durably(store, new Map()).then(() => inMemory(store.crash(false))) };
}

async function onDisk(path: string): Promise<Subject> {
  const { store, disk } = await open(path);
  return { store, restart: () => disk.close().then(() => onDisk(path)) };
}

const suffix = fc.string({ unit: fc.constantFrom('\0', 'a', '\x80', '\xff'), maxLength: 2 });
const key = fc.tuple(fc.constantFrom('b', 's', 'v'), suffix).map((parts) => parts.join(''));
const step = fc.oneof(
  {
    weight: 10,
    arbitrary: fc.record({
      texts: fc.dictionary(key, fc.option(fc.string({ maxLength: 6 }), { nil: undefined, freq: 3 }), { maxKeys: 8 }),
      mode: fc.constantFrom('lazy', 'sync', 'sync and wait'),
    }),
  },
  {
    weight: 10,
    arbitrary: fc.record({
      from: fc.oneof(fc.constant(''), key),
      to: fc.oneof(fc.constant('z'), key),
      reverse: fc.boolean(),
      maxRows: fc.nat(12),
      maxBytes: fc.nat(40),
    }),
  },
  { weight: 1, arbitrary: fc.constant('restart' as const) },
);

function expectedPage(model: Map<string, string | undefined>, scan: Scan): { entries: string[][]; more: boolean } {
  const keys = [...model.keys()].filter((each) => each >= scan.from && each < scan.to).sort();
  const entries: string[][] = [];
  let bytes = 0;
  let more = scan.maxRows === 0;
  for (const each of scan.reverse ? keys.reverse() : keys) {
    const text = model.get(each);
    if (text === undefined || more) continue;
    entries.push([each, text]);
    bytes += text.length;
    more = entries.length === scan.maxRows || bytes >= scan.maxBytes;
  }
  return { entries, more };
}

async function allOf(view: View): Promise<string[][]> {
  const entries: string[][] = [];
  for (let more = true; more; ) {
    const page = await new Promise<Page>((resolve) => view.next(resolve));
    entries.push(...entriesOf(page));
    more = page.more;
  }
  view.close();
  return entries;
}

describe.each([
  ['MemoryStore', async () => inMemory(new MemoryStore())],
  ['LevelStore', async () => onDisk(await newDirectory())],
])('%s', (_name, start: () => Promise<Subject>) => {
  test('reads see writes that are durable, in flight and waiting', async () => {
    const { store } = await start();
    await durably(store, rows({ sa: 'durable', sb: 'durable', sc: 'durable', sd: 'durable' }));
    store.write(rows({ sb: 'in flight', sc: 'in flight' }), () => {});
    store.write(rows({ sc: 'waiting', sd: undefined, se: '' }));
    const expected = { sa: 'durable', sb: 'in flight', sc: 'waiting', se: '' };
    for (const [each, text] of Object.entries(expected)) expect(textOf(store.get(each))).toBe(text);
    expect(store.get('sd')).toBeUndefined();
    expect(entriesOf(await pageOf(store))).toEqual(Object.entries(expected));
  });

  test('a scan does not see later writes', async () => {
    const { store } = await start();
    await durably(store, rows({ sa: 'old' }));
    const page = pageOf(store);
    await durably(store, rows({ sa: undefined, sb: 'new' }));
    expect(entriesOf(await page)).toEqual([['sa', 'old']]);
  });

  test('a view shows the rows of its moment, durable or not, through later writes', async () => {
    const { store } = await start();
    const keys = Array.from({ length: 2500 }, (_, index) => `s${1000 + index}`);
    await durably(store, rows({ b: 'outside', ...Object.fromEntries(keys.map((each) => [each, 'old'])) }));
    store.write(rows({ s0: 'first', s1001: 'in flight', s2000: undefined }), () => {});
    store.write(rows({ s1001: 'waiting', s3499: undefined, sz: 'last' }));
    const expected = entriesOf(await pageOf(store, { from: 's', to: 't' }));
    store.write(rows({ s2200: 'just before' }));
    const view = store.view({ from: 's', to: 't' });
    await durably(store, rows({ s0: undefined, s1500: 'later', s2000: 'later', szz: 'later' }));
    expect(await allOf(view)).toEqual(expected.map(([name, text]) => [name, name === 's2200' ? 'just before' : text]));
  });

  test('callbacks come in order, and never within the call', async () => {
    const { store } = await start();
    const calls: number[] = [];
    const onPage = vi.fn();
    store.write(rows({}), () => calls.push(0));
    for (const index of [1, 2, 3]) store.write(rows({ sa: `${index}` }), () => calls.push(index));
    store.scan(EVERYTHING, onPage);
    expect(calls).toEqual([]);
    expect(onPage).not.toHaveBeenCalled();
    await durably(store, rows({}));
    expect(calls).toEqual([0, 1, 2, 3]);
  });

  test('pending bytes count each key once, and writes that nobody waits for drain by themselves', async () => {
    const { store } = await start();
    store.write(rows({ sa: '12345', sb: undefined }));
    store.write(rows({ sa: '123' }));
    expect(store.pendingBytes).toBe(7);
    await expect.poll(() => store.pendingBytes, { timeout: 60_000 }).toBe(0);
  });

  test('a scan goes on through many chunks, and past many pending deletes', async () => {
    const { store } = await start();
    const keys = Array.from({ length: 3000 }, (_, index) => `s${1000 + index}`);
    await durably(store, new Map(keys.map((each) => [each, new Uint8Array(1000)])));
    store.write(new Map(keys.slice(0, 1500).map((each) => [each, undefined])));
    const page = await pageOf(store, { maxRows: 1200 });
    expect(page.rows.map((row) => row.key)).toEqual(keys.slice(1500, 2700));
    expect(page.more).toBe(true);
  });

  test.each(['iown', 's\u0100'])('the key %j is refused, with its whole write', async (bad) => {
    const { store } = await start();
    expect(() => store.write(rows({ sa: '1', [bad]: '2' }))).toThrow('broken invariant');
    expect(store.get('sa')).toBeUndefined();
  });

  test('any sequence of writes, scans and restarts matches a plain map', async () => {
    const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 60 }), async (steps) => {
      let subject = await start();
      const model = new Map<string, string | undefined>();
      for (const each of steps) {
        const { store } = subject;
        if (each === 'restart') {
          subject = await subject.restart();
        } else if ('texts' in each) {
          for (const [name, text] of Object.entries(each.texts)) model.set(name, text);
          if (each.mode === 'sync and wait') await durably(store, rows(each.texts));
          else store.write(rows(each.texts), each.mode === 'sync' ? () => {} : undefined);
        } else {
          const page = await pageOf(store, each);
          expect({ entries: entriesOf(page), more: page.more }).toEqual(expectedPage(model, each));
        }
        expect([...model.keys()].map((name) => textOf(subject.store.get(name)))).toEqual([...model.values()]);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 30 });
  });
});
