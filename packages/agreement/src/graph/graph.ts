import { AgreementError, requireInteger } from '../errors.js';
import { MAX_PROCESSORS } from '../limits.js';

export function range(length: number): number[] {
  return Array.from({ length }, (_, index) => index);
}

/** A simple undirected graph on the processors 0 to n-1. Messages travel only along its edges. */
export class Graph {
  readonly edgeCount: number;
  private readonly adjacent: readonly ReadonlySet<number>[];
  private readonly sorted: readonly (readonly number[])[];

  constructor(
    readonly n: number,
    edges: Iterable<readonly [number, number]>,
  ) {
    requireInteger('n', n, 2, MAX_PROCESSORS);
    const adjacent = range(n).map(() => new Set<number>());
    for (const [a, b] of edges) {
      const [ofA, ofB] = [adjacent[a], adjacent[b]];
      if (!ofA || !ofB || a === b) {
        throw new AgreementError('INVALID_ARGUMENT', `edge ${a}-${b} must join two processors from 0 to ${n - 1}`);
      }
      ofA.add(b);
      ofB.add(a);
    }
    this.adjacent = adjacent;
    this.sorted = adjacent.map((others) => [...others].sort((a, b) => a - b));
    this.edgeCount = adjacent.reduce((sum, others) => sum + others.size, 0) / 2;
  }

  /** Joins each pair a < b that passes the test. */
  static where(n: number, isEdge: (a: number, b: number) => boolean): Graph {
    function* edges(): Generator<[number, number]> {
      for (let b = 0; b < n; b++) for (let a = 0; a < b; a++) if (isEdge(a, b)) yield [a, b];
    }
    return new Graph(n, edges());
  }

  static complete(n: number): Graph {
    return Graph.where(n, () => true);
  }

  /** Harary's graph: for k > 1, k-connected with the fewest edges possible. For k = 1, a line. */
  static harary(n: number, k: number): Graph {
    requireInteger('the connectivity', k, 1, n - 1);
    if (k === 1) return Graph.where(n, (a, b) => b - a === 1);
    const half = Math.floor(n / 2);
    const isNear = (a: number, b: number): boolean => Math.min(b - a, n - (b - a)) <= k / 2;
    return Graph.where(n, (a, b) => isNear(a, b) || (k % 2 === 1 && b - a === half));
  }

  /** The neighbors, in ascending order. */
  neighbors(id: number): readonly number[] {
    return this.sorted[id] ?? [];
  }

  hasEdge(a: number, b: number): boolean {
    return this.adjacent[a]?.has(b) ?? false;
  }

  /** The longest of the shortest paths among the nodes not removed. Infinite if those are not connected. */
  diameter(removed: readonly number[] = []): number {
    const kept = range(this.n).filter((id) => !removed.includes(id));
    return Math.max(0, ...kept.map((id) => this.eccentricity(id, removed)));
  }

  private eccentricity(start: number, removed: readonly number[]): number {
    const seen = new Set([start, ...removed]);
    let distance = 0;
    for (let frontier = [start]; seen.size < this.n; distance++) {
      frontier = frontier.flatMap((id) => this.neighbors(id).filter((next) => !seen.has(next) && seen.add(next)));
      if (frontier.length === 0) return Infinity;
    }
    return distance;
  }
}
