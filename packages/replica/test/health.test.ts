// What one replica finds out about its own health and its peers'.

import { EMPTY, HealthReport, notReadyReason } from '@strongkv/wire';
import { describe, expect, it } from 'vitest';
import { ClockOffset, tellTime } from '../src/host/monitor/clock-offset.js';
import { MissedVoteTracker } from '../src/host/monitor/missed-vote-tracker.js';
import { StallDetector } from '../src/host/monitor/stall-detector.js';
import { SustainedDelay } from '../src/host/monitor/sustained-delay.js';
import { TestCluster } from './support/test-cluster.js';

const { cluster } = new TestCluster(4);

describe('readiness', () => {
  const watch = (settings = {}) => {
    const progress = new StallDetector();
    const obstacle = (nowMs, height, { own = {}, peers = {}, ...changes } = {}) => {
      const position = {
        cluster,
        height,
        committedHeight: height,
        waitingRequests: 0,
        waitsForDisk: false,
        ...changes,
      };
      const seen = cluster.members.slice(1).map(({ id, publicKey }) => {
        return {
          publicKey,
          isHeard: true,
          isReached: true,
          delayMs: 1,
          clockAheadMs: 0,
          clockBehindMs: 0,
          ...peers[id],
        };
      });
      const health = { ...HealthReport.decode(EMPTY), ...progress.at(position, nowMs), ...own, peers: seen };
      return notReadyReason({ ...cluster, ...settings }, { ...position, health });
    };
    return { progress, obstacle };
  };
  const missed = { count: 9, lastHeight: 5, isLasting: true };

  it.each([
    [{ peers: { r1: { isHeard: false }, r2: { delayMs: 900 } }, own: { ownDelayMs: 900, isBarred: true } }, undefined],
    [{ peers: { r1: { isHeard: false }, r3: { isReached: false } } }, 'no quorum: cannot reach r1, r3'],
    [
      { peers: { r1: { missed }, r3: { isReached: false } } },
      'no quorum: cannot reach r3; has had no vote from r1 for the last 9 blocks',
    ],
    [{ own: { isRebuilding: true } }, 'it is rebuilding its state'],
    [{ own: { missed } }, 'it voted for none of the last 9 blocks'],
    [{ own: { missed, hasRefused: true } }, expect.stringContaining('refuses them')],
    [{ own: { stuckMs: 6000, isBarred: true } }, expect.stringContaining('its restart bars it')],
  ])('with %j is %s', (changes, expected) => {
    expect(watch().obstacle(0, 5, changes)).toEqual(expected);
  });

  it('depends on clocks at feature version 1 alone', () => {
    const peers = { r1: { clockAheadMs: 501 }, r2: { clockBehindMs: 501 } };
    const at = (featureVersion) => watch({ featureVersion, maxClockSkewMs: 500 }).obstacle(0, 5, { peers });
    expect([at(1), at(2)]).toEqual([expect.stringMatching(/r1 501 ms ahead.*r2 501 ms behind/), undefined]);
  });

  it('allows a small lag only to a replica that has shown that it can follow', () => {
    const { obstacle } = watch();
    expect(obstacle(0, 5, { committedHeight: 9 })).toBe('catching up: 5 of 9');
    expect(obstacle(0, 6, { committedHeight: 22 })).toBeUndefined();
    expect(obstacle(0, 6, { committedHeight: 23 })).toMatch(/catching up/);
  });

  it.each([{ waitingRequests: 1 }, { committedHeight: 6 }])('ends when nothing moves with %o', (work) => {
    const { obstacle } = watch();
    expect([obstacle(0, 5), obstacle(60_000, 5, work), obstacle(64_000, 5, work)]).toEqual(Array(3).fill(undefined));
    expect(obstacle(66_000, 5, work)).toBe('stuck: work has waited 6 s at height 5');
    expect(obstacle(67_000, 6, work)).toBeUndefined();
  });

  it('ends when the disk hangs, and not when it is only always busy', () => {
    const { progress, obstacle } = watch();
    const busy = { waitsForDisk: true };
    for (const nowMs of [0, 2000, 4000]) {
      progress.onSync();
      expect(obstacle(nowMs, 5, busy)).toBeUndefined();
    }
    expect(obstacle(7000, 5, busy)).toBe('its disk hangs: a write has waited 3 s');
  });
});

it('a delay is sustained only by three slow seconds in a row, and is soon forgotten', () => {
  const delay = new SustainedDelay();
  const afterSecond = (second, ...samples) => {
    for (const ms of samples) delay.add(ms, 1000 * second);
    return delay.at(1000 * second + 1000);
  };
  const seconds = [[900], [5], [300, 5], [5, 400], [500]].map((samples, second) => afterSecond(second, ...samples));
  expect(seconds).toEqual([0, 0, 5, 5, 300]);
  expect([delay.at(15_000), delay.at(20_000)]).toEqual([300, 0]);
});

