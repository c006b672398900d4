import { AgreementError } from '../errors.js';
import { Graph } from '../graph/graph.js';

const FAMILIES = new Map<string, (n: number, connectivity: number) => Graph>([
  ['complete', (n) => Graph.complete(n)],
  ['harary', (n, connectivity) => Graph.harary(n, Math.min(Math.max(connectivity, 2), n - 1))],
  ['ring', (n) => Graph.where(n, (a, b) => b - a === 1 || b - a === n - 1)],
  ['line', (n) => Graph.where(n, (a, b) => b - a === 1)],
  ['star', (n) => Graph.where(n, (a) => a === 0)],
  ['bipartite', (n) => Graph.where(n, (a, b) => (a + b) % 2 === 1)],
  ['hypercube', hypercube],
]);

function hypercube(n: number): Graph {
  const isPowerOfTwo = (value: number): boolean => (value & (value - 1)) === 0;
  if (isPowerOfTwo(n)) return Graph.where(n, (a, b) => isPowerOfTwo(a ^ b));
  throw new AgreementError('INVALID_ARGUMENT', `a hypercube needs n to be a power of two, not ${n}`);
}

/** Reads a family's name, `harary:K`, or a list of edges. Plain `harary` gets the connectivity given here. */
export function parseGraph(text: string, n: number, connectivity: number): Graph {
  const name = text.trim().toLowerCase();
  const family = FAMILIES.get(name);
  if (family) return family(n, connectivity);
  if (/^harary:\d+$/.test(name)) return Graph.harary(n, Number(name.slice('harary:'.length)));
  const edges = name.split(/[\s,]+/).filter((edge) => edge !== '');
  if (edges.length > 0 && edges.every((edge) => /^\d+-\d+$/.test(edge))) {
    const pairs = edges.map((edge) => edge.split('-').map(Number) as [number, number]);
    return new Graph(n, pairs);
  }
  throw new AgreementError(
    'INVALID_ARGUMENT',
    `unknown graph ${JSON.stringify(text)}; use ${[...FAMILIES.keys()].join(', ')}, harary:K, or edges such as 0-1,1-2`,
  );
}
