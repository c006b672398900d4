// A crowd on one lock, on real processes. packages/client/test/lock-cost.test.ts counts what each contender costs.
import { expect, it } from 'vitest';
import { EtcdRecipes } from '../../bench/src/systems/etcd-recipes.js';
import { gatewayOn } from '../gateway/servers.js';
import { defer } from '../support/cleanup.js';
import { TestCluster } from '../support/cluster.js';
import { LockTurns } from '../support/lock-turns.js';
import { eventually } from '../support/processes.js';

const LONG = { ttlMs: 600_000 };
const NAME = 'crowd';
const WAVE = 8;

it("locks, campaigns and etcd's recipe are served in order, from before the switch to version 2 until after", async () => {
  const cluster = await TestCluster.start({ replicas: 3, featureVersion: 1 });
  const [kv, other] = [await cluster.connect(), await cluster.connect()];
  const gateway = await gatewayOn(await cluster.connect());
  const etcd = await EtcdRecipes.open(new URL(gateway.url).host, LONG.ttlMs);
  defer(() => etcd.close());
  const election = other.election(NAME);
  const turns = new LockTurns(async () => expect((await election.leader())?.createRevision).toBe(turns.tokens.at(-1)));
  const inLine = (count: number) => eventually(async () => expect(await kv.count({ prefix: `${NAME}/` })).toBe(count));

  /** A quarter of them give up, from wherever they are in the line. Gives the function that lets the others go. */
  async function gather(): Promise<() => Promise<void>> {
    const gate = await kv.lock(NAME, LONG);
    const quitting = new AbortController();
    const quitters: Promise<unknown>[] = [];
    for (let count = 0; count < WAVE; count++) {
      turns.add(kv.lock(NAME, LONG));
      quitters.push(kv.lock(NAME, { ...LONG, signal: quitting.signal }).catch(({ reason }) => reason));
      turns.add(election.campaign('me', LONG).then(({ token, resign }) => ({ token, release: resign })));
      turns.add(etcd.waitForTurn(NAME));
    }
    await inLine(1 + 4 * WAVE);
    return async () => {
      quitting.abort();
      expect(new Set(await Promise.all(quitters))).toEqual(new Set(['aborted']));
      expect(await other.tryLock(NAME, LONG)).toBeUndefined();
      await gate.release();
      await turns.expectAllInOrder();
    };
  }

  const observed: number[] = [];
  void (async () => {
    for await (const leader of election.observe()) observed.push(leader?.createRevision ?? 0);
  })();
  await eventually(() => expect(observed).toEqual([0]));
  await (await gather())();
  const serve = await gather();
  await eventually(() => kv.membership.change({ epoch: 0, featureVersion: 2 }));
  await serve();
  expect(turns.tokens).toHaveLength(6 * WAVE);
  await eventually(() => expect(observed.filter((token) => turns.tokens.includes(token))).toEqual(turns.tokens));
  await cluster.converged(kv);
});