describe("a peer's clock", () => {
  const measure = (offset, nowMs, aheadMs, outMs, backMs) => {
    const pong = tellTime(offset.ask(nowMs), 1e12 + nowMs + outMs + aheadMs);
    offset.onPong(pong, nowMs + outMs + backMs, 1e12 + nowMs + outMs + backMs);
    return offset.aheadMs;
  };

  it('never looks worse for a delay, keeps its best reading, and follows a step', () => {
    const offset = new ClockOffset();
    expect([measure(offset, 0, 0, 3000, 1), measure(offset, 5000, 0, 1, 3000)]).toEqual([0, 0]);
    expect([measure(offset, 9000, 1000, 1, 1), measure(offset, 10_000, 1000, 2000, 2000)]).toEqual([999, 999]);
    expect(measure(offset, 20_000, -700, 1, 1)).toBe(-699);
  });

  it("is unknown after the first release's echo, or an answer to another question", () => {
    const offset = new ClockOffset();
    for (const pong of [offset.ask(0), tellTime(new ClockOffset().ask(0), 5), EMPTY]) offset.onPong(pong, 1, 1);
    expect([offset.aheadMs, tellTime(new Uint8Array(8), 5)]).toEqual([undefined, undefined]);
  });
});

describe('missed blocks', () => {
  const instance = (height) => ({ epoch: 0, view: 0, height });
  const endorse = (signer, height) => ({ type: 'relay', instance: instance(height), endorsements: [{ signer }] });
  const commitVote = (signer, height) => {
    return { type: 'vote', statement: { kind: 'COMMIT', instance: instance(height) }, signature: { signer } };
  };
  const both = (signer, height) => [endorse(signer, height), commitVote(signer, height)];

  /** We are member 1, and watch member 3. */
  function watch() {
    const tracker = new MissedVoteTracker({ cluster, self: 1 });
    tracker.onLink(3, true, 0);
    let height = 0;
    const commit = (timesMs, theirs = (_height) => [], ours = both) => {
      for (const nowMs of timesMs) {
        height++;
        for (const message of ours(1, height)) tracker.onBroadcast(message, nowMs);
        tracker.onBroadcast({ type: 'commit', certificate: { statement: { instance: instance(height) } } }, nowMs);
        for (const message of theirs(height)) tracker.onMessage(3, message, height + 1);
      }
    };
    return { tracker, commit };
  }

  it.each([
    ['nothing', () => []],
    ['no commit votes', (height) => [endorse(3, height)]],
    ['no endorsements', (height) => [commitVote(3, height)]],
    ["another's votes", (height) => both(2, height)],
    ['votes for the far future', () => both(3, 1e9)],
    ['old votes', () => both(3, 0)],
  ])('are those for which a member sends %s', (_, theirs) => {
    const { tracker, commit } = watch();
    commit([10, 20, 30], theirs);
    expect(tracker.missedBy(3, 100)).toBeUndefined();
    expect(tracker.missedBy(3, 1000)).toEqual({ count: 3, lastHeight: 3, isLasting: false });
  });

  it('are none while votes come just after the commit, and end with the next vote', () => {
    const { tracker, commit } = watch();
    commit([1000, 2000, 3000, 4000], (height) => both(3, height));
    expect(tracker.missedBy(3, 5000)).toBeUndefined();
    commit([5000, 6000, 7000]);
    expect(tracker.missedBy(3, 8000)).toMatchObject({ count: 3, isLasting: true });
    commit([8000], (height) => both(3, height));
    expect(tracker.missedBy(3, 8000)).toBeUndefined();
  });

  it('are lasting for as long again as they went on', () => {
    const { tracker, commit } = watch();
    commit([1000, 5000, 11_000]);
    expect([21_000, 23_000].map((nowMs) => tracker.missedBy(3, nowMs).isLasting)).toEqual([true, false]);
  });

  it('are not held against a member without a link, or by one that took no part itself', () => {
    const { tracker, commit } = watch();
    commit([10, 20, 30], undefined, () => []);
    expect([tracker.missedBy(1, 1000).count, tracker.skippedHeight]).toEqual([3, 3]);
    tracker.onLink(3, false, 1000);
    commit([1000, 2000, 3000]);
    expect([tracker.missedBy(3, 9000), tracker.missedBy(1, 9000)]).toEqual([undefined, undefined]);
  });

  it('are wiped by a new sender, and by a new link but not by one after another', () => {
    const { tracker, commit } = watch();
    const afterRedial = (nowMs) => {
      commit([nowMs - 3000, nowMs - 2000, nowMs - 1]);
      tracker.onLink(3, true, nowMs);
      return tracker.missedBy(3, nowMs + 1000)?.count;
    };
    commit([10], (height) => both(3, height));
    expect([afterRedial(5000), afterRedial(10_000)]).toEqual([undefined, 3]);
    tracker.onNewSender();
    expect(tracker.missedBy(3, 11_000)).toBeUndefined();
  });
});
