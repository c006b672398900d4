import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FairQueue } from '../src/node/mempool/fair-queue.js';

/** Serves flows that always have an item, and gives the flow of each turn. */
function serve(queue, costs, turns) {
  for (const flow of Object.keys(costs)) queue.add(flow, flow);
  return Array.from({ length: turns }, () => {
    const flow = queue.first;
    queue.charge(flow, costs[flow]);
    return flow;
  });
}

test('busy flows get about the same, whatever one item costs', () => {
  const cost = fc.double({ min: 0.01, max: 0.5, noNaN: true });
  const property = fc.property(fc.record({ a: cost, b: cost, c: cost }), (costs) => {
    const turns = serve(new FairQueue(1), costs, 3000);
    const totals = Object.entries(costs).map(([flow, each]) => each * turns.filter((turn) => turn === flow).length);
    expect(Math.max(...totals) / Math.min(...totals)).toBeLessThan(1.7);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('a flow that was charged for a long pause is served again, even among ever new ones', () => {
  const queue = new FairQueue(1);
  queue.charge('old', 1e9);
  queue.add('old', 'old');
  let turns = 0;
  for (; turns < 100; turns++) {
    queue.add(`new ${turns}`, 'new');
    if (queue.first === 'old') break;
    queue.delete(`new ${turns}`, 'new');
    queue.charge(`new ${turns}`, 1);
  }
  expect(turns).toBeGreaterThan(0);
  expect(turns).toBeLessThan(20);
});
