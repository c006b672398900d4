import { answerRead, loadHead, STATE_LIMITS, WatchIndex } from '@strongkv/state';
import { runNow } from '@strongkv/storage';
import { type Command, maySkipLog, toByteString, toHex } from '@strongkv/wire';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { contains, spanOf } from '../src/kv/key-span.js';
import { SECTIONS } from '../src/rows/layout.js';
import { history, historyOfDeletes, watchedKeys } from './arbitraries.js';
import { ALL, compact, del, get, keyRange, put } from './commands.js';
import { allEvents, watchedSpans } from './events.js';
import { Machine, outcomesOf, testCluster } from './machine.js';
import { Model } from './model.js';
import { scaleLimits } from './scaled-limits.js';

/** Plain data, without the cursors that the model does not make. */
function plain(value: unknown): unknown {
  if (value instanceof Uint8Array) return toHex(value);
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== 'object' || value === null) return value;
  const fields = Object.entries(value).filter(([name, field]) => name !== 'rest' && field !== undefined);
  return Object.fromEntries(fields.map(([name, field]) => [name, plain(field)]));
}

function runOnBoth(machine: Machine, model: Model, requests: Command[][]): void {
  model.featureVersion = machine.cluster.featureVersion;
  model.advance(machine.nowMs);
  const expected = requests.flat().map((command) => ({ result: model.apply(command), revision: model.revision }));
  const actual = machine
    .block(...requests.map((commands) => machine.request(commands)))
    .flatMap(outcomesOf)
    .map(({ result, revision }) => ({ result: result.type === 'failure' ? result.reason : result, revision }));
  expect(plain(actual)).toEqual(plain(expected));
}

function expectSameHistory(machine: Machine, model: Model): void {
  expect(plain(machine.perform(allEvents(machine.head)))).toEqual(plain(model.events()));
  const everyRevision = Array.from({ length: model.revision }, (_, index) => get(ALL, { revision: index + 1 }));
  while (everyRevision.length > 0) runOnBoth(machine, model, [everyRevision.splice(0, 16)]);
}

function expectNothingLeftBehind(machine: Machine): void {
  machine.wait(10_000);
  machine.load([put('last'), del(ALL), put('last'), del('last')]);
  machine.load([compact(machine.head.revision)]);
  machine.wait(100_000);
  machine.block();
  expect(machine.head).toMatchObject({ usedBytes: 0, historyBytes: 0, rememberedBytes: 0, dueAtMs: undefined });
  expect(machine.rows().map(({ key }) => key.slice(0, 2))).toEqual([
    SECTIONS.head,
    SECTIONS.grants,
    SECTIONS.revisions,
  ]);
}

it('answers as the model does, logs the same events, and leaves nothing behind', () => {
  const property = fc.property(history, (blocks) => {
    const machine = new Machine();
    const model = new Model();
    let hadBurst = false;
    for (const { afterMs, requests } of blocks) {
      machine.nowMs += afterMs;
      hadBurst ||= afterMs < STATE_LIMITS.burstMs;
      runOnBoth(machine, model, requests);
      if (hadBurst) expect(machine.head.dueAtMs ?? Infinity).toBeLessThanOrEqual(model.firstExpiryMs ?? Infinity);
      else expect(machine.head.dueAtMs).toBe(model.firstExpiryMs);
    }
    expectSameHistory(machine, model);
    expectNothingLeftBehind(machine);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

it('does so too when every delete is large, through the switch of version, restarts and a restore', () => {
  scaleLimits({ eagerKeys: 1, partChanges: 2, listedKeys: 2, spanEvents: 3, spanWork: 3 });
  // No sweep at all, one entry in each block, or all of them.
  const sweeps = fc.infiniteStream(fc.constantFrom(0, 0, 0, 1, 1, 1, 10_000));
  let blocksWithPendingDeletes = 0;
  const property = fc.property(
    historyOfDeletes,
    sweeps,
    watchedKeys,
    fc.nat(4),
    fc.nat(20),
    (blocks, sweeps, keys, switchAt, restoreAt) => {
      let machine = new Machine(testCluster(undefined, 1));
      const model = new Model();
      const watches = new WatchIndex<string>();
      watches.add(keyRange(keys), 'the watch');
      const watched = () => model.events().filter(({ key }) => contains(spanOf(keyRange(keys)), key));
      for (const [index, { afterMs, requests }] of blocks.entries()) {
        if (index === switchAt) machine.cluster = testCluster();
        if (index === restoreAt) machine = machine.restored();
        Object.assign(STATE_LIMITS, { sweepWork: sweeps.next().value });
        machine.head = runNow(loadHead(), machine.store);
        machine.nowMs += afterMs;
        const before = model.revision;
        runOnBoth(machine, model, requests);
        if (watched().some(({ revision }) => revision > before))
          expect([...watches.concernedBy(machine.writes)]).toContain('the watch');
        if (machine.head.pendingDeletes.length > 0) blocksWithPendingDeletes++;
      }
      const events = machine
        .perform(watchedSpans(machine.head, keys, Math.max(1, machine.head.compactRevision)))
        .flat();
      const seen = events
        .toSorted((a, b) => a.entry.modRevision - b.entry.modRevision || Buffer.compare(a.entry.key, b.entry.key))
        .map(({ deleted, entry, previous }) => ({
          revision: entry.modRevision,
          key: toByteString(entry.key),
          before: previous,
          after: deleted ? undefined : entry,
        }));
      expect(plain(seen)).toEqual(plain(watched()));
      expectSameHistory(machine, model);
      Object.assign(STATE_LIMITS, { sweepWork: 1 });
      expectNothingLeftBehind(machine);
    },
  );
  fc.assert(property, { seed: 3, endOnFailure: true, numRuns: 100 });
  expect(blocksWithPendingDeletes).toBeGreaterThan(200);
});

it('writes the same rows on a replica that restarts after every block and serves reads in between', () => {
  const property = fc.property(history, (blocks) => {
    const [steady, restless] = [new Machine(), new Machine()];
    for (const { afterMs, requests } of blocks) {
      restless.nowMs = steady.nowMs += afterMs;
      const signed = requests.map((commands) => steady.request(commands));
      const read = steady.request([get(ALL), { type: 'listLeases' }, ...requests.flat().filter(maySkipLog)]);
      const serve = (): unknown => restless.perform(answerRead(restless.cluster, restless.head, read)).response;
      const before = serve();
      expect(restless.block(...signed)).toEqual(steady.block(...signed));
      restless.head = runNow(loadHead(), restless.store);
      if (restless.head.changedAtHeight < restless.head.height) expect(serve()).toEqual(before);
    }
    expect(plain(restless.rows())).toEqual(plain(steady.rows()));
  });
  fc.assert(property, { seed: 2, numRuns: 20 });
});
