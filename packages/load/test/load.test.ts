import { setImmediate as turn } from 'node:timers/promises';
import { StrongKvError, toHex } from '@strongkv/wire';
import { expect, it } from 'vitest';
import { fill, gets, type Pair, puts, RandomData, runLoad } from '../src/index.js';

class MapStore {
  readonly entries = new Map<string, Uint8Array>();
  inFlight = 0;
  mostInFlight = 0;

  async put(key: Uint8Array, value: Uint8Array) {
    this.mostInFlight = Math.max(this.mostInFlight, ++this.inFlight);
    await turn();
    this.inFlight--;
    this.entries.set(toHex(key), value);
  }

  putAll(pairs: readonly Pair[]) {
    return Promise.all(pairs.map(({ key, value }) => this.put(key, value)));
  }

  async get(key: Uint8Array) {
    const value = this.entries.get(toHex(key));
    return value && { value };
  }

  async close() {}
}

it('makes exactly so many calls, so many at once on each target, each with a new key under the prefix', async () => {
  const targets = [new MapStore(), new MapStore()];
  const result = await runLoad(puts(new RandomData(5, Uint8Array.of(0xab))), { targets, inFlight: 7, count: 9000 });
  expect(result).toMatchObject({ succeeded: 9000, failed: 0, errors: {} });
  expect(targets.map(({ mostInFlight }) => mostInFlight)).toEqual([7, 7]);
  const entries = new Map(targets.flatMap((target) => [...target.entries]));
  expect(entries.size).toBe(9000);
  expect([...entries].filter(([key, value]) => !/^ab\w{32}$/.test(key) || value.length !== 5)).toEqual([]);
});

it('counts errors by code, and keeps them out of the rate and the latencies', async () => {
  let calls = 0;
  const refuse = () => Promise.reject(new StrongKvError(++calls % 3 ? 'UNAVAILABLE' : 'TOO_LARGE', `call ${calls}`));
  expect(await runLoad(refuse, { targets: [new MapStore()], inFlight: 3, count: 6 })).toMatchObject({
    failed: 6,
    perSecond: 0,
    latencyMs: null,
    errors: { UNAVAILABLE: { count: 4, message: 'call 1' }, TOO_LARGE: { count: 2, message: 'call 3' } },
  });
});

it('takes a get for a success only if it gives what was written', async () => {
  const [store, data] = [new MapStore(), new RandomData(8)];
  const read = () => runLoad(gets(data, 300), { targets: [store], inFlight: 20, count: 20 });
  const allWrong = { succeeded: 0, errors: { WRONG_ANSWER: { count: 20 } } };
  expect(await read()).toMatchObject(allWrong);
  await fill(store, data, { keys: 300 });
  expect([store.entries.size, (await read()).succeeded]).toEqual([300, 20]);
  for (const key of store.entries.keys()) store.entries.set(key, new Uint8Array(8));
  expect(await read()).toMatchObject(allWrong);
});
