import fc from 'fast-check';
import { expect, test } from 'vitest';
import { range } from '../src/graph/graph.js';
import { PathFinder } from '../src/graph/paths.js';
import { Graph, isRegular, kDiameter } from '../src/index.js';
import { parseGraph } from '../src/lab/named-graphs.js';
import { subsets } from './support/search.js';

const N = 7;
const graphs = fc
  .array(fc.nat(3), { minLength: N * N, maxLength: N * N })
  .map((draws) => Graph.where(N, (a, b) => draws[a * N + b] !== 0));

test('a graph has a k-diameter exactly if no k-1 nodes cut it', () => {
  const property = fc.property(graphs, fc.integer({ min: 1, max: 5 }), (graph, k) => {
    const isCut = subsets(N, k - 1).some((removed) => graph.diameter(removed) === Infinity);
    expect(kDiameter(graph, k) === Infinity).toBe(isCut);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
});

test('the paths from a regular set follow edges, avoid its owner and meet only at their end', () => {
  const property = fc.property(graphs, (graph) => {
    const finder = new PathFinder(graph);
    const members = finder.regularSet(0, 3, graph.neighbors(0), []);
    fc.pre(members !== undefined);
    for (const target of range(N).slice(1)) {
      const paths = finder.fan(members, target, 3, [0]) ?? [];
      expect(paths.map((path) => path[0]).sort()).toEqual(members);
      expect(paths.map((path) => path.at(-1))).toEqual([target, target, target]);
      const visited = [0, target, ...paths.flatMap((path) => path.slice(0, -1))];
      expect(new Set(visited).size).toBe(visited.length);
      expect(paths.every((path) => path.slice(1).every((id, step) => graph.hasEdge(id, path[step] ?? -1)))).toBe(true);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('disjoint paths are found where the shortest path blocks all others', () => {
  const trap = parseGraph('0-1,1-2,2-3,1-4,4-5,5-3,0-6,6-7,7-2', 8, 0);
  expect(new PathFinder(trap).fan(trap.neighbors(0), 3, 2, [0])).toEqual([
    [1, 4, 5, 3],
    [6, 7, 2, 3],
  ]);
});

test('regularity is more than degree or connectivity', () => {
  expect(isRegular(parseGraph('hypercube', 8, 0), 3)).toBe(true);
  const threeByFour = Graph.where(7, (a, b) => a < 3 && b >= 3);
  expect(kDiameter(threeByFour, 3)).toBeLessThan(Infinity);
  expect(isRegular(threeByFour, 3)).toBe(false);
});

test('known diameters', () => {
  const ring = parseGraph('ring', 8, 0);
  expect([ring.diameter(), ring.diameter([0]), ring.diameter([0, 4])]).toEqual([4, 6, Infinity]);
  expect([kDiameter(ring, 1), kDiameter(ring, 2), kDiameter(Graph.complete(5), 3)]).toEqual([4, 7, 2]);
});

test("Harary's graphs are k-connected with the fewest edges", () => {
  for (let n = 3; n <= 11; n++) {
    for (let k = 2; k < n; k++) {
      const graph = Graph.harary(n, k);
      expect([n, k, graph.edgeCount, kDiameter(graph, k) < Infinity]).toEqual([n, k, Math.ceil((n * k) / 2), true]);
    }
  }
});
