// What one more contender costs the replica and the wire, counted behind a short queue and behind a long one.

import { CLIENT_LIMITS, ClientCore, type StoreClient } from '@strongkv/client';
import { RevisionCache } from '@strongkv/state';
import { ClientMessage, ReplicaMessage, toHex, utf8 } from '@strongkv/wire';
import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { PendingState } from '../../state/src/rows/pending-state.js';
import { ReplicaLink } from '../src/links/replica-link.js';
import { LiveCluster, PATIENTLY } from './support/live-cluster.js';

/** So that no renewal falls into a count. lease-watch.test.ts has their cost. */
const LONG = { ttlMs: 3_600_000 };
const [SHORT_QUEUE, LONG_QUEUE, COUNTED] = [20, 200, 8];

let live: LiveCluster;

beforeAll(async () => {
  live = await LiveCluster.start(1);
});
afterEach(() => void vi.restoreAllMocks());
afterAll(() => live.stop());

const RECIPES = {
  lock: (kv: StoreClient, name: string) => kv.lock(name, LONG),
  async election(kv: StoreClient, name: string) {
    const election = kv.election(name);
    const { resign } = await election.campaign('a value', LONG);
    await election.leader();
    return { release: resign };
  },
};

/** Of a steady queue: one joins at the back, and the lock passes on at the front. */
async function costBehind(length: number, recipe: keyof typeof RECIPES): Promise<Record<string, number>> {
  const [kv, name] = [await live.connect(), `${recipe}-${length}`];
  const holders: { release(): Promise<void> }[] = [];
  const watches = vi.spyOn(kv, 'spans');
  let joined = 0;
  async function join(count: number): Promise<void> {
    for (let each = 0; each < count; each++) {
      RECIPES[recipe](kv, name).then(
        (holder) => holders.push(holder),
        () => {},
      );
    }
    joined += count;
    // Each watches its own key. The put follows those on the connection.
    await vi.waitFor(() => expect(watches).toHaveBeenCalledTimes(joined), PATIENTLY);
    await kv.put('other', '');
  }
  await join(length);

  const rows = vi.spyOn(PendingState.prototype, 'charge');
  const revisions = vi.spyOn(RevisionCache.prototype, 'at');
  const commands = vi.spyOn(ClientCore.prototype, 'submit');
  const received = vi.spyOn(ClientCore.prototype, 'receive');
  for (let turn = 0; turn < COUNTED; turn++) {
    await join(1);
    await vi.waitFor(() => expect(holders).toHaveLength(turn + 1), PATIENTLY);
    await holders[turn].release();
  }
  await vi.waitFor(() => expect(holders).toHaveLength(COUNTED + 1), PATIENTLY);
  const messages = received.mock.calls.map(([, message]) => message).filter(({ type }) => type !== 'status');
  const cost = {
    rows: rows.mock.calls.length,
    watchedRevisions: revisions.mock.calls.length,
    commands: commands.mock.calls.length,
    bytes: messages.reduce((sum, message) => sum + ReplicaMessage.encode(message).length, 0),
  };
  for (const [query] of watches.mock.calls) expect(query.progressMs).toBe(CLIENT_LIMITS.lockProgressMs);
  vi.restoreAllMocks();
  await kv.close();
  await (await live.connect()).delete({ prefix: `${name}/` });
  return cost;
}

test.each(['lock', 'election'] as const)(
  'a turn at the %s costs no more behind ten times the queue',
  async (recipe) => {
    const [short, long] = [await costBehind(SHORT_QUEUE, recipe), await costBehind(LONG_QUEUE, recipe)];
    for (const [name, count] of Object.entries(short)) {
      expect(count, name).toBeGreaterThanOrEqual(COUNTED);
      expect(long[name], name).toBeLessThan(2 * count);
    }
  },
);

test.each([
  ['lock', (kv: StoreClient, name: string) => kv.lock(name, LONG).then(({ release }) => release)],
  [
    'election',
    (kv: StoreClient, name: string) =>
      kv
        .election(name)
        .campaign('me', LONG)
        .then(({ resign }) => resign),
  ],
])('a hand-over of the %s takes one request and one answer to a watch', async (recipe, take) => {
  const [kv, name] = [await live.connect(), `hand-over-${recipe}`];
  const releaseFirst = await take(kv, name);
  await kv.execute({ type: 'indexQueue', name: utf8(name), lease: 0n });
  const watches = vi.spyOn(kv, 'spans');
  const turns = Array.from({ length: COUNTED - 1 }, () => take(kv, name).then((release) => release()));
  await vi.waitFor(() => expect(watches).toHaveBeenCalledTimes(turns.length), PATIENTLY);
  await kv.put('other', '');

  const sent = vi.spyOn(ReplicaLink.prototype, 'send');
  const received = vi.spyOn(ClientCore.prototype, 'receive');
  const commands = vi.spyOn(ClientCore.prototype, 'submit');
  await Promise.all([releaseFirst(), ...turns]);
  // Heartbeats, and a request that is sent again on a slow machine, are a matter of time.
  const frames = new Map(sent.mock.calls.map(([frame]) => [toHex(frame), ClientMessage.decode(frame).type]));
  const answers = received.mock.calls.flatMap(([, each]) => (each.type === 'span' ? [each.id] : []));
  const each = <Item>(...items: Item[]): Item[] => Array.from({ length: COUNTED }, () => items).flat();
  expect([...frames.values()].filter((type) => type !== 'status')).toEqual(each('unwatch', 'submit'));
  expect(commands.mock.calls.map(([{ type }]) => type)).toEqual(each('revokeLease'));
  expect(answers).toHaveLength(turns.length);
  await kv.close();
});
