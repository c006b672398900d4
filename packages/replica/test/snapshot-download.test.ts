// A replica fetches a snapshot from scripted peers, in virtual time.

import { genesisHead } from '@strongkv/state';
import { Chunker, MemoryDisk } from '@strongkv/storage';
import { expect, it } from 'vitest';
import { PendingFetches } from '../src/node/catch-up/pending-fetches.js';
import { firstRows } from '../src/node/replica-node.js';
import { Checkpointer } from '../src/node/snapshots/checkpointer.js';
import { StateRecovery } from '../src/node/snapshots/state-recovery.js';
import { DELTA, TestCluster } from './support/test-cluster.js';

const { cluster } = new TestCluster(3);
const CHUNKS = 200;
const FAST_MS = 2;

function snapshotAt(height) {
  const chunker = new Chunker(100);
  const most = chunker.add([{ key: 'k', value: new Uint8Array(CHUNKS * 100 - 50).fill(height) }]);
  const { chunks, snapshot } = chunker.finish(cluster, height);
  return { snapshot, parts: [snapshot.encodedManifest, ...most, ...chunks] };
}
const SNAPSHOTS = new Map([10, 20, 30, 40, 50, 60].map((height) => [height, snapshotAt(height)]));

const peer = (tookMs, holds = () => true) => ({ tookMs, holds });

/** Gives the snapshot that arrived, when it did, and how many parts were asked for. */
function fetchFrom(peers, certifiedAt = () => 10) {
  let [nowMs, asked, fetched] = [0, 0];
  const due = [];
  const later = (ms, run) => due.push({ atMs: nowMs + ms, run });
  const ports = {
    disk: MemoryDisk.create(firstRows(cluster), (_kind, run) => later(0, run)),
    now: () => ({ monotonicMs: nowMs }),
    report({ type, height }) {
      if (type === 'transfer') fetched = height;
    },
    fetch(from, request) {
      const { tookMs, holds } = peers[from];
      const data = holds(request.height) ? SNAPSHOTS.get(request.height).parts[request.part] : undefined;
      asked++;
      return later(data && request.part > 0 ? tookMs : 1, () => recovery.onPart(from, links.settle(from), data)) > 0;
    },
  };
  const owner = {
    ...{ cluster, linkedPeers: [...peers.keys()], head: genesisHead(cluster), isAlone: false },
    certified: () => SNAPSHOTS.get(certifiedAt(nowMs)).snapshot,
    suspend() {},
    onWork() {},
  };
  const links = new PendingFetches(ports);
  const recovery = new StateRecovery(owner, new Checkpointer(owner, ports), links, ports);
  while (fetched === undefined) {
    recovery.advance({ completeHeight: 0, isCutOff: true }, nowMs);
    expect(recovery.deadlineMs).toBeGreaterThan(nowMs);
    due.sort((a, b) => a.atMs - b.atMs);
    const next = due[0]?.atMs <= recovery.deadlineMs ? due.shift() : { atMs: recovery.deadlineMs };
    nowMs = next.atMs;
    next.run?.();
  }
  return { height: fetched, tookMs: nowMs, asked };
}

it('equal sources share the chunks, and none is fetched twice', () => {
  const { tookMs, asked } = fetchFrom([peer(FAST_MS), peer(FAST_MS)]);
  expect([tookMs, asked]).toEqual([1 + (CHUNKS / 2) * FAST_MS, 2 + CHUNKS]);
});

it.each([5 * FAST_MS, 20 * FAST_MS, 2 * DELTA - 1, 1e9])('a source that takes %i ms sets no pace', (slowMs) => {
  const alone = fetchFrom([peer(FAST_MS)]).tookMs;
  expect(fetchFrom([peer(slowMs), peer(FAST_MS)]).tookMs).toBeLessThan(1.1 * alone);
});

it('a liar that trickles an outdated snapshot, which it alone holds, is left behind', () => {
  const peers = [peer(29 * DELTA), peer(FAST_MS, (height) => height === 20)];
  const { height, tookMs } = fetchFrom(peers, (nowMs) => (nowMs < 5 ? 10 : 20));
  expect([height, tookMs < 2 * CHUNKS * FAST_MS]).toEqual([20, true]);
});

it('two liars that each trickle another outdated snapshot are left behind', () => {
  const only = (held) => (height) => height === held;
  const peers = [peer(29 * DELTA, only(10)), peer(29 * DELTA, only(20)), peer(FAST_MS, only(30))];
  const { height, tookMs } = fetchFrom(peers, (nowMs) => (nowMs < 5 ? 10 : nowMs < 10 ? 20 : 30));
  expect([height, tookMs < 2 * CHUNKS * FAST_MS]).toEqual([30, true]);
});

it('a liar that denies every snapshot cannot make us leave an honest source for newer ones', () => {
  const certifiedAt = (nowMs) => Math.min(60, 10 + 10 * Math.floor(nowMs / 50));
  const { height, tookMs } = fetchFrom([peer(1, () => false), peer(FAST_MS)], certifiedAt);
  expect([height, tookMs]).toEqual([10, 1 + CHUNKS * FAST_MS]);
});
