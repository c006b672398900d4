import fc from 'fast-check';
import { expect, it } from 'vitest';
import { answerRead, loadHead } from '#state';
import { runNow } from '#storage';
import { type Command, maySkipLog, toHex } from '#wire';
import { SECTIONS } from '../src/layout.js';
import { history } from './arbitraries.js';
import { ALL, compact, del, get, put } from './commands.js';
import { allEvents } from './events.js';
import { Machine, outcomesOf } from './machine.js';
import { Model } from './model.js';

/** Plain data, without the cursors that the model does not make. */
function plain(value: unknown): unknown {
  if (value instanceof Uint8Array) return toHex(value);
  if (Array.isArray(value)) return value.map(plain);
  if (typeof value !== 'object' || value === null) return value;
  const fields = Object.entries(value).filter(([name]) => name !== 'rest');
  return Object.fromEntries(fields.map(([name, field]) => [name, plain(field)]));
}

function runOnBoth(machine: Machine, model: Model, requests: Command[][]): void {
  model.advance(machine.nowMs);
  const expected = requests.flat().map((command) => ({ result: model.apply(command), revision: model.revision }));
  const actual = machine
    .block(...requests.map((commands) => machine.request(commands)))
    .flatMap(outcomesOf)
    .map(({ result, revision }) => ({ result: result.type === 'failure' ? result.reason : result, revision }));
  expect(plain(actual)).toEqual(plain(expected));
  expect(machine.head.dueAtMs).toBe(model.firstExpiryMs);
}

it('answers as the model does, logs the same events, and leaves nothing behind', () => {
  const property = fc.property(history, (blocks) => {
    const machine = new Machine();
    const model = new Model();
    for (const { afterMs, requests } of blocks) {
      machine.nowMs += afterMs;
      runOnBoth(machine, model, requests);
    }
    expect(plain(machine.perform(allEvents(machine.head)))).toEqual(plain(model.events()));
    const everyRevision = Array.from({ length: model.revision }, (_, index) => get(ALL, { revision: index + 1 }));
    runOnBoth(machine, model, [everyRevision]);

    machine.wait(10_000);
    machine.load([put('last'), del(ALL)]);
    machine.load([compact(machine.head.revision)]);
    machine.nowMs += 100_000;
    machine.block();
    expect(machine.head).toMatchObject({ usedBytes: 0, historyBytes: 0, rememberedBytes: 0, dueAtMs: undefined });
    expect(machine.rows().map(({ key }) => key.slice(0, 2))).toEqual([
      SECTIONS.head,
      SECTIONS.grants,
      SECTIONS.revisions,
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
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
